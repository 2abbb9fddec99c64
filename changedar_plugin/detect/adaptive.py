"""ChangeDAR-S on calibrated steps, with the code lengths that calibration makes possible."""

import math

import numpy as np

from ..arrays import Flags, Integers
from .calibration import PATTERN_ROOM, Calibration, calibrate
from .change import Change
from .evidence import SIGNIFICANT, Evidence
from .history import History
from .levels import unwrapped
from .steiner import RegionSearch

LEARNING_TICKS = 360
WARM_UP_TICKS = 60
# Refits fall on absolute ticks: often while the history is short, then seldom.
EARLY_REFIT, USUAL_REFIT = 20, 60
# With the noise known, a step's size need not be a 32-bit float: a few bits place it well enough.
STEP_BITS = 4.0
NEIGHBOUR_BITS = 3.0  # naming an element beside one that is already in the region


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
        self.trusted = np.ones(history.sensors, dtype=bool)
        self._history, self._search, self._is_angle = history, search, is_angle
        self._sensor_vertex, self._span = sensor_vertex, window + 1
        self._entry_bits = surprise_bits + math.log2(history.sensors)
        self._fits: dict[int, Calibration | None] = {}
        self._latest: tuple[int, Evidence | None] | None = None

    @staticmethod
    def memory(window: int) -> int:
        return LEARNING_TICKS + USUAL_REFIT + 3 * (window + 1)

    def is_warm(self, tick: int) -> bool:
        return self.calibration(tick) is not None

    def calibration(self, tick: int) -> Calibration | None:
        """From the readings before the last refit alone, which itself is not after `tick`."""
        end = tick - tick % USUAL_REFIT
        if end not in self._fits or self._fits[end] is None:
            seen = self._history.ticks_with_readings(end - LEARNING_TICKS, end - 1)
            if len(seen) < LEARNING_TICKS // 2:
                end = tick - tick % EARLY_REFIT
        return self._fit(end)

    def _fit(self, end: int) -> Calibration | None:
        if end not in self._fits:
            seen = self._history.ticks_with_readings(end - LEARNING_TICKS, end - 1)
            self._fits = {end: None}
            if len(seen) >= WARM_UP_TICKS:
                readings = unwrapped(self._history.between(seen[0], end - 1), self._is_angle)
                self._fits[end] = calibrate(readings, self._span)
        return self._fits[end]

    def evidence(self, tick: int) -> Evidence | None:
        if self._latest is None or self._latest[0] != tick:
            self._latest = tick, self._gather(tick)
        return self._latest[1]

    def _gather(self, tick: int) -> Evidence | None:
        history, span = self._history, self._span
        if not history.ticks_with_readings(tick, tick) or not (fit := self.calibration(tick)):
            return None
        earlier = history.ticks_with_readings(tick - LEARNING_TICKS, tick - 1)
        last = earlier[-1] if earlier else tick - 1
        gap = tick - 1 - last
        halves = history.between(last - span + 1, last), history.between(tick, tick + span - 1)
        window = unwrapped(np.vstack(halves), self._is_angle)
        window[:, ~self.trusted] = np.nan
        # Across a gap a ramp looks like a jump, so only a far larger step is believed.
        return Evidence(window, fit, doubt=float(max(gap, 1)))

    def score(self, tick: int) -> Change | None:
        evidence = self.evidence(tick)
        if evidence is None:
            return None
        # Most ticks end here: nothing stands out, so no region could pay for itself.
        surge = np.abs(evidence.amounts).max(initial=0) * PATTERN_ROOM
        if max(np.abs(evidence.step).max(), surge / 2) < SIGNIFICANT:
            return None
        regions = self.regions(evidence)
        if not regions:
            return None
        vertices = frozenset(vertex for region, _ in regions for vertex in region.tolist())
        return Change(tick, sum(score for _, score in regions), vertices)

    def regions(self, evidence: Evidence) -> list[tuple[Integers, float]]:
        """The vertices and score of each worthwhile region, best first."""
        strength = evidence.strength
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
                dated |= bool((inside & evidence.dated & (np.abs(strength) > SIGNIFICANT)).any())
        return regions if dated else []
