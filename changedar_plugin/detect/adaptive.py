"""ChangeDAR-S on calibrated steps, with the code lengths that calibration makes possible."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Integers
from .calibration import Calibration, calibrate
from .change import Change
from .evidence import Evidence
from .groundwork import Groundwork
from .history import History
from .levels import unwrapped
from .screen import Screen
from .steiner import RegionSearch

LEARNING_TICKS = 360
WARM_UP_TICKS = 60
# Refits fall on absolute ticks: often while the history is short, then seldom.
EARLY_REFIT, USUAL_REFIT = 20, 120
# With the noise known, a step's size need not be a 32-bit float: a few bits place it well enough.
STEP_BITS = 4.0
TAIL_BITS = 6.0  # real noise has heavier tails than the normal law that the bits assume
NEIGHBOUR_BITS = 3.0  # naming an element beside one that is already in the region


Region = tuple[Integers, float]  # vertices and score


@dataclass
class _Judged:
    trusted: Flags
    evidence: Evidence | None
    regions: list[Region] | None = None


class AdaptiveScorer:
    """A tick's change is the union of all its worthwhile regions; diagnosis tells them apart."""

    def __init__(
        self,
        history: History,
        search: RegionSearch,
        sensor_vertex: Integers,
        is_angle: Flags,
        window: int,
        surprise_bits: float,
    ) -> None:
        # A level ignores what fills less than half its span, so steps farther apart are distinct.
        self.reach, self.patience = max(window // 2, 1), 0
        self.trusted = np.ones(history.sensors, dtype=bool)  # diagnosis sets it
        self.groundwork = Groundwork()
        self._history, self._search, self._is_angle = history, search, is_angle
        self._sensor_vertex, self._span = sensor_vertex, window + 1
        self._entry_bits = surprise_bits + math.log2(history.sensors) + TAIL_BITS
        # One sensor must bring over half of a region's bits, and have a reading to date it by.
        self._bar = math.sqrt(self._entry_bits)
        self._screen: Screen | None = None
        self._fit: tuple[int, int, Calibration | None] | None = None  # checked, ended, learned
        self._judged: dict[int, _Judged] = {}  # the tick last asked for, and those beside it
        self._asked: int | None = None

    @staticmethod
    def memory(window: int) -> int:
        return LEARNING_TICKS + USUAL_REFIT + 3 * (window + 1)

    def is_warm(self, tick: int) -> bool:
        return self.calibration(tick) is not None

    def calibration(self, tick: int) -> Calibration | None:
        """From the readings before the last refit alone, which itself is not after `tick`."""
        latest = tick - tick % EARLY_REFIT
        if self._fit is None or self._fit[0] != latest:
            end, readings = tick - tick % USUAL_REFIT, self._history.ticks_with_readings
            if len(readings(end - LEARNING_TICKS, end - 1)) < LEARNING_TICKS // 2:
                end = latest
            if self._fit is not None and self._fit[1] == end:
                self._fit = latest, end, self._fit[2]
            else:
                self._fit = latest, end, self._learn(readings(end - LEARNING_TICKS, end - 1), end)
        return self._fit[2]

    def _learn(self, ticks: list[int], end: int) -> Calibration | None:
        if end in self.groundwork.calibrations:
            return self.groundwork.calibrations[end]
        if len(ticks) < WARM_UP_TICKS:
            return None
        ring, places = self._history.ring, self._history.places(np.arange(ticks[0], end))
        if self._is_angle.any():
            return calibrate(unwrapped(ring[places], self._is_angle), self._span)
        return calibrate(ring, self._span, places)

    def evidence(self, tick: int) -> Evidence | None:
        return self._at(tick).evidence

    def _at(self, tick: int) -> _Judged:
        """A tick is judged again on a look back at it, if other sensors are now trusted."""
        known = self._judged.pop(tick, None)
        is_latest = known is not None and tick == self._asked
        if not (known and (is_latest or np.array_equal(known.trusted, self.trusted))):
            known = _Judged(self.trusted, self._gather(tick))
        self._judged = {t: one for t, one in self._judged.items() if abs(t - tick) == 1}
        self._judged[tick], self._asked = known, tick
        return known

    def _gather(self, tick: int) -> Evidence | None:
        history, span = self._history, self._span
        if not history.has(tick) or not (fit := self.calibration(tick)):
            return None
        last = tick - 1
        if not history.has(last):
            last = max(history.ticks_with_readings(tick - LEARNING_TICKS, last), default=last)
        ticks = np.concatenate([np.arange(last - span, last) + 1, np.arange(tick, tick + span)])
        window = unwrapped(history.rows(ticks), self._is_angle)
        window[:, ~self.trusted] = np.nan
        # Across a gap a ramp looks like a jump, so only a far larger step is believed.
        return Evidence(window, fit, doubt=float(max(tick - 1 - last, 1)))

    def prepare(self, tick: int) -> None:
        if not self._is_promising(tick):
            self.groundwork.scores[tick] = None
        if self._fit:
            self.groundwork.calibrations[self._fit[1]] = self._fit[2]

    def _is_promising(self, tick: int) -> bool:
        """From the readings alone, since this may be judged ahead of diagnosis."""
        if not self._history.has(tick) or not (fit := self.calibration(tick)):
            return False
        if self._screen is None or self._screen.calibration is not fit:
            self._screen = Screen(self._history, fit, self._is_angle, self._span, self._bar)
        # The screen cannot look across a gap in the feed.
        return not self._history.has(tick - 1) or self._screen.passes(tick)

    def score(self, tick: int) -> Change | None:
        if tick in self.groundwork.scores:
            return self.groundwork.scores[tick]
        if not self._is_promising(tick) or not (regions := self.regions(tick)):
            return None
        vertices = frozenset(vertex for region, _ in regions for vertex in region.tolist())
        return Change(tick, sum(score for _, score in regions), vertices)

    def regions(self, tick: int) -> list[Region]:
        """The worthwhile regions, best first."""
        if (judged := self._at(tick)).regions is None:
            judged.regions = self._punctual_regions(tick, judged.evidence)
        return judged.regions

    def _punctual_regions(self, tick: int, evidence: Evidence | None) -> list[Region]:
        if evidence is None or not (regions := self._regions(evidence)):
            return []
        # A sensor that skipped the tick before shows that tick's change only now.
        punctual = np.isfinite(evidence.window[self._span - 1])
        witnesses = self._sensor_vertex[punctual & evidence.witnesses(self._bar)]
        if not any(np.isin(witnesses, vertices).any() for vertices, _ in regions):
            earlier = self._gather(tick - 1)
            if earlier and self._regions(earlier):
                return []
        return regions

    def _regions(self, evidence: Evidence) -> list[Region]:
        """None, unless a sensor stands out that moved at the tick itself."""
        strength, witnesses = evidence.strength, evidence.witnesses(self._bar)
        if not witnesses.any():
            return []
        bitsave = np.maximum(strength**2 * (math.log2(math.e) / 2) - STEP_BITS, 0)
        weights = np.bincount(self._sensor_vertex, bitsave, self._search.vertices) - NEIGHBOUR_BITS
        regions, dated = [], False
        for region in self._search.all_worthwhile(weights, NEIGHBOUR_BITS, self._entry_bits):
            inside = np.isin(self._sensor_vertex, region) & (bitsave > 0)
            # Sensors that share their noise are not independent witnesses.
            shared = weights[region].sum() / evidence.calibration.inflation(strength * inside)
            score = max(shared, bitsave[inside].max() - NEIGHBOUR_BITS) - self._entry_bits
            if score > 0:
                regions.append((region, float(score)))
                dated |= bool((inside & witnesses).any())
        return regions if dated else []
