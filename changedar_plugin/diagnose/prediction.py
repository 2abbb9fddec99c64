"""The steps that some offers' hypotheses predict, for given amounts of their freedoms."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .hypothesis import Bearings, Offer
from .rest import student

LEAST_REVERSAL = 2**-7  # the chance that a current flows against the model, however sure that is
MOST_AMOUNT = 3.0
_NO_BEARINGS = Bearings(np.zeros(1, complex), np.zeros(1, bool), *np.zeros((3, 1)))


class Prediction:
    """Arrays are hypotheses × sensors, for all the offers together, since few hypotheses cost
    nearly as much as many. Each shift is split into its parts along and across the meter's phasor,
    because a magnitude answers to them differently.

    `variance` leaves out the model's relative error, and `reach` is the square of what that is
    relative to.
    """

    def __init__(self, offers: Sequence[Offer], sensors: int) -> None:
        ends = list(accumulate(len(offer.hypotheses) for offer in offers))
        self.rows = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        self._offers, self.shape = offers, (ends[-1], sensors)
        self.sign = self.stacked(lambda offer: -1 if offer.backwards else 1, columns=1)
        self.size, self.doubt, self.mismatch, self._is_magnitude = (
            self.stacked(lambda offer: np.abs(bearings_of(offer).phasor)),
            self.stacked(lambda offer: bearings_of(offer).doubt),
            self.stacked(lambda offer: bearings_of(offer).mismatch),
            self.stacked(lambda offer: bearings_of(offer).is_magnitude, bool),
        )
        self._noise = self.stacked(lambda offer: 1 + np.square(offer.slack))
        free = max(0 if offer.freedoms is None else offer.freedoms.shape[2] for offer in offers)
        self._shift = np.empty((2, *self.shape))
        self.freedoms, self._across = np.zeros((2, free, *self.shape))
        self.most = np.full((ends[-1], free), np.inf)  # of each amount
        for offer, rows in zip(offers, self.rows, strict=True):
            bearings = bearings_of(offer)
            turn = np.where(bearings.is_magnitude, np.exp(-1j * np.angle(bearings.phasor)), 1)
            shift = offer.shift * turn
            self._shift[0, rows], self._shift[1, rows] = shift.real, shift.imag
            if offer.freedoms is not None:
                freedoms = np.moveaxis(offer.freedoms, 2, 0) * turn
                self.freedoms[: len(freedoms), rows] = freedoms.real
                self._across[: len(freedoms), rows] = freedoms.imag
                self.most[rows, len(freedoms) - offer.bounded :] = MOST_AMOUNT
        self.room = (self.freedoms**2 + self._across**2).sum(axis=0)
        self._swing = self.doubt**2 / 2, (self.size * self.doubt) ** 2, self.mismatch**2
        self.move(np.zeros((ends[-1], 0)))

    def stacked(
        self, part: Callable[[Offer], Any], kind: type = float, columns: int = 0
    ) -> NDArray[Any]:
        values: NDArray[Any] = np.empty((self.shape[0], columns or self.shape[1]), kind)
        for offer, rows in zip(self._offers, self.rows, strict=True):
            values[rows] = part(offer)
        return values

    def move(self, amounts: Floats) -> None:
        along, across = self._shift
        for number in range(amounts.shape[1]):
            along = along + self.freedoms[number] * amounts[:, number, None]
            across = across + self._across[number] * amounts[:, number, None]
        self._change, squares = (along, across), (along * along, across * across)
        self.reach = squares[0] + squares[1]
        after = (self.size + along) ** 2 + squares[1] + 1e-200
        self.size_after: Floats = np.sqrt(after)  # of the phasors
        self.steps = self.sign * np.where(self._is_magnitude, self.size_after - self.size, along)
        astray = (squares[1] + squares[0] * self._swing[0]) * self._swing[1] / after
        astray = np.minimum(astray, np.minimum(self.reach, self.size**2))
        self.variance = self._noise + astray + self._swing[2] * self.reach

    def slopes(self) -> Floats:
        """Of the steps, by each amount."""
        along, across = self._change
        scale = self.sign / self.size_after * self._is_magnitude
        forwards = (self.size + along) * scale + self.sign * ~self._is_magnitude
        return np.asarray(self.freedoms * forwards + self._across * (across * scale))

    def density(self, step: Floats, variance: Floats) -> Floats:
        """A current may be flowing the other way."""
        scale, (along, across) = np.sqrt(variance), self._change
        contrary = self.sign * (np.sqrt((self.size - along) ** 2 + across**2) - self.size)
        chance = np.exp(-0.125 / np.maximum(self.doubt, 0.1) ** 2) / 2
        chance = np.maximum(chance, LEAST_REVERSAL) * (self.doubt > 0)
        ahead, back = student(step - self.steps, scale), student(step - contrary, scale)
        return np.asarray(ahead + chance * (back - ahead))


def bearings_of(offer: Offer) -> Bearings:
    return offer.bearings or _NO_BEARINGS
