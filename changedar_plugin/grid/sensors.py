"""The sensor map: which historian tag measures what, and where."""

import math
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from .. import limits
from ..errors import InputError, suggestion
from ..tables.numerals import is_ambiguous, parse_number
from ..tables.table import open_records
from .network import NOUNS, SIDES, Element, Grid
from .quantities import Kind, parse_quantity

REQUIRED_COLUMNS = ("tag", "element", "quantity")
OWN_COLUMNS = (*REQUIRED_COLUMNS, "index", "unit", "scale")
SPELLINGS = {"tagname": "tag", "tag name": "tag", "tag_name": "tag", "element_type": "element"}
FLAGS = dict.fromkeys(["yes", "y", "true", "1", "x"], True)
FLAGS |= dict.fromkeys(["no", "n", "false", "0"], False)
TABLES = {noun.lower(): table for table, noun in NOUNS.items()}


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

    def site(self, grid: Grid) -> str:
        """The bus or node at which it stands."""
        element = grid[self.element]
        if not element.ends:
            return element.key
        sides = SIDES.get(element.table, ("from", "to"))
        return element.ends[sides.index(self.side) if self.side else 0]

    @property
    def kind(self) -> Kind:
        return parse_quantity(self.quantity).kind

    @property
    def side(self) -> str:
        return parse_quantity(self.quantity).side

    @property
    def shown_unit(self) -> str:
        return self.unit or parse_quantity(self.quantity).unit


def load_sensors(path: Path, grid: Grid, encoding: str | None = None) -> list[Sensor]:
    """Read the map from a CSV file, or from the sheet of a workbook that has its columns."""
    table, records = open_records(path, REQUIRED_COLUMNS, encoding, SPELLINGS)
    elements = Elements(grid)
    sensors: list[Sensor] = []
    lines: dict[str, int] = {}
    unused = 0
    for line, cells in records:
        # An apostrophe keeps a spreadsheet from making a number or a date of a cell.
        record = {column: text.removeprefix("'") for column, text in cells.items()}
        tag = record["tag"]
        if FLAGS.get(record.get("use", "").lower()) is False:
            unused += 1
            continue
        if not tag:
            raise InputError(f"{table.place(line)}: the tag is empty.")
        if len(sensors) == limits.SENSORS:
            raise InputError(f"{table.place(line)}: over {limits.SENSORS:,} sensors.")
        try:
            if tag in lines:
                raise ValueError(f"is already on line {lines[tag]}.")
            sensors.append(_sensor(record, elements.find(record), table.separator))
        except ValueError as error:
            raise InputError(f'{table.place(line)}: tag "{tag}" {error}') from None
        lines[tag] = line
    if unused and not sensors:
        raise InputError(f'{path}: every row has "no" under use.')
    if not sensors:
        raise InputError(f"{path}: there are no sensors below the header.")
    return sensors


def _sensor(record: dict[str, str], element: Element, separator: str) -> Sensor:
    quantity = record["quantity"].lower()
    if not quantity:
        raise ValueError("has no quantity.")
    side = parse_quantity(quantity).side
    if side and side not in SIDES.get("line" if element.table == "edge" else element.table, ()):
        raise ValueError(f'measures {quantity}, but a {element.noun} has no "{side}" side.')
    unit, scale = record.get("unit", ""), _scale(record.get("scale") or "1", separator)
    extra = tuple(pair for pair in record.items() if all(pair) and pair[0] not in OWN_COLUMNS)
    for column in ("use", "held"):
        if (text := record.get(column)) and text.lower() not in FLAGS:
            raise ValueError(f'has "{text}" under {column}, which must be yes, no or empty.')
    held = FLAGS.get(record.get("held", "").lower(), False)
    return Sensor(record["tag"], element.key, quantity, unit, scale, held, extra)


class Elements:
    """Finds the element that a row means: by its index, or failing that by its name."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._tables = {element.table for element in grid.elements}
        self._named: dict[tuple[str, str], list[Element]] = defaultdict(list)
        for element in grid.elements:
            self._named[element.table, folded(element.name)].append(element)

    def find(self, record: dict[str, str]) -> Element:
        table, _, index = record["element"].partition(":")
        table, index = table.strip().lower(), index.strip() or record.get("index", "")
        table = TABLES.get(table, table)
        if table not in self._tables:
            tables = sorted(self._tables)
            raise ValueError(
                f'is on a "{table}", but {self._grid.source} has only: {", ".join(tables)}.'
                + suggestion(table, tables)
            )
        if table != "node" and (whole := re.fullmatch(r"0*([0-9]+)(?:[.,]0{1,2})?", index)):
            index = whole[1]
        if f"{table}:{index}" in self._grid:
            return self._grid[f"{table}:{index}"]
        # A number under `index` is never a name: buses are often named one higher than their index.
        if index.isdecimal() and table != "node":
            raise self._no_such_index(table, index)
        if name := index or record.get("name"):
            return self._by_name(table, name)
        raise ValueError(f'is on a {table}, but has nothing under "index" or "name".')

    def _by_name(self, table: str, name: str) -> Element:
        alike = self._named.get((table, folded(name)), [])
        found = [element for element in alike if element.name == name] or alike
        if len(found) > 1:
            raise ValueError(
                f'is on {table} "{name}", but {len(found)} have that name in {self._grid.source}. '
                f"Give its index: {', '.join(element.index for element in found[:5])}."
            )
        if not found:
            names = {e.name.lower(): e.name for e in self._grid.elements if e.table == table}
            near = get_close_matches(name.lower(), names, n=1)
            raise ValueError(
                f'is on {table} "{name}", which is not in {self._grid.source}.'
                + (f' Did you mean "{names[near[0]]}"?' if near else "")
            )
        return found[0]

    def _no_such_index(self, table: str, index: str) -> ValueError:
        numbers = sorted(int(e.index) for e in self._grid.elements if e.table == table)
        gaps = " with gaps" if numbers[-1] - numbers[0] >= len(numbers) else ""
        named = (table, index) in self._named
        return ValueError(
            f"is on {table} {index}, but {self._grid.source} has "
            f"{table} indices {numbers[0]}–{numbers[-1]}{gaps}."
            + (' If that is its name, put it in a column "name".' if named else "")
        )


def folded(name: str) -> str:
    """A name without what the eye passes over: letter case, spacing, and how accents are coded."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("'").split())


def _scale(text: str, separator: str) -> float:
    # Where semicolons part the cells, the comma is the decimal mark, and 1.000 may be a thousand.
    grouping = r"\..*0$" if separator == ";" else ","
    if is_ambiguous(text) and re.search(grouping, text):
        digits = re.sub("[.,]", "", text)
        raise ValueError(
            f'has the scale "{text}", which could be a fraction or thousands. '
            f"Write {text}0 or {digits}."
        )
    try:
        scale = parse_number(text, "," if is_ambiguous(text) and "," in text else None)
    except ValueError:
        scale = math.nan
    if not scale or not math.isfinite(scale):
        raise ValueError(f'has the scale "{text}", which must be a number other than zero.')
    return scale
