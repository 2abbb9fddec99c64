"""Read back what has been told, by this run, an earlier one or a standby of the same name."""

import html
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from ..diagnose.belief import OpenOutage
from ..events.case import Case, Closing
from ..events.event import Event
from ..grid.layout import Layout, layout_of, moved, moves
from ..grid.network import Grid
from ..historian.connection import Connection
from ..historian.influxdb import LONGEST_QUERY
from ..times import EPOCH, MICROSECOND, epoch_nanoseconds, format_time
from .line_protocol import storable

Row = dict[str, Any]
ORDER = {"firing": 0, "revised": 1, "resolved": 2}  # within one tick


class Ledger:
    def __init__(self, connection: Connection, name: str, network: Grid) -> None:
        self._connection, self._name, self._network = connection, name, network

    def rows(self, statement: str, start: datetime, end: datetime) -> Iterator[Row]:
        """`statement` has {} for its condition. A field that a point lacks is left out."""
        bucket, grid = self._connection.settings.output_bucket, {"grid": storable(self._name)}
        while start < end:
            stop = min(start + LONGEST_QUERY, end)
            where = (
                f'"grid" = $grid AND time >= {epoch_nanoseconds(start)} '
                f"AND time < {epoch_nanoseconds(stop)}"
            )
            for series in self._connection.query(statement.format(where), grid, bucket):
                for values in series.get("values", []):
                    pairs = zip(series["columns"], values, strict=True)
                    time = EPOCH + values[0] // 1000 * MICROSECOND
                    yield {key: value for key, value in pairs if value is not None} | {"time": time}
            start = stop

    def events(self, start: datetime, end: datetime) -> list[Event]:
        """The final ones, as far as their points describe them."""
        events = []
        for row in self.rows("SELECT * FROM changedar_events WHERE {}", start, end):
            with suppress(LookupError, ValueError, TypeError):  # another program's point
                events.append(Event.from_json(self._plain(row)))
        return events

    def transitions(self, start: datetime, end: datetime) -> list[Row]:
        rows = self.rows("SELECT * FROM changedar_alerts WHERE {}", start, end)
        own = (row for row in rows if "id" in row and row.get("status") in ORDER)
        return sorted(own, key=lambda row: (row["time"], ORDER[row["status"]]))

    def cases(self, start: datetime, end: datetime) -> list[Case]:
        """Of the live runs. A backfill's alerts paged nobody, and nothing will end them."""
        cases: dict[str, Case] = {}
        for row in self.transitions(start, end):
            with suppress(LookupError, ValueError, TypeError):
                if row["live"]:
                    cases[row["id"]] = self._after(cases.get(row["id"]), row)
        return list(cases.values())

    def _after(self, before: Case | None, row: Row) -> Case:
        case, reason = self._case(row), row.get("reason", "")
        before = before or case
        closing, ending = before.closing, reason
        if reason in ("closed", "false"):
            is_false = reason == "false" or bool(closing and closing.is_false)
            closing = Closing(row["time"], is_false, row.get("note", ""))
            case, ending = before, before.ending
        return replace(
            case,
            memo=case.memo if "record" in row and case.memo else before.memo,
            ending="false" if closing and closing.is_false else ending,
            closing=closing,
            pages=before.pages | case.pages,
        )

    def _case(self, row: Row) -> Case:
        """The record is missing from an earlier release's points, and cut short if it is vast."""
        pages, memo, told = json.loads(row.get("paged_as") or "{}"), {}, self._plain(row)
        with suppress(ValueError):
            record = json.loads(row.get("record", ""))
            record = moved(record, self._moves(record.pop("layout")))
            told, memo = told | record["event"], record["memo"]
        event = Event.from_json(told)
        if not memo and event.kind == "outage" and event.suspects and row["status"] != "resolved":
            shares = {suspect.element: suspect.probability for suspect in event.suspects}
            outage = OpenOutage([*shares][:1], shares, [], {}, since=event.time.timestamp())
            memo = {"outage": asdict(outage)}
        return Case(event, row["time"], memo, pages=pages)

    def _moves(self, then: Layout) -> dict[str, str]:
        return {} if then == layout_of(self._network, then) else moves(then, self._layout)

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self._network)

    def _plain(self, row: Row) -> dict[str, Any]:
        names = {"element": "suspect", "name": "suspect_name", "probability": "probability"}
        suspect = {part: row[field] for part, field in names.items() if field in row}
        return {key: row[key] for key in ("id", "kind", "severity", "score", "summary")} | {
            "grid": self._name,
            "time": row.get("event_time") or format_time(row["time"]),
            "reported_at": row["reported_at"],
            "elements": [key for key in row.get("elements", "").split(",") if key],
            "suspects": [suspect] if suspect else [],
            "title": html.unescape(row.get("title") or row["summary"].partition(". ")[0]),
            "cause": row.get("cause", "unknown"),
            "sensors": [],
            "resolves": [],
        }
