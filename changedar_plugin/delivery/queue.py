"""One destination's waiting messages, and the file for those that will never be sent."""

import json
import logging
import threading
from collections.abc import Collection, Sequence

from ..outputs.destination import Message
from ..state.store import Store
from ..times import format_time, utc_now

MOST_WAITING = 20_000
SET_ASIDE = "set-aside.jsonl"
LARGEST_SET_ASIDE = 5_000_000  # bytes; one earlier file is kept
log = logging.getLogger(__name__)
_set_aside_lock = threading.Lock()


class Queue:
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name, self._overflowing = store, name, False

    def __len__(self) -> int:
        query = "SELECT count(*) FROM outbox WHERE destination = ?"
        return int(self._store.rows(query, self._name)[0][0])

    def add(self, messages: Sequence[Message]) -> None:
        """Within a transaction."""
        if not messages:
            return
        self._store.database.executemany(
            "INSERT INTO outbox (destination, routine, message) VALUES (?, ?, ?)",
            [(self._name, message.routine, message.text) for message in messages],
        )
        excess = len(self) - MOST_WAITING
        if excess > 0:
            if not self._overflowing:
                log.error("The outbox of %s is full: its oldest messages make room.", self._name)
            self.drop(excess, f"The outbox of {self._name} was full.")
        self._overflowing = excess > 0

    def drop(self, count: int, reason: str) -> None:
        """Within a transaction. Routine messages go first, and only the others are set aside."""
        rows = self._store.rows(
            "SELECT id, routine, message FROM outbox WHERE destination = ?"
            " ORDER BY routine DESC, id LIMIT ?",
            self._name,
            count,
        )
        if worth_keeping := [message for _, routine, message in rows if not routine]:
            self.set_aside(worth_keeping, reason)
        self._delete([row[0] for row in rows])

    def head(self, joins: int, skipped: Collection[int]) -> tuple[list[int], str]:
        """The oldest message and its number, or as many as fit in `joins` characters."""
        query = "SELECT id, message FROM outbox WHERE destination = ? ORDER BY id"
        taken: dict[int, str] = {}
        with self._store.reading() as database:
            cursor = database.execute(query, (self._name,))
            for number, message in cursor:
                if number not in skipped:
                    joins -= len(message)
                    if taken and joins < 0:
                        break
                    taken[number] = message
            cursor.close()
        return list(taken), "\n".join(taken.values())

    def strike(self, numbers: Sequence[int]) -> None:
        if numbers:
            with self._store.transaction():
                self._delete(numbers)

    def set_aside(self, parts: Sequence[str], reason: str) -> None:
        if self._store.path is None:
            log.error("%s Not sent: %s", reason, parts[0][:300])
            return
        path = self._store.path.with_name(SET_ASIDE)
        entry = {"time": format_time(utc_now()), "destination": self._name, "reason": reason}
        with _set_aside_lock, self._store.explained():
            if path.exists() and path.stat().st_size > LARGEST_SET_ASIDE:
                path.replace(path.with_suffix(".old.jsonl"))
            with path.open("a", encoding="utf-8") as file:
                file.writelines(json.dumps(entry | {"message": part}) + "\n" for part in parts)
        log.error("%s Set aside in %s: %d.", reason, path, len(parts))

    def _delete(self, numbers: Sequence[int]) -> None:
        self._store.database.executemany("DELETE FROM outbox WHERE id = ?", zip(numbers))
