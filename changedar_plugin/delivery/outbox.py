"""Messages wait in the store until their destination has taken them."""

import time
from collections.abc import Callable, Mapping, Sequence

from ..errors import ChangedarError
from ..outputs.destination import Destination, News
from ..outputs.page import Page
from ..state.store import Store
from .courier import Courier
from .queue import Queue

# Seconds. A reply that trickles in never trips a connection's own time limit.
LONGEST_SEND = 300.0
PARTING_WAIT = 5.0


class Outbox:
    def __init__(self, store: Store, destinations: Sequence[Destination]) -> None:
        self._store, self.destinations = store, destinations
        self.queues = {to.name: Queue(store, to.name) for to in destinations}
        self.couriers = [Courier(to, self.queues[to.name]) for to in destinations]
        self._seen = 0

    @property
    def depth(self) -> int:
        return sum(map(len, self.queues.values()))

    @property
    def newest(self) -> int:
        """The number of the latest message that was posted, by whatever process."""
        query = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'outbox'"
        return int(self._store.rows(query)[0][0])

    def waiting(self, newest: int) -> list[str]:
        """The destinations that have yet to take a message up to that one."""
        rows = self._store.rows("SELECT DISTINCT destination FROM outbox WHERE id <= ?", newest)
        return [name for (name,) in rows if name in self.queues]

    def heed(self) -> None:
        """Send what another process has posted."""
        seen, self._seen = self._seen, self.newest
        if seen != self._seen:
            self.wake()

    def drop_orphans(self) -> None:
        with self._store.transaction():
            for (name,) in self._store.rows("SELECT DISTINCT destination FROM outbox"):
                if name not in self.queues:
                    queue = Queue(self._store, name)
                    queue.drop(len(queue), f"{name} is no longer configured.")

    def post(self, news: News) -> None:
        """Within the transaction that commits the news."""
        for to in self.destinations:
            self.queues[to.name].add(to.compose(news))

    def remind(self, pages: Mapping[str, Sequence[Page]]) -> None:
        """Within a transaction. Reminders do not pile up behind what is already waiting."""
        for to in self.destinations:
            if to.audience and not len(queue := self.queues[to.name]):
                queue.add(to.remind(pages[to.audience]))

    def wake(self) -> None:
        """Start sending, and return at once."""
        for courier in self.couriers:
            courier.wake()

    def deliver(
        self, tries: int = 1, give_up: Callable[[], bool] = lambda: False
    ) -> list[ChangedarError]:
        """Wait until each destination has taken everything, or failed `tries` times in a row."""
        for courier in self.couriers:
            courier.wake(at_once=True)
        failures = []
        for courier in self.couriers:
            while not courier.wait(tries, 0.1):
                since = courier.sending_since
                if give_up() or (since and time.monotonic() - since > LONGEST_SEND):
                    name = courier.destination.name
                    failures.append(ChangedarError(f"{name} has not taken all its messages."))
                    break
            else:
                failures += [courier.failure] if courier.failure else []
        return failures

    def close(self) -> None:
        """A message under way gets a moment to arrive, so that it need not be sent again."""
        for courier in self.couriers:
            courier.stop()
        deadline = time.monotonic() + PARTING_WAIT
        for courier in self.couriers:
            courier.join(max(deadline - time.monotonic(), 0))
            courier.destination.close()
