"""Keep track of the meters that read nothing, and notice when one dies or comes alive.

It goes by levels, so it works from the first tick, across gaps, and where a step is too small
beside the noise for the detector.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.calibration import Calibration
from ..detect.history import History
from ..detect.levels import carried_forward, count, median, quantile
from ..grid.quantities import is_per_unit
from ..grid.sensor_map import SensorMap
from .rest import LOW_VOLTAGE, OFFSET, bar

CLEAR = 2.0  # a flow is alive at this many times the bar
NOISE_ALONE = 4.0  # a level this near to zero, in its own scatter, is none


@dataclass(frozen=True)
class Turns:
    """By sensor."""

    sudden: Flags  # it died or came alive at the tick itself
    found_dead: Flags  # with nothing to show when
    found_alive: Flags

    @property
    def all(self) -> Flags:
        return self.sudden | self.found_dead | self.found_alive


class Watch:
    def __init__(self, sensor_map: SensorMap, history: History, window: int) -> None:
        self._sensor_map, self._history, self._span = sensor_map, history, window + 1
        self._share = bar(np.ones(history.sensors), sensor_map)
        self._clear = np.where(sensor_map.is_flow, CLEAR, 1)
        per_unit = np.array([is_per_unit(sensor.shown_unit) for sensor in sensor_map.sensors])
        self._nominal = (per_unit & sensor_map.is_voltage | sensor_map.is_breaker).astype(float)
        self._voltages = np.flatnonzero(sensor_map.is_voltage)
        self._asleep: Floats = np.full(history.sensors, np.nan)  # the size that each one had

    @property
    def resting(self) -> Flags:
        return np.asarray(self._asleep >= 0)

    def usual(self, calibration: Calibration | None) -> Floats:
        """The size of each sensor's readings while it is alive, as far as that is known."""
        learned = np.fmax(calibration.usual if calibration else 0, self._sensor_map.is_breaker)
        return np.asarray(np.fmax(learned, self._asleep))

    def turns(
        self, tick: int, calibration: Calibration | None, trusted: Flags, lag: int
    ) -> Turns | None:
        """Each is given once. With a `lag` of one, those of the next tick count too.

        The history ends a window after `tick`.
        """
        history, resting, usual = self._history, self.resting, self.usual(calibration)
        size = np.abs(history.row(tick + lag))
        if lag:
            size = np.where(np.isnan(size), np.abs(history.row(tick + lag + 1)), size)
        limit = np.fmax(usual, np.abs(history.row(tick - 2)) * ~resting) * self._share
        doubtful = np.where(resting, size > limit * self._clear, size <= limit)
        if not calibration:  # one that was never alive can only be judged beside its peers
            doubtful |= ~resting & (size <= OFFSET * self._expected(size))
        if not len(columns := np.flatnonzero(doubtful & trusted & (self._share > 0))):
            return None
        if calibration:  # most are one reading's spike, or a small flow on its way through zero
            late = np.abs(history.rows(np.arange(tick, tick + self._span), columns))
            bar = np.where(resting[columns], limit[columns], 2 * limit[columns])
            if (count(np.where(resting[columns], late <= bar / 2, late > bar)) > 1).all():
                return None
        parts = self._look(tick, columns, usual[columns], size)
        if not any(part.any() for part in parts):
            return None
        return Turns(*(np.isin(np.arange(history.sensors), columns[part]) for part in parts))

    def _look(self, tick: int, columns: Integers, usual: Floats, size: Floats) -> list[Flags]:
        """At these meters' whole window. Notes which now rest, and returns the parts of `Turns`."""
        rows = np.abs(self._history.rows(np.arange(tick - self._span, tick + self._span), columns))
        early, late, resting = rows[: self._span], rows[self._span :], self.resting[columns]
        before, last, level = median(early), carried_forward(early)[-1], median(late)
        known = np.fmax(usual, np.fmin(before, last) * ~resting)
        limit, scatter = known * self._share[columns], quantile(np.abs(late - level), 0.8)
        most = np.maximum(count(np.isfinite(late)) - 1, 3)  # one reading may be a spike
        died = ~resting & (count(late < limit) >= most) & (scatter <= limit / 4)
        revived = resting & (count(late > limit) >= most)
        is_new = ~resting & ~(before > 0) & (level <= NOISE_ALONE * scatter)
        if is_new.any():
            expected = self._expected(size)[columns]
            is_new &= count(late <= OFFSET * expected) >= most
            died, known = died | is_new, np.where(is_new & ~(known > level), expected, known)
        self._asleep[columns[died]], self._asleep[columns[revived]] = known[died], np.nan
        was_alive = last > limit * self._clear[columns]
        sudden = np.where(resting, (before <= limit) & (last <= limit), was_alive)
        # A flow that has dwindled to nothing is idle; a voltage never is.
        is_news = np.isnan(before) | ~self._sensor_map.is_flow[columns]
        return [(died | revived) & sudden, died & ~sudden & is_news, revived & ~sudden]

    def _expected(self, size: Floats) -> Floats:
        return np.where(self._nominal > 0, self._nominal, self._sensor_map.typical(size))

    def falling(self, now: int, calibration: Calibration | None, trusted: Flags) -> Flags | None:
        """The voltages that have been gone for just the last two ticks."""
        history, columns = self._history, self._voltages
        usual = np.fmax(
            calibration.usual[columns] if calibration else 0, np.abs(history.row(now - 2)[columns])
        )
        newest = np.maximum(*(np.abs(history.row(tick)[columns]) for tick in (now - 1, now)))
        columns = columns[newest < usual * LOW_VOLTAGE]
        if not len(columns := columns[trusted[columns] & ~self.resting[columns]]):
            return None
        rows = np.abs(history.rows(np.arange(now - 1 - self._span, now + 1), columns))
        dark, low = median(rows[:-2]) * LOW_VOLTAGE, np.zeros(history.sensors, dtype=bool)
        low[columns] = (rows[-2:] < dark).all(axis=0) & (carried_forward(rows[:-2])[-1] > dark)
        return low if low.any() else None

    def expect_at_rest(self, sizes: dict[str, float]) -> None:
        """Those of these tags that do read a good part of their size will be found alive."""
        column = self._sensor_map.column
        for tag in sizes.keys() & column.keys():
            if np.isnan(self._asleep[column[tag]]):
                self._asleep[column[tag]] = sizes[tag]

    def look_again(self, columns: Integers) -> None:
        """Those of them that still rest will be found dead once more."""
        self._asleep[columns] = np.nan

    def snapshot(self) -> dict[str, float]:
        sensors, columns = self._sensor_map.sensors, np.flatnonzero(self.resting).tolist()
        return {sensors[column].tag: float(self._asleep[column]) for column in columns}

    def restore(self, snapshot: dict[str, float]) -> None:
        self._asleep = np.array([snapshot.get(s.tag, np.nan) for s in self._sensor_map.sensors])
