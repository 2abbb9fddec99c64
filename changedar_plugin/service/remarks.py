"""What the log says of a pass's circumstances: once when they arise, and not at every tick."""

import logging
import time

from ..config.settings import Config
from ..state.store import Store
from ..times import format_duration, format_time
from .clock import disagreement
from .follower import Standing

LATE_WARNING_SECONDS = 3600
log = logging.getLogger(__name__)


class Remarks:
    def __init__(self, config: Config, store: Store) -> None:
        self._settle, self._store = config.settle, store
        self._clock_disagrees, self._next_late_warning = False, time.monotonic()

    def on(self, standing: Standing) -> None:
        warning = disagreement(standing.clock_ahead)
        if warning and not self._clock_disagrees:
            log.warning("%s", warning)
        self._clock_disagrees = bool(warning)
        self._on_late_points(standing.points_late)
        self._on_silence(standing)

    def _on_late_points(self, late: int) -> None:
        if late and time.monotonic() >= self._next_late_warning:
            self._next_late_warning = time.monotonic() + LATE_WARNING_SECONDS
            log.warning(
                "%d points arrived after their ticks had been read. If this goes on, raise "
                "`settle` from %s to above the collector's delay.",
                late,
                format_duration(self._settle),
            )

    def _on_silence(self, standing: Standing) -> None:
        """It is stored, as each pass of `run --once` is a process of its own."""
        affairs, since = standing.affairs, self._store.load("silent_since")
        if not affairs.read_until or bool(since) != bool(affairs.sensors_live):
            return
        newest = format_time(affairs.read_until)
        if since:
            log.info("The readings are back, up to %s. They had stopped at %s.", newest, since)
        else:
            log.warning("The readings stopped at %s. Open pages stay open.", newest)
        with self._store.transaction():
            self._store.save("silent_since", None if since else newest)
