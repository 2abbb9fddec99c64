"""Noticing that the time of day is wrong, and saying what follows from it."""

import time
from collections.abc import Callable
from datetime import datetime, timedelta

from ..errors import ChangedarError
from ..times import format_span, format_time

TOLERANCE = timedelta(seconds=30)


class JumpWatch:
    """Compares the time of day with a clock that nobody sets."""

    def __init__(
        self, clock: Callable[[], datetime], steady: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock, self._steady = clock, steady
        self._origin = self._current_origin()

    def _current_origin(self) -> datetime:
        return self._clock() - timedelta(seconds=self._steady())

    def look(self) -> str | None:
        """A warning, if the clock was set since the last look."""
        before, self._origin = self._origin, self._current_origin()
        jump = self._origin - before
        if abs(jump) < TOLERANCE:
            return None
        way = "forward" if jump > timedelta() else "back"
        return (
            f"The clock jumped {way} by {format_span(jump)}, "
            f"to {format_time(self._clock().replace(microsecond=0))}. Reading goes on from the "
            "cursor. If that time is wrong, correct the clock."
        )


def disagreement(ahead: timedelta) -> str | None:
    if abs(ahead) < TOLERANCE:
        return None
    side, effect = "behind", "events are found that much later"
    if ahead > timedelta():
        side, effect = "ahead of", "ticks are read unfinished, and events may seem too old to page"
    return (
        f"This machine's clock is {format_span(ahead)} {side} InfluxDB's. If this one is wrong, "
        f"{effect}. Synchronise both."
    )


def behind_the_cursor(now: datetime, cursor: datetime) -> ChangedarError:
    return ChangedarError(
        f"The clock says {format_time(now.replace(microsecond=0))}, but the readings up to "
        f"{format_time(cursor)} have been read already, so detection waits until then. Correct "
        "the clock; or, if it is right now and was wrong before, use `changedar run --reset`."
    )
