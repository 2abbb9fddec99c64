"""Count what a monitor has judged, and why it could not judge the rest."""

import logging
from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.adaptive import LEARNING_TICKS
from ..events.coverage import Coverage
from ..grid.sensors import Sensor
from ..historian.interpolation import is_interpolated
from ..historian.source import ALL_TICKS
from ..machine_code import compiled
from .method import Method

LOOK_EVERY = 720  # ticks between two looks for interpolation
PEERS = 200
log = logging.getLogger(__name__)


class Tally:
    def __init__(self, sensors: Sequence[Sensor], method: Method) -> None:
        self.span = range(*ALL_TICKS)  # the ticks that count
        self.restored = np.zeros(len(sensors), bool)  # interpolated, and read as recorded
        self._sensors, self._method = sensors, method
        self._first: int | None = None
        self._last = self._read = self._learning = self._warm = self._judged_ticks = 0
        self._judged = np.zeros(len(sensors), np.int64)
        self._seen, self._interpolated, self._filled_in = np.zeros((3, len(sensors)), bool)
        self._next_look: int | None = None
        self._has_warned = False

    def note_reading(self, tick: int) -> None:
        if tick in self.span:
            self._first, self._last = tick if self._first is None else self._first, tick
            self._read += 1
            self._seen |= np.isfinite(self._method.history.row(tick))

    def note_decision(self, tick: int) -> int:
        """Returns how many sensors had a say in it."""
        history, counts = self._method.history, tick in self.span
        if not history.has(tick):
            return 0
        if (learned := self._method.learned(tick)) is None:
            self._learning += counts
            return 0
        if self._next_look is None or tick >= self._next_look:
            self._look(tick)
        tallies = self._judged, self._filled_in
        sensors = _count(*tallies, history.row(tick), learned, self._interpolated, counts)
        self._warm += counts
        self._judged_ticks += counts and sensors > 0
        return sensors

    def interpolated_among(self, tags: set[str], now: int) -> set[str]:
        """They are judged beside a sample of the others, which shows what the feed is like."""
        history, sensors = self._method.history, self._sensors
        is_asked = np.array([sensor.tag in tags for sensor in sensors])
        is_asked[:: len(sensors) // PEERS + 1] = True
        columns, ticks = np.flatnonzero(is_asked), np.arange(now - history.capacity, now) + 1
        found = is_interpolated(history.rows(ticks, columns)) | self.restored[columns]
        return tags & {sensors[column].tag for column in columns[found]}

    def _look(self, tick: int) -> None:
        history, self._next_look = self._method.history, tick - tick % LOOK_EVERY + LOOK_EVERY
        length = min(LEARNING_TICKS, history.capacity)
        self._interpolated = is_interpolated(history.between(tick - length + 1, tick))
        if (found := self._interpolated | self.restored).any() and not self._has_warned:
            self._has_warned = True
            log.warning(
                'The readings of %d sensors, such as "%s", are interpolated. %s, and no fault of '
                "these sensors is reported. The recorded values would be better.",
                *(found.sum(), self._sensors[int(found.argmax())].tag),
                "The corners of their straight lines are taken for what was recorded"
                if self.restored.any()
                else "In their straight lines a sudden change looks slow and is missed",
            )

    def coverage(self, asked: int | None = None) -> Coverage:
        """Of the ticks that were asked for. A file is asked only for those that it has."""
        if not self._warm and self._read:
            self._look(self._last)
            self._filled_in |= self._interpolated
        whole = asked or (0 if self._first is None else self._last + 1 - self._first)
        # A sensor counts as judged if it was at most of the ticks at which it could have been.
        judged = 2 * self._judged > self._warm
        filled_in = ~judged & self._filled_in
        sparse = ~judged & ~filled_in & self._seen & (self._warm > 0)
        gaps = (
            (
                self._learning,
                "tick",
                "while still learning the noise, when only dead lines and buses show",
            ),
            (self._read - self._learning - self._warm, "tick", "too near the end"),
            (whole - self._read, "tick", "without readings"),
            (int(filled_in.sum()), "sensor", "interpolated"),
            (int(self.restored.sum()), "sensor", "between recorded readings, being interpolated"),
            (int(sparse.sum()), "sensor", "too sparse"),
            (int((~self._seen).sum()), "sensor", "absent or unreadable"),
        )
        share = float(self._judged.mean()) / (asked or self._read or 1)
        return Coverage(len(judged), whole, int(judged.sum()), self._judged_ticks, share, gaps)


@compiled
def _count(
    judged: Integers,
    filled_in: Flags,
    row: Floats,
    learned: Flags,
    interpolated: Flags,
    counts: bool,
) -> int:
    sensors = 0
    for n in range(len(row)):
        has_a_say = (row[n] == row[n]) & learned[n] & (not interpolated[n])
        judged[n] += has_a_say & counts
        filled_in[n] |= interpolated[n] & counts
        sensors += has_a_say
    return sensors
