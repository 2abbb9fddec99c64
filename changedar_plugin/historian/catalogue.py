"""The names that a server knows: buckets, retention policies, and the types of fields."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from .addresses import Address
from .connection import Connection, InfluxError


def list_buckets(connection: Connection) -> list[str]:
    try:
        names = [row[0] for row in _rows(connection, "SHOW DATABASES")]
    except InfluxError:
        if not connection.server.is_third:
            raise
        # Before 3.7 that reply breaks off, as its rows belong to no measurement.
        listed = connection.get("/api/v3/configure/database", {"format": "json"})
        names = [row["iox::database"] for row in listed]
    return sorted(name for name in names if not name.startswith("_"))


def other_policies(connection: Connection) -> list[str]:
    """The buckets that are the other retention policies of this one's database."""
    bucket = connection.settings.bucket
    database, _, policy = bucket.partition("/")
    with suppress(InfluxError):  # these credentials may read without being allowed to list
        if connection.server.is_third:
            names = list_buckets(connection)
            return [n for n in names if n.partition("/")[0] == database and n != bucket]
        return [
            f"{database}/{name}"
            for name, *_, is_default in _rows(connection, "SHOW RETENTION POLICIES")
            if (name != policy if policy else not is_default)
        ]
    return []


def policy_advice(connection: Connection, addresses: Sequence[Address]) -> str:
    """A sentence that names the other retention policies which have these fields, or nothing."""
    wanted, found = {(address.measurement, address.field) for address in addresses}, []
    for bucket in other_policies(connection) if wanted else ():
        with suppress(InfluxError):
            found += [f'"{bucket}"'] if wanted & field_types(connection, bucket).keys() else []
    advice = (
        f"Another retention policy has such fields: set influxdb.bucket to {' or '.join(found)}."
    )
    return advice if found else ""


def field_types(
    connection: Connection, bucket: str | None = None
) -> dict[tuple[str, str], list[str]]:
    """By measurement and field, the types to ask it in. "" will do for a field that has one."""
    types = defaultdict(set)
    for part in connection.query("SHOW FIELD KEYS", bucket=bucket):
        for field, kind in part.get("values", ()):
            # Asked for floats, a shard gives its integers too.
            types[part["name"], field].add("float" if kind in ("integer", "unsigned") else kind)
    return {place: sorted(kinds) if len(kinds) > 1 else [""] for place, kinds in types.items()}


def _rows(connection: Connection, statement: str) -> list[list[Any]]:
    return [row for part in connection.query(statement) for row in part.get("values", ())]
