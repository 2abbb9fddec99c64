"""A live job's outlooks. They are made in a thread that gives way to the passes."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from contextvars import copy_context
from datetime import timedelta

from ..errors import ChangedarError
from ..events.outlook import Outlook
from ..events.status import Status
from ..forecast.situation import Situation, is_possible, situation_of
from ..pipeline.passes import Site
from ..pipeline.status import Affairs
from ..state.store import Store
from ..times import format_time, parse_time

RENEW_AFTER = timedelta(minutes=30)
LONGEST_WAIT, PARTING_WAIT, GLANCE = 30.0, 5.0, 0.05  # seconds
ARCHIVE = "history.npz"
_one_at_a_time = threading.Lock()  # or a fleet's outlooks would crowd out its passes
log = logging.getLogger(__name__)


class Stopped(BaseException):
    """No failure, so nothing that logs those may catch it."""


@contextmanager
def failures_logged() -> Iterator[None]:
    """An outlook is an addition, and nothing else may fail with it."""
    try:
        yield
    except Exception as error:
        is_unexpected = not isinstance(error, ChangedarError | OSError)
        log.warning("No outlook could be made. %s", error, exc_info=is_unexpected)


class Foresight:
    def __init__(
        self, site: Site, store: Store, tell: Callable[[Mapping[str, Outlook]], None]
    ) -> None:
        self._site, self._store, self._tell = site, store, tell
        self._thread: threading.Thread | None = None
        self._may_work, self._is_stopped = threading.Event(), False

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._may_work.clear()
        try:
            yield
        finally:
            self._may_work.set()

    def consider(self, status: Status, affairs: Affairs) -> None:
        """Begin new outlooks, if what is out has changed or the last try is old."""
        if not (status.out and status.read_until and is_possible(self._site)):
            return
        if self._thread and self._thread.is_alive():
            return
        basis = [f"{out.event} {out.label}" for out in status.out] + [d.name for d in status.dark]
        with failures_logged():
            tried, when = self._store.load("foreseen") or (None, "")
            if tried == basis and abs(status.read_until - parse_time(when)) < RENEW_AFTER:
                return
            # Now, while the stored monitor is that of this status.
            situation = situation_of(status, affairs, self._store.load("monitor"))
            # In its maker's context, so that its log lines name the grid.
            arguments = self._work, situation, basis
            self._thread = threading.Thread(target=copy_context().run, args=arguments, daemon=True)
            self._thread.start()

    def wait(self, give_up: Callable[[], bool]) -> bool:
        """For a single pass, whose next must not be long delayed. Whether any work has ended."""
        deadline = time.monotonic() + LONGEST_WAIT
        while self._thread and time.monotonic() < deadline and not give_up():
            self._thread.join(GLANCE)
            if not self._thread.is_alive():
                self._thread = None
                return True
        return False

    def close(self) -> None:
        """What has been read so far is kept, so that short runs get there in the end."""
        self._is_stopped = True
        self._may_work.set()
        if self._thread:
            self._thread.join(PARTING_WAIT)

    def _work(self, situation: Situation, basis: list[str]) -> None:
        from ..forecast.foresee import foresee  # slow to import, and most passes never need it

        config, loaded = self._site.config, (self._site.grid, self._site.sensors)
        with suppress(Stopped), failures_logged():
            # A site of its own, for its connection and its historian's look-back.
            with failures_logged(), _one_at_a_time, closing(Site(config, loaded)) as site:
                self._give_way()
                outlooks = foresee(site, situation, config.state / ARCHIVE, self._give_way)
                self._give_way()
                self._tell(outlooks)
            # Also after a failure, which the next pass would only repeat.
            with self._store.transaction():
                self._store.save("foreseen", [basis, format_time(situation.time)])

    def _give_way(self) -> None:
        self._may_work.wait()
        if self._is_stopped:
            raise Stopped
