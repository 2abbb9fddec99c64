"""What some offers' hypotheses predict, as one set of arrays."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats
from .hypothesis import Bearings, Offer

MOST_AMOUNT = 3.0
_NO_BEARINGS = Bearings(np.zeros(1, complex), np.zeros(1, bool), *np.zeros((3, 1)))


class Shapes(NamedTuple):
    """By hypothesis and sensor, where it does not say otherwise. Most are as in `Bearings`."""

    along: Floats  # hypotheses × (the shift, then each freedom) × sensors, along the phasor
    across: Floats
    most: Floats  # by hypothesis and freedom: of its amount
    sign: Floats  # by hypothesis: -1 backwards in time
    size: Floats
    is_magnitude: Flags
    doubt: Floats
    mismatch: Floats
    reversal: Floats
    variance: Floats  # of the noise and the offer's slack


class Prediction:
    """For all the offers together, since few hypotheses cost nearly as much as many."""

    def __init__(self, offers: Sequence[Offer], sensors: int) -> None:
        ends = list(accumulate(len(offer.hypotheses) for offer in offers))
        self.rows = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        self._offers, self.shape = offers, (ends[-1], sensors)
        free = max(0 if offer.freedoms is None else offer.freedoms.shape[2] for offer in offers)
        along, across = np.zeros((2, ends[-1], 1 + free, sensors))
        most = np.full((ends[-1], free), np.inf)
        for offer, rows in zip(offers, self.rows, strict=True):
            turn = bearings_of(offer).turn
            shift = offer.shift * turn
            along[rows, 0], across[rows, 0] = shift.real, shift.imag
            if offer.freedoms is not None:
                freedoms, own = offer.freedoms.transpose(0, 2, 1) * turn, offer.freedoms.shape[2]
                along[rows, 1 : 1 + own], across[rows, 1 : 1 + own] = freedoms.real, freedoms.imag
                most[rows, own - offer.bounded :] = MOST_AMOUNT
        self.shapes = Shapes(
            along,
            across,
            most,
            self.stacked(lambda offer: -1 if offer.backwards else 1, columns=1)[:, 0],
            self.stacked(lambda offer: np.abs(bearings_of(offer).phasor)),
            self.stacked(lambda offer: bearings_of(offer).is_magnitude, bool),
            self.stacked(lambda offer: bearings_of(offer).doubt),
            self.stacked(lambda offer: bearings_of(offer).mismatch),
            self.stacked(lambda offer: bearings_of(offer).reversal),
            self.stacked(lambda offer: 1 + np.square(offer.slack)),
        )

    def stacked(
        self, part: Callable[[Offer], Any], kind: type = float, columns: int = 0
    ) -> NDArray[Any]:
        values: NDArray[Any] = np.empty((self.shape[0], columns or self.shape[1]), kind)
        for offer, rows in zip(self._offers, self.rows, strict=True):
            values[rows] = part(offer)
        return values


def bearings_of(offer: Offer) -> Bearings:
    return offer.bearings or _NO_BEARINGS
