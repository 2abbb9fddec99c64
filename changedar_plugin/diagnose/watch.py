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
from ..machine_code import compiled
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
        per_unit = np.array([is_per_unit(sensor.shown_unit) for sensor in sensor_map.sensors])
        self._nominal = (per_unit & sensor_map.is_voltage | sensor_map.is_breaker).astype(float)
        self._late, self._voltages = np.arange(self._span), np.flatnonzero(sensor_map.is_voltage)
        self._asleep: Floats = np.empty(history.sensors)  # the size that each one had
        self._note(slice(None), np.nan)

    def _note(self, columns: Integers | slice, asleep: Floats | float) -> None:
        self._asleep[columns] = asleep
        self.resting: Flags = self._asleep >= 0
        self._usual: tuple[Calibration | None, Floats] | None = None

    def usual(self, calibration: Calibration | None) -> Floats:
        """The size of each sensor's readings while it is alive, as far as that is known."""
        if not self._usual or self._usual[0] is not calibration:
            learned = np.fmax(
                calibration.usual if calibration else 0.0, self._sensor_map.is_breaker
            )
            self._usual = calibration, np.fmax(learned, self._asleep)
        return self._usual[1]

    def turns(
        self, tick: int, calibration: Calibration | None, trusted: Flags, lag: int
    ) -> Turns | None:
        """Each is given once. With a `lag` of one, those of the next tick count too.

        The history ends a window after `tick`.
        """
        history, resting, usual = self._history, self.resting, self.usual(calibration)
        row, is_flow = history.row(tick + lag), self._sensor_map.is_flow
        if lag:
            row = np.where(np.isnan(row), history.row(tick + lag + 1), row)
        bars = usual, history.row(tick - 2), self._share, is_flow, resting
        late = history.ring, history.places(self._late + tick)
        doubtful, is_lasting = _doubtful(row, *bars, trusted, *late)
        if calibration and not is_lasting:
            return None
        size = np.abs(row)
        if not calibration:  # one that was never alive can only be judged beside its peers
            is_low = ~resting & (size <= OFFSET * self._expected(size))
            doubtful |= is_low & trusted & (self._share > 0)
        if not len(columns := np.flatnonzero(doubtful)):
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
        self._note(columns[died | revived], np.where(died, known, np.nan)[died | revived])
        was_alive = last > limit * np.where(self._sensor_map.is_flow[columns], CLEAR, 1)
        sudden = np.where(resting, (before <= limit) & (last <= limit), was_alive)
        # A flow that has dwindled to nothing is idle; a voltage never is.
        is_news = np.isnan(before) | ~self._sensor_map.is_flow[columns]
        return [(died | revived) & sudden, died & ~sudden & is_news, revived & ~sudden]

    def _expected(self, size: Floats) -> Floats:
        return np.where(self._nominal > 0, self._nominal, self._sensor_map.typical(size))

    def falling(self, now: int, calibration: Calibration | None, trusted: Flags) -> Flags | None:
        """The voltages that have been gone for just the last two ticks."""
        history, usual = self._history, self.usual(calibration)
        newest = history.row(now - 2), history.row(now - 1), history.row(now)
        columns = _below(LOW_VOLTAGE, usual, *newest, self._voltages, trusted, self.resting)
        if not len(columns):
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
                self._note(np.array([column[tag]]), sizes[tag])

    def look_again(self, columns: Integers) -> None:
        """Those of them that still rest will be found dead once more."""
        self._note(columns, np.nan)

    def snapshot(self) -> dict[str, float]:
        sensors, columns = self._sensor_map.sensors, np.flatnonzero(self.resting).tolist()
        return {sensors[column].tag: float(self._asleep[column]) for column in columns}

    def restore(self, snapshot: dict[str, float]) -> None:
        sizes = [snapshot.get(sensor.tag, np.nan) for sensor in self._sensor_map.sensors]
        self._note(slice(None), np.array(sizes))


@compiled
def _doubtful(
    row: Floats,
    usual: Floats,
    earlier: Floats,
    share: Floats,
    is_flow: Flags,
    resting: Flags,
    trusted: Flags,
    ring: Floats,
    late: Integers,
) -> tuple[Flags, bool]:
    """The meters that read otherwise than their state is, and whether any goes on doing so in the
    `late` rows. Most are one reading's spike, or a small flow on its way through zero."""
    doubtful, limit, is_lasting = np.empty(len(row), np.bool_), np.empty(len(row)), False
    for n in range(len(row)):
        size, known = abs(row[n]), abs(earlier[n]) * (not resting[n])
        limit[n] = share[n] * (known if known > usual[n] else usual[n])
        is_alive = size > limit[n] * (CLEAR if is_flow[n] else 1.0)
        doubtful[n] = trusted[n] & (is_alive if resting[n] else size <= limit[n])
    for n in range(len(row)):
        if doubtful[n]:
            against = 0
            for place in late:
                size = abs(ring[place, n])
                against += size <= limit[n] / 2 if resting[n] else size > 2 * limit[n]
            is_lasting |= against <= 1
    return doubtful, is_lasting


@compiled
def _below(
    share: float,
    usual: Floats,
    earlier: Floats,
    last: Floats,
    now: Floats,
    columns: Integers,
    trusted: Flags,
    resting: Flags,
) -> Integers:
    """Those of the live meters in `columns` whose two newest readings are low."""
    low, found = np.empty_like(columns), 0
    for n in columns:
        bar = share * (abs(earlier[n]) if abs(earlier[n]) > usual[n] else usual[n])
        if abs(now[n]) < bar and abs(last[n]) < bar and trusted[n] and not resting[n]:
            low[found], found = n, found + 1
    return low[:found]
