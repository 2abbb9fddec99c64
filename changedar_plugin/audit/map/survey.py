"""Estimate the grid's state, find mistakes, mend them and look again."""

import numpy as np

from ...arrays import Floats
from ...detect.levels import median
from .cross_check import CrossCheck
from .electrical import Electrical, Estimate, State
from .mistakes import Mistake, find_mistakes
from .stretches import across_windows
from .suspects import find_suspects
from .switching import Switchboard
from .units import VOLTAGE_RANGE

MOST_ROUNDS = 3
WILD_FLOW = 3  # times the whole load, or the model's greatest flow
HALF_NORMAL_MEDIAN = 0.674
WELL_KNOWN = 0.1  # of a meter's reading: the error of what the others expect


class Survey:
    """`levels` is stretches × windows × meters, in the model's units, and is mended in place."""

    def __init__(self, electrical: Electrical, levels: Floats, gains: Floats) -> None:
        self.electrical, self.levels, self.gains = electrical, levels, gains
        self.switchboard = Switchboard(electrical, levels)
        self.mistakes: list[Mistake] = []
        # Of the last round, by stretch. One that fits no state has no entry.
        self.states: dict[int, tuple[Estimate, State]] = {}
        self._checks: list[CrossCheck] = []
        self._is_open = np.isfinite(gains)
        self._is_voltage = electrical.points.is_voltage[: len(gains)]

    def run(self) -> None:
        points, places = self.electrical.points, self.electrical.places
        # An unmetered place can take a tag of any unit, but a swap keeps the units in the map.
        kinds = np.array([place.kind for place in places])
        units = np.array([place.shown_unit for place in places[: len(self.gains)]])
        is_signed = ~(points.is_voltage | points.is_current)
        for _ in range(MOST_ROUNDS):
            self._cross_check()
            if not self._checks:
                return
            suspects = find_suspects(self._checks, kinds, units, self.gains, self._is_open)
            found = list(
                find_mistakes(suspects, self.gains, points.is_voltage, is_signed, self.misfit)
            )
            if not found:
                return
            for mistake in found:
                self._mend(mistake)
        self._cross_check()

    @property
    def strain(self) -> Floats:
        """Of each branch, in three stretches of four at least."""
        strain = np.quantile([check.strain for check in self._checks], 0.25, axis=0)
        return np.asarray(strain / self.misfit)

    @property
    def misfit(self) -> float:
        """How many times further off the model is than a model usually is; at least 1."""
        pulls = [median(c.pulls)[c.is_checked] / c.usual_pull[c.is_checked] for c in self._checks]
        every = np.abs(np.concatenate(pulls))
        return max(float(np.median(every)) / HALF_NORMAL_MEDIAN, 1) if len(every) else 1.0

    def strain_together(self, row: int, other: int) -> float:
        """The correlation of two branches' strains; near 1, no reading tells them apart."""
        samples = (check.chance_strain[[row, other]] for check in self._checks)
        pairs = [np.asarray(np.corrcoef(both))[0, 1] for both in samples]
        return float(np.median(np.abs(pairs)))

    def witness(self, row: int) -> tuple[int, Floats]:
        """The meter that strains a branch most, and what the others expect of it."""
        meters = slice(len(self.gains))
        shares = [
            median(c.pulls)[meters]
            * (c.chance_pulls @ c.chance_strain[row])
            / c.usual_pull[meters] ** 2
            * c.is_checked[meters]
            for c in self._checks
        ]
        meter = int(np.abs(np.median(shares, axis=0)).argmax())
        expected = np.full(self.levels.shape[:2], np.nan)
        for stretch, check in zip(self.states, self._checks, strict=True):
            own = check.precision(np.array([meter]))[0][0, meter]
            expected[stretch] = check.levels[:, meter] - check.pulls[:, meter] / own
        return meter, expected

    def watched(self) -> int:
        """How many meters the others know well."""
        sharpness = [
            check.is_checked * check.usual_pull * np.abs(check.levels).mean(axis=0)
            for check in self._checks
        ]
        return int((np.median(sharpness, axis=0) > self.misfit / WELL_KNOWN).sum())

    def trusted_readings(self, stretch: int) -> Floats:
        readings = self._sane_readings(stretch)
        return np.where(self.switchboard.reads_nothing(np.abs(readings)), np.nan, readings)

    def _sane_readings(self, stretch: int) -> Floats:
        """Without those that would wreck an estimate."""
        points, meters = self.electrical.points, slice(len(self.gains))
        readings = across_windows(self.levels[stretch, None])[0]
        is_sane = (
            np.abs(readings) < WILD_FLOW * self.switchboard.greatest_flow * points.unit[meters]
        )
        is_sane &= ~points.is_current[meters] | (readings >= 0)
        is_sane = np.where(self._is_voltage, np.abs(readings - 1) < VOLTAGE_RANGE, is_sane)
        return np.where(is_sane, readings, np.nan)

    def _cross_check(self) -> None:
        self._checks, self.states = [], {}
        for stretch, levels in enumerate(self.levels):
            estimate, state = self.switchboard.estimate(self._sane_readings(stretch))
            if estimate is None:
                continue
            trusted = np.isfinite(self.trusted_readings(stretch))
            lit = np.where(self._is_voltage & (levels == 0).any(axis=0), np.nan, levels)
            try:
                self._checks.append(CrossCheck(self.electrical, estimate, lit, trusted))
            except RuntimeError:  # as on the nose of the power flow
                continue
            self.states[stretch] = estimate, state

    def _mend(self, mistake: Mistake) -> None:
        self.mistakes.append(mistake.placed(list(self.states), len(self.levels)))
        wiring = mistake.wirings[0]
        meters = [lead.meter for lead in wiring]
        moved = {place: self.levels[..., meter] / factor for meter, place, factor in wiring}
        self.levels[..., meters], self._is_open[meters] = np.nan, False
        for place, levels in moved.items():
            if place < len(self.gains):
                self.levels[..., place] = levels
