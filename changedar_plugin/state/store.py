"""The state folder: one SQLite file with the checkpoint, the events and the outbox."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from errno import EDQUOT, ENOSPC
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ChangedarError
from ..events.case import Closing
from ..events.event import Event
from ..historian.source import Block
from ..pipeline.checkpoint import Checkpoint
from ..times import epoch_nanoseconds

FILE_NAME = "changedar.sqlite"
MOST_EVENTS = 50_000
LARGEST_JOURNAL = 16_000_000  # bytes left allocated after a large commit
LATEST = 2**63 - 1
# Entry n brings a file from format n to format n + 1. A released entry is never edited.
MIGRATIONS = [
    [
        "CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
        "CREATE TABLE readings (tick INTEGER PRIMARY KEY, row BLOB NOT NULL)",
        "CREATE TABLE events (grid TEXT NOT NULL, id TEXT NOT NULL, time INTEGER NOT NULL,"
        " slot INTEGER NOT NULL, live INTEGER NOT NULL, body TEXT NOT NULL,"
        " PRIMARY KEY (grid, id))",
        "CREATE INDEX events_by_time ON events (time, slot)",
        "CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, destination TEXT NOT NULL,"
        " routine INTEGER NOT NULL, message TEXT NOT NULL)",
        "CREATE INDEX outbox_by_destination ON outbox (destination, id)",
    ]
]


class DamagedState(ChangedarError):
    def __init__(self, path: Path | None, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}). Restore it from a backup, or start afresh with "
            "`changedar run --reset`; `changedar backfill` then finds the past events again."
        )


class Store:
    """With no folder the store lives in memory. Threads may share one."""

    def __init__(self, folder: Path | None, read_only: bool = False) -> None:
        self.path = folder / FILE_NAME if folder else None
        self._lock, self._read_only = threading.RLock(), read_only
        address = self.path.resolve().as_uri() if self.path else "file::memory:"
        with self.explained():
            if folder and not read_only:
                folder.mkdir(parents=True, exist_ok=True)
            self.database = sqlite3.connect(
                address + ("?mode=ro" if read_only else ""),
                uri=True,
                timeout=60,
                isolation_level=None,
                check_same_thread=False,
            )
        try:
            if not read_only:
                self.rows("PRAGMA journal_mode = WAL")
                self.rows("PRAGMA synchronous = FULL")
                self.rows(f"PRAGMA journal_size_limit = {LARGEST_JOURNAL}")
                self._migrate()
            self._format = self._stored_format()
        except BaseException:
            self.close()
            raise

    @classmethod
    def copy_of(cls, folder: Path) -> "Store":
        """The folder's state, for reading only. It is read in place unless its format is old."""
        if not (folder / FILE_NAME).exists():
            return cls(None)
        original = cls(folder, read_only=True)
        if original._format == len(MIGRATIONS):
            return original
        store = cls(None)
        with closing(original), original.explained():
            original.database.backup(store.database)
        store._migrate()
        return store

    def close(self) -> None:
        with self._lock:
            self.database.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self.reading() as database:
            database.execute("BEGIN" if self._read_only else "BEGIN IMMEDIATE")
            with database:
                yield

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self.explained():
            yield self.database

    def rows(self, query: str, *parameters: object) -> list[Any]:
        with self.reading() as database:
            return database.execute(query, parameters).fetchall()

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise DamagedState(self.path, error) from None
            cause = getattr(error, "strerror", None) or error
            advice = "Check that this user may write to the folder, and that its disk has room."
            if code == "SQLITE_FULL" or getattr(error, "errno", 0) in (ENOSPC, EDQUOT):
                cause, advice = "the disk is full", "Free some space; no reading will be skipped."
            elif code.startswith("SQLITE_BUSY"):
                advice = "Another program is holding it."
            message = f"{self.path}: the state cannot be used: {cause}. {advice}"
            raise ChangedarError(message) from None

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """Around the use of stored values, whose damage SQLite itself cannot see."""
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise DamagedState(self.path, f"{type(error).__name__}: {error}") from None

    def verify(self) -> None:
        (verdict,) = self.rows("PRAGMA quick_check(1)")[0]
        if verdict != "ok":
            raise DamagedState(self.path, verdict.splitlines()[-1])

    def _stored_format(self) -> int:
        version = int(self.rows("PRAGMA user_version")[0][0])
        if version > len(MIGRATIONS):
            raise ChangedarError(
                f"{self.path} has format {version}, written by a newer changedar; this one "
                f"reads up to {len(MIGRATIONS)}. Upgrade it."
            )
        return version

    def _migrate(self) -> None:
        with self.transaction():
            version = self._stored_format()
            for number, statements in enumerate(MIGRATIONS[version:], version + 1):
                for statement in statements:
                    self.database.execute(statement)
                self.database.execute(f"PRAGMA user_version = {number}")

    def load(self, key: str) -> Any:
        rows = self.rows("SELECT value FROM state WHERE key = ?", key)
        with self.decoding():
            return json.loads(rows[0][0]) if rows else None

    def save(self, key: str, value: object) -> None:
        """Within a transaction."""
        self.rows("INSERT OR REPLACE INTO state VALUES (?, ?)", key, json.dumps(value))

    def load_checkpoint(self) -> Checkpoint | None:
        with self.transaction():
            state, signals = self.load("monitor"), self.load("signals")
            rows = self.rows("SELECT tick, row FROM readings ORDER BY tick")
        if state is None:
            return None
        with self.decoding():
            values = np.frombuffer(b"".join(row for _, row in rows), "<f8")
            ticks = np.array([tick for tick, _ in rows], dtype=np.int64)
            return Checkpoint(state, signals, Block(ticks, values.reshape(len(rows), len(signals))))

    def save_checkpoint(self, checkpoint: Checkpoint, whole: bool) -> None:
        """Within a transaction. Unless `whole`, its readings add to those that are stored."""
        database = self.database
        if whole:
            database.execute("DELETE FROM readings")
            self.save("signals", checkpoint.signals)
        self.save("monitor", checkpoint.state)
        database.execute("DELETE FROM readings WHERE tick < ?", (checkpoint.oldest_needed,))
        rows = (row.astype("<f8").tobytes() for row in checkpoint.readings.values)
        database.executemany(
            "INSERT INTO readings VALUES (?, ?)",
            zip(checkpoint.readings.ticks.tolist(), rows, strict=True),
        )

    def forget_checkpoint(self) -> None:
        """Within a transaction."""
        self.database.execute("DELETE FROM readings")
        self.database.execute("DELETE FROM state WHERE key IN ('monitor', 'signals')")

    def add_event(self, event: Event, live: bool, taken: int = 0) -> tuple[Event, int]:
        """Within a transaction. Return the event as first stored, and its slot within its tick.

        Others have used `taken` slots of that tick.
        """
        query = "SELECT body, slot FROM events WHERE grid = ? AND id = ?"
        for body, slot in self.rows(query, event.grid, event.id):
            return self._event(body), slot
        time = epoch_nanoseconds(event.time)
        query = "SELECT coalesce(max(slot) + 1, 0) FROM events WHERE time = ? AND grid = ?"
        slot = max(self.rows(query, time, event.grid)[0][0], taken)
        row = event.grid, event.id, time, slot, live, json.dumps(event.to_json())
        self.rows("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", *row)
        return event, slot

    def closings(self) -> dict[str, Closing]:
        """By event id."""
        stored = self.load("closings") or {}
        with self.decoding():
            return {key: Closing.from_json(closing) for key, closing in stored.items()}

    def forget_oldest_events(self) -> None:
        """Within a transaction. Whole ticks go, so that no slot is given out twice."""
        newest = "SELECT time FROM events ORDER BY time DESC LIMIT 1 OFFSET ?"
        self.rows(f"DELETE FROM events WHERE time < ({newest})", MOST_EVENTS - 1)

    def events(self, start: datetime | None = None, end: datetime | None = None) -> list[Event]:
        # Clamped, as SQLite's integers end in the year 2262.
        first, last = (
            min(max(epoch_nanoseconds(time), -LATEST), LATEST) if time else default
            for time, default in ((start, -LATEST), (end, LATEST))
        )
        query = "SELECT body FROM events WHERE time >= ? AND time < ? ORDER BY time, slot"
        events, closings = (
            [self._event(b) for (b,) in self.rows(query, first, last)],
            self.closings(),
        )
        return [closings[e.id].marked(e) if e.id in closings else e for e in events]

    def _event(self, body: str) -> Event:
        with self.decoding():
            return Event.from_json(json.loads(body))
