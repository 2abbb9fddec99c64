"""One thread for one destination, so that one that hangs holds up nothing else."""

import logging
import random
import threading
import time
from collections.abc import Callable
from contextvars import copy_context

from ..errors import ChangedarError
from ..outputs.destination import Destination, Postponed, Rejected
from ..replies import ServerError
from .queue import Queue

FIRST_PAUSE, LONGEST_PAUSE, LONGEST_ASKED_PAUSE = 1.0, 60.0, 900.0  # seconds
log = logging.getLogger(__name__)


def pause(failures: int, asked: float = 0, chance: Callable[[], float] = random.random) -> float:
    """Seconds until the next try. The jitter keeps many senders from returning all at once."""
    ceiling = min(FIRST_PAUSE * 2.0 ** min(failures - 1, 30), LONGEST_PAUSE)
    return min(asked, LONGEST_ASKED_PAUSE) + ceiling * (1 + chance()) / 2


class Courier:
    """Pauses are on the monotonic clock, which a change of the time of day does not move."""

    def __init__(self, destination: Destination, queue: Queue) -> None:
        self.destination, self._queue = destination, queue
        self.failure: ChangedarError | None = None  # of the latest try
        self.failures_in_a_row = self.failures = self.delivered = self.rejected = 0
        self.sending_since: float | None = None
        self._changed = threading.Condition()
        self._due: float | None = None  # when to look at the queue next
        self._working = self._stopped = False
        self._postponed: dict[int, float] = {}
        # Sent, but not yet struck off. On a full disk they must not be sent over and over.
        self._sent: list[int] = []
        # In its maker's context, so that its log lines name the grid.
        self._thread = threading.Thread(
            target=copy_context().run, args=[self._work], name=destination.name, daemon=True
        )

    def wake(self, at_once: bool = False) -> None:
        """New messages do not cut a pause short; `at_once` does."""
        with self._changed:
            if at_once:
                self.failures_in_a_row = 0
            if not self.failures_in_a_row:
                self._due = time.monotonic()
            if self._thread.ident is None:
                self._thread.start()
            self._changed.notify_all()

    def wait(self, tries: int, seconds: float) -> bool:
        """Whether, within this time, all was delivered or that many tries in a row failed."""
        with self._changed:
            return self._changed.wait_for(
                lambda: (
                    (self._due is None and not self._working) or self.failures_in_a_row >= tries
                ),
                seconds,
            )

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def join(self, seconds: float) -> None:
        if self._thread.ident is not None:
            self._thread.join(seconds)

    def _work(self) -> None:
        while self._await_turn():
            failure = None
            try:
                self._deliver()
            except ChangedarError as error:
                failure = error
            except Exception as error:
                # A fault in one destination's code must not end its deliveries unseen.
                log.exception("Sending to %s failed unexpectedly.", self.destination.name)
                failure = ChangedarError(f"{self.destination.name}: {type(error).__name__}.")
            self._plan_next_turn(failure)

    def _await_turn(self) -> bool:
        with self._changed:
            while not self._stopped and (self._due is None or self._due > time.monotonic()):
                self._changed.wait(None if self._due is None else self._due - time.monotonic())
            self._due, self._working = None, True
            return not self._stopped

    def _plan_next_turn(self, failure: ChangedarError | None) -> None:
        with self._changed:
            self._working, self.sending_since = False, None
            if failure:
                self.failures += 1
                self.failures_in_a_row += 1
                asked = failure.retry_after if isinstance(failure, ServerError) else 0
                self._due = time.monotonic() + pause(self.failures_in_a_row, asked)
                # At the 1st, 2nd, 4th, 8th… try, so that a night's outage does not fill the log.
                if self.failures_in_a_row.bit_count() == 1 and not self._stopped:
                    log.warning("%s Its messages are kept, and will be sent again.", failure)
            else:
                self.failures_in_a_row = 0
                if self._due is None:
                    self._due = min(self._postponed.values(), default=None)
            self.failure = failure
            self._changed.notify_all()

    def _deliver(self) -> None:
        while True:
            self._queue.strike(self._sent)
            self._sent, now = [], time.monotonic()
            self._postponed = {n: due for n, due in self._postponed.items() if due > now}
            numbers, message = self._queue.head(self.destination.joins, self._postponed.keys())
            if self._stopped or not numbers:
                return
            self.sending_since = now
            try:
                self.destination.send(message)
                self.delivered += len(numbers)
            except Postponed as wish:
                self._postponed |= dict.fromkeys(numbers, now + wish.seconds)
                continue
            except Rejected as rejection:
                self._queue.set_aside(rejection.parts, str(rejection))
                self.rejected += len(rejection.parts)
            self._sent = numbers
            if self.failure:
                log.info("%s takes messages again.", self.destination.name)
                self.failure, self.failures_in_a_row = None, 0
