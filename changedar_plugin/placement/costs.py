"""What it costs to meter each bus, and which buses cannot be metered."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..grid.network import Grid
from ..grid.sensors import Elements
from ..tables.numerals import is_ambiguous, parse_number
from ..tables.table import open_records

EVERY_OTHER_BUS = "*"
EXCLUDED = ("no", "never", "excluded")


def load_costs(path: Path, grid: Grid, encoding: str | None = None) -> dict[str, float]:
    """By bus, and under `EVERY_OTHER_BUS` if the file has that row. Infinite where excluded."""
    table, records = open_records(path, ("bus", "cost"), encoding, {"index": "bus", "name": "bus"})
    elements, costs, lines = Elements(grid), dict[str, float](), dict[str, int]()
    for line, record in records:
        try:
            name = record["bus"].removeprefix("'")
            bus = name if name == EVERY_OTHER_BUS else _bus(name, elements)
            if bus in lines:
                raise ValueError(f'"{name}" is already on line {lines[bus]}.')
            costs[bus], lines[bus] = _cost(record["cost"]), line
        except ValueError as error:
            raise InputError(f"{table.place(line)}: {error}") from None
    if not costs:
        raise InputError(f"{path}: there are no costs below the header.")
    return costs


def excluded_buses(options: Sequence[str], grid: Grid) -> dict[str, float]:
    """Each option is one bus, or several between commas."""
    elements, names = Elements(grid), {element.name for element in grid.elements}
    parts = [part for text in options for part in ([text] if text in names else text.split(","))]
    try:
        return {_bus(part.strip(), elements): math.inf for part in parts if part.strip()}
    except ValueError as error:
        raise InputError(f"--exclude: {error}") from None


def _bus(text: str, elements: Elements) -> str:
    index = text[len("bus:") :].strip() if text.lower().startswith("bus:") else text
    if not index:
        raise ValueError("the bus is missing.")
    try:
        return elements.find({"element": "bus", "index": index}).key
    except ValueError as error:
        # Unlike the sensor map, this has no column for names.
        raise ValueError(f"this meter {error}".partition(" If that is its name")[0]) from None


def _cost(text: str) -> float:
    if text.lower() in EXCLUDED:
        return math.inf
    if is_ambiguous(text):
        digits = text.replace(",", "").replace(".", "")
        raise ValueError(
            f'the cost "{text}" could be a fraction or thousands. Write {text}0 or {digits}.'
        )
    try:
        cost = parse_number(text)
    except ValueError:
        cost = math.nan
    if not 1e-9 < cost < 1e15:
        raise ValueError(f'the cost "{text}" must be a number above zero, or "no" to exclude it.')
    return cost
