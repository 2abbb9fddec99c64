"""pandapower's Excel and SQLite exports, read as plain data.

Both hold one table for each of the network's, a `parameters` table and a `dtypes` table.
pandapower's own loaders decode objects in their cells; here a cell stays a number or text.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ... import limits
from ...errors import InputError
from ...tables.workbooks import Workbook
from .pandapower_json import SETTINGS

Sheet = tuple[str, Sequence[Any], Iterable[Sequence[Any]]]  # name, header, rows
FLAGS = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}


def read_workbook(path: Path, book: Workbook) -> dict[str, Any]:
    def sheets() -> Iterator[Sheet]:
        for name in filter(_is_needed, book.sheets):
            rows = (values for _, values in book.rows(name))
            yield name, next(rows, ()), rows

    return _tables(path, sheets())


def read_database(path: Path) -> dict[str, Any]:
    def sheets(database: sqlite3.Connection) -> Iterator[Sheet]:
        # Views, virtual tables and computed columns would run SQL that the file brings along.
        stored = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
        plain = "SELECT name FROM pragma_table_xinfo(?) WHERE hidden = 0"
        for (name,) in database.execute(stored).fetchall():
            if _is_needed(name):
                header = [column for (column,) in database.execute(plain, [name])]
                columns = ", ".join(map(_quoted, header))
                yield name, header, database.execute(f"SELECT {columns} FROM {_quoted(name)}")

    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            return _tables(path, sheets(database))
    except (sqlite3.Error, UnicodeError) as error:
        raise InputError(f"{path}: the SQLite database cannot be read ({error}).") from None


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _is_needed(name: Any) -> bool:
    return (
        isinstance(name, str)
        and not name.startswith(("res_", "_"))
        and not name.endswith(("_std_types", "_profiles"))
    )


def _tables(path: Path, sheets: Iterable[Sheet]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    room = limits.TOPOLOGY_VALUES
    for name, header, rows in sheets:
        width = len(header)
        if not width:
            continue
        cells = [(*row, *[None] * width)[:width] for row in islice(rows, room // width + 1)]
        room -= len(cells) * width
        if room < 0:
            raise InputError(f"{path}: more than {limits.TOPOLOGY_VALUES:,} values.")
        table = pd.DataFrame(cells, columns=range(width), dtype=object).set_index(0)
        table.columns, table.index.name = [str(column) for column in header[1:]], None
        tables[name] = table.loc[:, ~table.columns.duplicated()]
    if "bus" not in tables:
        raise InputError(f"{path}: this is not a pandapower network; it has no bus table.")
    described = tables.pop("dtypes", pd.DataFrame()).reindex(columns=["element", "column", "dtype"])
    kinds = {(name, column): str(kind) for name, column, kind in described.to_numpy()}
    parameters = tables.pop("parameters", pd.DataFrame())
    for name, table in tables.items():
        columns = {c: _typed(table[c], kinds.get((name, c), "").lower()) for c in table.columns}
        tables[name] = pd.DataFrame(columns, index=table.index)
    return tables | _settings(parameters)


def _typed(column: pd.Series, kind: str) -> pd.Series:
    """Give a column back its type. One that does not fit stays as it is, for the reader to name."""
    present = column.dropna()
    if kind.startswith("bool"):
        flags = column.map(lambda cell: FLAGS.get(str(cell).strip().lower(), cell))
        if set(flags.dropna()) <= {True, False}:
            return flags.astype(bool if len(present) == len(column) else "boolean")
    elif kind.startswith(("float", "int", "uint")) or (not kind and len(present)):
        numbers = pd.to_numeric(column, errors="coerce")
        if numbers.count() == len(present) and (kind or column.name != "name"):
            return numbers.astype(float) if kind.startswith("float") else numbers
    return column


def _settings(parameters: pd.DataFrame) -> dict[str, Any]:
    if list(parameters.columns) == ["parameter"]:  # before version 2.1, one row for each
        values = parameters["parameter"].to_dict()
    else:
        values = parameters.iloc[0].to_dict() if len(parameters) else {}
    return {
        name: values[name] for name in SETTINGS if isinstance(values.get(name), str | int | float)
    }
