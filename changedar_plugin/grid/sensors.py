"""The sensor map: which historian tag measures what, and where."""

import math
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, suggestion
from ..tables import parse_number, read_records
from .network import Grid
from .pandapower_grid import SIDES
from .quantities import Kind, parse_quantity

OWN_COLUMNS = ("tag", "element", "index", "quantity", "unit", "scale")


@dataclass(frozen=True)
class Sensor:
    """A historian hands over readings already multiplied by `scale`; they are then in `unit`."""

    tag: str
    element: str  # "line:57"
    quantity: str
    unit: str = ""
    scale: float = 1.0
    held: bool = False  # reports by exception, so a repeated value does not mean that it is stuck
    extra: tuple[tuple[str, str], ...] = ()  # the map's further cells, by lower-case column name

    def column(self, name: str, default: str = "") -> str:
        """This sensor's cell in a further column of the map."""
        return next((text for column, text in self.extra if column == name), default)

    @property
    def kind(self) -> Kind:
        return parse_quantity(self.quantity).kind

    @property
    def side(self) -> str:
        return parse_quantity(self.quantity).side

    @property
    def shown_unit(self) -> str:
        return self.unit or parse_quantity(self.quantity).unit


def load_sensors(path: Path, grid: Grid) -> list[Sensor]:
    sensors = []
    lines: dict[str, int] = {}
    for line, record in read_records(path, ("tag", "element", "index", "quantity")):
        tag = record["tag"]
        if not tag:
            raise InputError(f"{path} line {line}: the tag is empty.")
        try:
            if tag in lines:
                raise ValueError(f"is already on line {lines[tag]}.")
            sensors.append(_sensor(record, grid))
        except ValueError as error:
            raise InputError(f'{path} line {line}: tag "{tag}" {error}') from None
        lines[tag] = line
    if not sensors:
        raise InputError(f"{path}: there are no sensors below the header.")
    return sensors


def _sensor(record: dict[str, str], grid: Grid) -> Sensor:
    table, quantity = record["element"].lower(), record["quantity"].lower()
    key = _element(table, record["index"], grid)
    if not quantity:
        raise ValueError("has no quantity.")
    side = parse_quantity(quantity).side
    if side and side not in SIDES.get(table, ("from", "to") if table == "edge" else ()):
        raise ValueError(f'measures {quantity}, but a {grid[key].noun} has no "{side}" side.')
    unit, scale = record.get("unit", ""), _scale(record.get("scale"))
    extra = tuple(pair for pair in record.items() if all(pair) and pair[0] not in OWN_COLUMNS)
    return Sensor(record["tag"], key, quantity, unit, scale, extra=extra)


def _element(table: str, index: str, grid: Grid) -> str:
    key = f"{table}:{index}"
    if key in grid:
        return key
    indices = [element.index for element in grid.elements if element.table == table]
    if not indices:
        tables = sorted({element.table for element in grid.elements})
        raise ValueError(
            f'is on a "{table}", but {grid.source} has only: {", ".join(tables)}.'
            + suggestion(table, tables)
        )
    if table == "node":
        raise ValueError(f'is on node "{index}", which is not in {grid.source}.')
    numbers = sorted(map(int, indices))
    gaps = " with gaps" if numbers[-1] - numbers[0] >= len(numbers) else ""
    raise ValueError(
        f"is on {table} {index or '(empty)'}, but {grid.source} has "
        f"{table} indices {numbers[0]}–{numbers[-1]}{gaps}."
    )


def _scale(text: str | None) -> float:
    try:
        scale = parse_number(text or "1")
    except ValueError:
        scale = math.nan
    if not scale or not math.isfinite(scale):
        raise ValueError(f'has the scale "{text}", which must be a number other than zero.')
    return scale
