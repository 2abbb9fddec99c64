"""What a bucket holds, asked only in ways that InfluxDB 1, 2 and 3 all answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..historian.addresses import Pairs
from ..historian.catalogue import field_types
from ..historian.connection import Connection
from ..historian.influxql import quote, typed
from ..historian.queries import batched, equals
from ..outputs.influxdb import MEASUREMENTS

DAY = 86_400 * 10**9
STATEMENTS_PER_REQUEST = 20


@dataclass(frozen=True)
class Series:
    """One field of one series, with its newest point."""

    measurement: str
    field: str
    tags: Pairs
    newest: int
    value: Any


def list_fields(connection: Connection) -> dict[tuple[str, str], list[str]]:
    """Each measurement and field with its types, but for those that are changedar's results."""
    types = field_types(connection)
    return {place: types[place] for place in sorted(types) if place[0] not in MEASUREMENTS}


def list_series(
    connection: Connection,
    fields: Mapping[tuple[str, str], Sequence[str]],
    around: int | None,
    on_progress: Callable[[float], None] = lambda share: None,
    only: Mapping[tuple[str, str], Pairs] | None = None,
) -> list[Series]:
    """The series with a point within a day of `around`, or at any time, which 3 Core may refuse.

    `only` gives the tags to which the search for a field is confined.
    """
    # Both ends are always given, because without an end a query stops at the server's present.
    start, end = (-(2**63) + DAY, 2**63 - DAY) if around is None else (around - DAY, around + DAY)
    found: dict[tuple[str, str, Pairs], Series] = {}
    wanted = [(*place, kind) for place, kinds in fields.items() for kind in kinds]
    for done, batch in enumerate(batched(wanted, STATEMENTS_PER_REQUEST)):
        on_progress(done * STATEMENTS_PER_REQUEST / len(wanted))
        statements, parameters = [], dict[str, str]()
        for measurement, field, kind in batch:
            conditions = [f"time >= {start}", f"time < {end}"]
            where = (only or {}).get((measurement, field), ())
            conditions += [equals(key, value, parameters) for key, value in where]
            statements.append(
                f"SELECT last({typed(field, kind)}) FROM {quote(measurement)} "
                f"WHERE {' AND '.join(conditions)} GROUP BY *"
            )
        for part in connection.query(";".join(statements), parameters):
            tags = tuple(sorted(pair for pair in (part.get("tags") or {}).items() if pair[1]))
            measurement, field, _ = batch[int(part["statement"])]
            key = measurement, field, tags
            for time, value in part.get("values", ()):
                if value is not None and (key not in found or found[key].newest < time):
                    found[key] = Series(*key, time, value)
    return list(found.values())
