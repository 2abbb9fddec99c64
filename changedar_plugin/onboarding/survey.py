"""What a bucket holds, asked only in ways that InfluxDB 1, 2 and 3 all answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..historian.addresses import Pairs
from ..historian.connection import Connection, quote
from ..historian.queries import batched, equals

DAY = 86_400 * 10**9
STATEMENTS_PER_REQUEST = 20
OWN_PREFIX = "changedar_"


@dataclass(frozen=True)
class Series:
    """One field of one series, with its newest point."""

    measurement: str
    field: str
    tags: Pairs
    newest: int
    value: Any


def list_buckets(connection: Connection) -> list[str]:
    names = (
        row[0] for part in connection.query("SHOW DATABASES") for row in part.get("values", ())
    )
    return sorted(name for name in names if not name.startswith("_"))


def list_fields(connection: Connection) -> list[tuple[str, str]]:
    """Each measurement and field, but for those that changedar writes."""
    return sorted(
        {
            (part["name"], row[0])
            for part in connection.query("SHOW FIELD KEYS")
            for row in part.get("values", ())
            if not part["name"].startswith(OWN_PREFIX)
        }
    )


def list_series(
    connection: Connection,
    fields: Sequence[tuple[str, str]],
    around: int | None,
    on_progress: Callable[[float], None] = lambda share: None,
    only: Mapping[tuple[str, str], Pairs] | None = None,
) -> list[Series]:
    """The series with a point within a day of `around`, or at any time, which 3 Core may refuse.

    `only` gives the tags to which the search for a field is confined.
    """
    # Both ends are always given, because without an end a query stops at the server's present.
    start, end = (-(2**63) + DAY, 2**63 - DAY) if around is None else (around - DAY, around + DAY)
    found = []
    for done, batch in enumerate(batched(fields, STATEMENTS_PER_REQUEST)):
        on_progress(done * STATEMENTS_PER_REQUEST / len(fields))
        statements, parameters = [], dict[str, str]()
        for place, (measurement, field) in enumerate(batch):
            conditions = [f"time >= {start}", f"time < {end}"]
            where = (only or {}).get((measurement, field), ())
            conditions += [equals(key, value, parameters) for key, value in where]
            statements.append(
                f"SELECT last({quote(field)}) AS f{place} FROM {quote(measurement)} "
                f"WHERE {' AND '.join(conditions)} GROUP BY *"
            )
        for part in connection.query(";".join(statements), parameters):
            tags = tuple(sorted(pair for pair in (part.get("tags") or {}).items() if pair[1]))
            for time, value in part.get("values", ()):
                if value is not None:
                    found.append(Series(*batch[int(part["columns"][1][1:])], tags, time, value))
    return found
