"""Messages wait in the store until their destination has taken them."""

from collections.abc import Sequence

from ..errors import ChangedarError
from ..outputs.destination import Destination, News
from .store import Store


class Outbox:
    def __init__(self, store: Store, destinations: Sequence[Destination]) -> None:
        self._store, self._destinations = store, destinations

    @property
    def depth(self) -> int:
        return int(self._store.database.execute("SELECT count(*) FROM outbox").fetchone()[0])

    def post(self, news: News) -> None:
        """Within the transaction that commits the news."""
        self._store.database.executemany(
            "INSERT INTO outbox (destination, message) VALUES (?, ?)",
            [(to.name, message) for to in self._destinations for message in to.compose(news)],
        )

    def deliver(self) -> list[ChangedarError]:
        """Send what waits, in order. A destination that fails keeps its messages for next time."""
        database, failures = self._store.database, []
        query = "SELECT id, message FROM outbox WHERE destination = ? ORDER BY id LIMIT 1"
        for destination in self._destinations:
            while row := database.execute(query, (destination.name,)).fetchone():
                try:
                    destination.send(row[1])
                except ChangedarError as error:
                    failures.append(error)
                    break
                with self._store.transaction():
                    database.execute("DELETE FROM outbox WHERE id = ?", row[:1])
        return failures
