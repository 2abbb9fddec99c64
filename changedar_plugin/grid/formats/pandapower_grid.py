"""pandapower's tables as a graph, with switches and service states respected."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ... import limits
from ...errors import InputError
from ..network import SIDES, Element, Grid

SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def build_grid(path: Path, tables: dict[str, Any]) -> Grid:
    drawn = [tables.get(name) for name in ("bus", "switch", *SIDES)]
    if sum(len(table) for table in drawn if isinstance(table, pd.DataFrame)) > limits.ELEMENTS:
        raise InputError(f"{path}: over {limits.ELEMENTS:,} buses, branches and switches.")
    reader = _Reader(path, tables)
    switches = list(reader.switches())
    elements = [*reader.buses.values(), *reader.branches(), *switches]
    return Grid(path.name, elements, tables, reader.generators())


class _Reader:
    def __init__(self, path: Path, tables: dict[str, Any]) -> None:
        self.path, self.tables = path, tables
        self.open_ends: set[tuple[str, str]] = set()
        # pandapower 2 keeps coordinates in a table of their own, and 3 as GeoJSON in each row.
        places = {
            f"bus:{_number(index):.0f}": _position([row.get("x"), row.get("y")])
            for index, row in self.records("bus_geodata")
            if _number(index) is not None
        }
        self.buses = {
            key: Element(
                key,
                _name(row),
                self.flag(key, row),
                nominal_kv=_number(row.get("vn_kv")),
                position=_geojson_position(row.get("geo")) or places.get(key),
            )
            for key, row in self.rows("bus")
        }
        if not self.buses:
            raise InputError(f"{path}: the bus table is empty.")

    def records(self, name: str) -> Iterator[tuple[Any, dict[str, Any]]]:
        table = self.tables.get(name)
        if isinstance(table, pd.DataFrame):
            for index, *cells in table.itertuples(name=None):
                yield index, dict(zip(table.columns, cells, strict=True))

    def rows(self, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
        seen = set()
        for index, row in self.records(name):
            key = f"{name}:{self.whole(index, f'an index of the {name} table')}"
            if key in seen:
                raise InputError(f"{self.path}: {key} is in the {name} table twice.")
            seen.add(key)
            yield key, row

    def whole(self, value: Any, place: str) -> int:
        number = _number(value)
        if number is None or not number.is_integer():
            raise InputError(f'{self.path}: {place} is "{value}", not a whole number.')
        return int(number)

    def flag(self, key: str, row: dict[str, Any], column: str = "in_service") -> bool:
        value = row.get(column, True)
        if value is pd.NA or value not in (True, False):
            raise InputError(f'{self.path}: {column} of {key} is "{value}", not true or false.')
        return bool(value)

    def bus(self, key: str, row: dict[str, Any], column: str) -> str:
        bus = f"bus:{self.whole(row.get(column), f'{column} of {key}')}"
        if bus not in self.buses:
            raise InputError(f"{self.path}: {key} is on {bus}, which is not in the bus table.")
        return bus

    def switches(self) -> Iterator[Element]:
        """Yield the switches between buses, and note which ends of branches are open."""
        for key, row in self.rows("switch"):
            bus, closed = self.bus(key, row, "bus"), self.flag(key, row, "closed")
            if row.get("et") == "b":
                ends = bus, self.bus(key, row, "element")
                live = tuple(end for end in ends if self.buses[end].in_service)
                yield Element(key, _name(row), True, ends, live if closed else live[:1])
            elif str(row.get("et")) not in SWITCHED_TABLES:
                raise InputError(
                    f'{self.path}: et of {key} is "{row.get("et")}", not b, l, t or t3.'
                )
            elif not closed:
                index = self.whole(row.get("element"), f"element of {key}")
                self.open_ends.add((f"{SWITCHED_TABLES[row['et']]}:{index}", bus))

    def generators(self) -> Iterator[Element]:
        for key, row in self.rows("gen"):
            yield Element(key, _name(row), self.flag(key, row), (self.bus(key, row, "bus"),))

    def branches(self) -> Iterator[Element]:
        for table, sides in SIDES.items():
            for key, row in self.rows(table):
                ends = tuple(self.bus(key, row, f"{side}_bus") for side in sides)
                in_service = self.flag(key, row)
                closed = tuple(
                    end
                    for end in ends
                    if in_service
                    and self.buses[end].in_service
                    and (key, end) not in self.open_ends
                )
                yield Element(key, _name(row), in_service, ends, closed)


def _name(row: dict[str, Any]) -> str:
    name = row.get("name")
    if isinstance(name, float):  # pandas turns whole-number names into floats beside a gap
        return "" if name != name else f"{name:.15g}"
    return "" if name is None else str(name).strip()


def _geojson_position(geo: Any) -> tuple[float, float] | None:
    """A busbar drawn as a line is placed at its start. Bad geodata costs only the position."""
    try:
        while isinstance(geo, str):  # the Excel and SQLite exports encode it twice
            geo = json.loads(geo)
        coordinates = geo["coordinates"]
        return _position(coordinates[0] if isinstance(coordinates[0], list) else coordinates)
    except (LookupError, TypeError, ValueError, RecursionError):
        return None


def _position(pair: list[Any]) -> tuple[float, float] | None:
    x, y = _number(pair[0]), _number(pair[1])
    return None if x is None or y is None else (x, y)


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
