"""Returns that the detector lets pass: too faint for it, or in a ramp, as a generator's is.

An open outage says which sensors to watch, and how they will move, so less evidence will do.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers, zeroed
from ..detect.calibration import Calibration
from ..detect.levels import carried_forward, median
from ..detect.shape import SIGNIFICANT
from .belief import OpenOutage
from .diagnoser import Diagnosis
from .examiner import Examiner
from .unseen import standing_out

LOOK_BACK_EVERY, LOOK_BACK, FLANK = 10, 50, 4  # ticks
RAMPS = (1, 2, 4, 7, 10, 15, 20, 30)  # ticks
MOST_SCATTER = 0.12  # around a ramp, as a share of its height
LEAST_JUMP = 0.2  # of the outage's step, since the flows have changed since then


@dataclass(frozen=True)
class Gauge:
    """The readings of these columns, times the weights, rise by one when the outage is undone."""

    outage: OpenOutage
    columns: Integers
    weights: Floats


class Returns:
    def __init__(self, examiner: Examiner) -> None:
        self._examiner = examiner
        self._gauged: tuple[Calibration | None, list[OpenOutage], bytes] = None, [], b""
        self._gauges: list[Gauge] = []

    def at(self, tick: int) -> list[Diagnosis]:
        """One that came at once, at `tick`."""
        examiner = self._examiner
        if not (examiner.belief.outages and (calibration := examiner.scorer.calibration(tick))):
            return []
        for gauge in self._gauges_for(calibration):
            if self._jumps(gauge, tick) and (evidence := examiner.scorer.evidence(tick)):
                region = np.unique(examiner.sensor_map.vertex[gauge.columns]), SIGNIFICANT**2
                found = examiner.step(tick, evidence, [region], is_expected=True)
                return [one for one in found if one.finding.resolves][:1]
        return []

    def in_a_ramp(self, now: int, calibration: Calibration) -> list[Diagnosis]:
        examiner = self._examiner
        end, switched = now - examiner.window - 1, examiner.belief.last_switching
        if now % LOOK_BACK_EVERY or switched is None:
            return []
        since = round(switched / examiner.timeline.interval.total_seconds())
        for gauge in self._gauges_for(calibration):
            if gauge.outage.cause == "generator" and (
                ramp := self._ramp(gauge, max(end - LOOK_BACK, since + 1), end)
            ):
                last, tick, first = ramp
                observation = examiner.compared(last, first, first + FLANK - 1, now)
                regions = standing_out(examiner, observation, 3)
                found = examiner.hold(tick, observation, regions, None, ())
                if found := [one for one in found if one.finding.resolves]:
                    return found[:1]
        return []

    def _gauges_for(self, calibration: Calibration) -> list[Gauge]:
        outages, trusted = [*self._examiner.belief.outages.values()], self._examiner.scorer.trusted
        if self._gauged[0] is not calibration or self._gauged[1:] != (outages, trusted.tobytes()):
            self._gauged = calibration, outages, trusted.tobytes()
            gauges = (self._gauge(outage, calibration) for outage in outages)
            self._gauges = [gauge for gauge in gauges if gauge.weights.any()]
        return self._gauges

    def _gauge(self, outage: OpenOutage, calibration: Calibration) -> Gauge:
        column = self._examiner.sensor_map.column
        steps = {
            column[t]: before - after for t, (before, after) in outage.levels.items() if t in column
        }
        columns, undone = np.array(list(steps), dtype=np.int64), np.array(list(steps.values()))
        noise = np.fmax(calibration.jitter[columns], np.abs(undone) / 20)
        weights = zeroed(undone / noise**2) * self._examiner.scorer.trusted[columns]
        # The meters that it left dead will tell by themselves.
        weights *= outage.cause == "generator" or not outage.silenced
        return Gauge(outage, columns, weights / (undone @ weights + 1e-100))

    def _progress(self, gauge: Gauge, first: int, last: int) -> Floats:
        rows = self._examiner.history.rows(np.arange(first, last + 1), gauge.columns)
        rows = carried_forward(carried_forward(rows)[::-1])[::-1]
        smooth = np.median([rows[:-2], rows[1:-1], rows[2:]], axis=0)  # so that no spike is left
        return np.asarray(zeroed(smooth) @ gauge.weights)

    def _jumps(self, gauge: Gauge, tick: int) -> bool:
        """Either way: a current is read as a size, and its flow may have turned round."""
        history, window = self._examiner.history, self._examiner.window
        moves = (history.row(tick) - history.row(tick - 1))[gauge.columns]
        if not abs(jump := np.nansum(moves * gauge.weights)) > LEAST_JUMP:
            return False
        rows = history.rows(np.arange(tick - window - 1, tick + window + 1), gauge.columns)
        others = np.delete(zeroed(np.diff(carried_forward(rows), axis=0)), window, axis=0)
        others = others @ gauge.weights
        lasting = zeroed(median(rows[window + 1 :]) - median(rows[: window + 1]))
        is_clear = abs(jump) > SIGNIFICANT * np.sqrt(np.mean(others**2))
        return bool(is_clear and lasting @ gauge.weights / jump > 0.5)

    def _ramp(self, gauge: Gauge, start: int, end: int) -> tuple[int, int, int] | None:
        """The last tick before one, that of the switching, and the first after the ramp. It ended
        since the last look back."""
        if end - start < 3 * FLANK or np.ptp(progress := self._progress(gauge, start, end)) < 0.4:
            return None
        time, ends = np.arange(start + 1, end), range(start + FLANK + 2, end - FLANK + 1)
        spans = np.array(
            [
                (first - ticks, first)
                for first in ends
                for ticks in RAMPS
                if first - ticks > start + FLANK
            ]
        )
        ramps = np.clip((time - spans[:, :1]) / (spans[:, 1:] - spans[:, :1]), 0, 1)
        drift = np.linalg.qr(np.vander(time - time[0], 2).astype(float))[0]
        moves = np.diff(progress, prepend=progress[0])
        ramps, progress = (values - values @ drift @ drift.T for values in (ramps, progress))
        heights = ramps @ progress / (ramps**2).sum(axis=1)
        scatter = (progress - heights[:, None] * ramps).std(axis=1)
        best = scatter.argmin()
        is_new = end - FLANK - LOOK_BACK_EVERY - 2 < spans[best, 1] < end - FLANK - 1
        fits = 0.4 < heights[best] < 2.5 and scatter[best] < MOST_SCATTER * heights[best]
        if not (is_new and fits):
            return None
        # A unit that takes up its voltage at once makes the ramp seem to begin earlier.
        last, first = spans[best].tolist()
        early = (time > last) & (time <= min(first, last + FLANK))
        leaps = early & (np.abs(moves) > min(3 / (first - last), 0.5) * heights[best])
        return last, int(time[leaps][0]) if leaps.any() else last, first
