"""The suspect meters and the places they could belong to, and how well any wiring of them fits.

Two things are weighed: whether a meter reads the *level* that the others expect of its place, and
whether it *moves* as they expect from one window to the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Integers
from .cross_check import CrossCheck

DEGREES_OF_FREEDOM = 4.0  # of Student's t: a model is sometimes far off
# A stretch's moves count as this many observations. The model's errors are the same in every
# stretch, so the stretches are averaged, and not added up.
MOVES = 12
RESOLUTION = 0.01  # of a meter's error: moves below this tell nothing


class Lead(NamedTuple):
    """A meter reads `factor` times what there is at `place`."""

    meter: int
    place: int
    factor: float = 1.0


Wiring = tuple[Lead, ...]


@dataclass(frozen=True)
class Expectation:
    """Of some places, from all meters but their own."""

    levels: Floats  # stretches × windows × places
    covariance: Floats  # stretches × places × places


class Panel:
    """`precision` has, for each stretch, the rows and columns of `places`."""

    def __init__(self, checks: Sequence[CrossCheck], places: Integers, precision: Floats) -> None:
        self._at = {place: number for number, place in enumerate(places.tolist())}
        self._precision = precision
        self._levels = np.array([check.levels[:, places] for check in checks])
        self._pulls = np.array([check.pulls[:, places] for check in checks])
        self._noise = np.array([check.noise[places] for check in checks])
        self._floor = np.array([check.floor[places] for check in checks])
        self._is_checked = np.array([check.is_checked[places] for check in checks])
        self._relative = checks[0].relative[places]

    def readings(self, meter: int) -> Floats:
        """Stretches × windows."""
        return np.where(self._usable([meter])[:, None], self._levels[..., self._at[meter]], np.nan)

    def expected(self, places: Sequence[int]) -> Expectation:
        own = self._own(places)
        covariance = np.linalg.inv(self._precision[:, own][:, :, own])
        levels = self._levels[..., own] - self._pulls[..., own] @ covariance
        return Expectation(levels, covariance - _diagonal(self._noise[:, own] ** 2))

    def gain(self, wiring: Wiring, over: Wiring = ()) -> Floats:
        """In bits, for each stretch that can tell: how much better than another wiring it fits."""
        meters = sorted({lead.meter for lead in wiring + over})
        places = sorted({*meters, *(lead.place for lead in wiring + over)})
        expectation, usable = self.expected(places), self._usable(meters)
        costs = []
        for leads in (over, wiring):
            whole = {meter: Lead(meter, meter) for meter in meters} | {o.meter: o for o in leads}
            costs.append(self._cost(list(whole.values()), places, expectation)[usable])
        return np.asarray(costs[0] - costs[1])

    def rewired(self, wiring: Wiring) -> "Panel":
        """With each reading where it belongs. A place that loses its meter reads as expected."""
        places = sorted({place for lead in wiring for place in lead[:2]})
        own, levels = self._own(places), self.expected(places).levels
        for meter, place, factor in wiring:
            reading, number = self.readings(meter) / factor, places.index(place)
            levels[..., number] = np.where(np.isnan(reading), levels[..., number], reading)
        other = object.__new__(Panel)
        vars(other).update(vars(self))
        other._pulls = self._pulls + (levels - self._levels[..., own]) @ self._precision[:, own]
        other._levels = self._levels.copy()
        other._levels[..., own] = levels
        return other

    def _own(self, places: Sequence[int]) -> list[int]:
        return [self._at[place] for place in places]

    def _usable(self, meters: Sequence[int]) -> Flags:
        return np.asarray(self._is_checked[:, self._own(meters)].all(axis=1))

    def _cost(self, leads: Sequence[Lead], places: list[int], expectation: Expectation) -> Floats:
        meters, at = self._own([o.meter for o in leads]), [places.index(o.place) for o in leads]
        factors, readings = np.array([lead.factor for lead in leads]), self._levels[..., meters]
        misfit = readings - factors * expectation.levels[..., at]
        size = np.abs(np.median(readings, axis=1))
        error = self._relative[meters] * (size + self._floor[:, meters] * np.abs(factors)) + 1e-12
        covariance = np.outer(factors, factors) * expectation.covariance[:, at][:, :, at]
        covariance += _diagonal(error**2)
        squares = _squares(np.median(misfit, axis=1, keepdims=True), covariance)[:, 0]
        level = (DEGREES_OF_FREEDOM + len(leads)) * np.log1p(squares / DEGREES_OF_FREEDOM)
        level += np.linalg.slogdet(covariance)[1]
        least = _diagonal((RESOLUTION * self._relative[meters] * size + 1e-12) ** 2)
        moves = np.linalg.slogdet(_scatter(np.diff(misfit, axis=1), least))[1]
        # What is expected has noise too, which a small ratio would shrink. Taken midway between
        # the reading's scale and the expectation's, that favours no ratio.
        moves -= sum(np.log(abs(lead.factor)) for lead in leads if lead.meter == lead.place)
        return np.asarray((level + MOVES * moves) / (2 * np.log(2)))


def _scatter(moves: Floats, least: Floats) -> Floats:
    """Each stretch's covariance by Student's t, so that a switching has little say."""
    scatter = least + _diagonal(np.median(np.abs(moves), axis=1) ** 2)
    for _ in range(3):
        weights = (DEGREES_OF_FREEDOM + moves.shape[2]) / (
            DEGREES_OF_FREEDOM + _squares(moves, scatter)
        )
        scatter = least + np.einsum("sw,swi,swj->sij", weights, moves, moves) / moves.shape[1]
    return scatter


def _squares(misfits: Floats, covariance: Floats) -> Floats:
    return np.asarray(np.abs((misfits @ np.linalg.inv(covariance) * misfits).sum(axis=2)))


def _diagonal(values: Floats) -> Floats:
    return np.asarray(values[:, :, None] * np.eye(values.shape[1]))
