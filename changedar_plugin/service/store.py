"""The state folder: one SQLite file with the checkpoint, the events and the outbox."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np

from ..diagnose.event import Event
from ..errors import ChangedarError
from ..historian.source import Block
from ..times import epoch_nanoseconds
from .monitor import Checkpoint

FILE_NAME = "changedar.sqlite"
# Entry n brings a file from format n to format n + 1. A released entry is never edited.
MIGRATIONS = [
    [
        "CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
        "CREATE TABLE readings (tick INTEGER PRIMARY KEY, row BLOB NOT NULL)",
        "CREATE TABLE events (id TEXT PRIMARY KEY, time INTEGER NOT NULL, slot INTEGER NOT NULL,"
        " live INTEGER NOT NULL, body TEXT NOT NULL)",
        "CREATE INDEX events_by_time ON events (time, slot)",
        "CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, destination TEXT NOT NULL,"
        " message TEXT NOT NULL)",
    ]
]


class Store:
    """With no folder the store lives in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.path = folder / FILE_NAME if folder else None
        with self._explained():
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            self.database = sqlite3.connect(
                self.path or ":memory:", timeout=60, isolation_level=None, check_same_thread=False
            )
            self.database.execute("PRAGMA journal_mode = WAL")
            self.database.execute("PRAGMA synchronous = FULL")
        self._migrate()

    @classmethod
    def copy_of(cls, folder: Path) -> "Store":
        """A store in memory that starts as the folder's is, and leaves the folder untouched."""
        store, path = cls(None), folder / FILE_NAME
        if path.exists():
            store.path = path
            address = f"{path.resolve().as_uri()}?mode=ro"
            with store._explained(), closing(sqlite3.connect(address, uri=True)) as original:
                original.backup(store.database)
            store._migrate()
        return store

    def close(self) -> None:
        self.database.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained():
            self.database.execute("BEGIN IMMEDIATE")
            with self.database:
                yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise ChangedarError(f"{self.path}: the state cannot be used: {error}.") from None

    def _migrate(self) -> None:
        with self.transaction():
            (version,) = self.database.execute("PRAGMA user_version").fetchone()
            if version > len(MIGRATIONS):
                raise ChangedarError(
                    f"{self.path} has format {version}, written by a newer changedar; this one "
                    f"reads up to {len(MIGRATIONS)}. Upgrade it."
                )
            for number, statements in enumerate(MIGRATIONS[version:], version + 1):
                for statement in statements:
                    self.database.execute(statement)
                self.database.execute(f"PRAGMA user_version = {number}")

    def load_checkpoint(self) -> Checkpoint | None:
        with self.transaction():
            state = dict(self.database.execute("SELECT key, value FROM state"))
            rows = self.database.execute("SELECT tick, row FROM readings ORDER BY tick").fetchall()
        if "monitor" not in state:
            return None
        signals = json.loads(state["signals"])
        values = np.frombuffer(b"".join(row for _, row in rows), "<f8").reshape(-1, len(signals))
        ticks = np.array([tick for tick, _ in rows], dtype=np.int64)
        return Checkpoint(json.loads(state["monitor"]), signals, Block(ticks, values))

    def save_checkpoint(self, checkpoint: Checkpoint, whole: bool) -> None:
        """Within a transaction. Unless `whole`, its readings add to those that are stored."""
        database, put = self.database, "INSERT OR REPLACE INTO state VALUES (?, ?)"
        if whole:
            database.execute("DELETE FROM readings")
            database.execute(put, ("signals", json.dumps(checkpoint.signals)))
        database.execute(put, ("monitor", json.dumps(checkpoint.state)))
        database.execute("DELETE FROM readings WHERE tick < ?", (checkpoint.oldest_needed,))
        rows = (row.astype("<f8").tobytes() for row in checkpoint.readings.values)
        database.executemany(
            "INSERT INTO readings VALUES (?, ?)",
            zip(checkpoint.readings.ticks.tolist(), rows, strict=True),
        )

    def add_event(self, event: Event, live: bool) -> tuple[Event, int]:
        """Within a transaction. Return the event as first stored, and its slot within its tick."""
        time = epoch_nanoseconds(event.time)
        self.database.execute(
            "INSERT OR IGNORE INTO events SELECT ?, ?, count(*), ?, ? FROM events WHERE time = ?",
            (event.id, time, live, json.dumps(event.to_json()), time),
        )
        query = "SELECT body, slot FROM events WHERE id = ?"
        body, slot = self.database.execute(query, (event.id,)).fetchone()
        return Event.from_json(json.loads(body)), slot

    def seen_live(self, event_id: str) -> bool:
        query = "SELECT 1 FROM events WHERE id = ? AND live"
        return self.database.execute(query, (event_id,)).fetchone() is not None

    def events(self, start: datetime | None = None, end: datetime | None = None) -> list[Event]:
        first = epoch_nanoseconds(start) if start else -(2**63)
        last = epoch_nanoseconds(end) if end else 2**63 - 1
        query = "SELECT body FROM events WHERE time >= ? AND time < ? ORDER BY time, slot"
        with self._explained():
            rows = self.database.execute(query, (first, last)).fetchall()
        return [Event.from_json(json.loads(body)) for (body,) in rows]
