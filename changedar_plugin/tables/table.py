"""Users' tables, as text or as an Excel sheet: the header found, and rows split into cells."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, time
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from .. import limits
from ..errors import InputError, suggestion
from .decoding import (
    ZIP_MARK,
    Progress,
    first_bytes,
    no_progress,
    parse_encoding,
    read_text,
    text_chunks,
)
from .numerals import parse_number
from .workbooks import Workbook

__all__ = ["Table", "parse_encoding", "parse_number", "read_records", "read_text"]

SEPARATORS = ",;\t|"
BLANK = re.compile(rf'[{SEPARATORS}\s"]*+')
SHEET = ""  # the separator of a table that is not text
Row = str | list[str]  # a line without quotes is left whole, for those who can split it faster


class Line(NamedTuple):
    """One of a table's first lines, as one separator splits it."""

    line: int
    separator: str
    sheet: str
    cells: list[str]


class Table:
    """The header is the first row that `fit` rates at 1, or failing that the best of the first few.

    The separator is the one that makes it so.
    """

    def __init__(
        self,
        path: Path,
        fit: Callable[[list[str]], float],
        most: int = limits.TABLE_BYTES,
        encoding: str | None = None,
    ) -> None:
        self.path, self._most, self._encoding = path, most, encoding
        self._is_workbook = first_bytes(path, most).startswith(ZIP_MARK)
        self.header: list[str] = []
        self.header_line, self.separator, self._sheet = 1, ",", ""
        best = -1.0
        for row in self.top():
            names = header_names(row.cells)
            if any(names) and (rating := fit(names)) > best:
                best = rating
                self.take_header(row)
                if rating >= 1:
                    break
        if not self.header:
            raise InputError(f"{path}: the file is empty, or has no header near its top.")

    def take_header(self, row: Line) -> None:
        self.header_line, self.separator, self._sheet, cells = row
        self.header = header_names(cells)
        if len(self.header) > limits.COLUMNS:
            raise InputError(f"{self.place(self.header_line)}: over {limits.COLUMNS:,} columns.")

    def place(self, line: int) -> str:
        if self._is_workbook:
            return f'{self.path}, sheet "{self._sheet}" row {line}'
        return f"{self.path} line {line}"

    def top(self) -> Iterator[Line]:
        if self._is_workbook:
            book = Workbook(self.path)
            for sheet in book.sheets:
                for line, values in islice(book.rows(sheet), limits.LINES_ABOVE_HEADER + 1):
                    yield Line(line, SHEET, sheet, list(map(_cell_text, values)))
            return
        separators = SEPARATORS
        lines = (pair for pair in self._lines(no_progress) if pair[1].strip())
        for line, text in islice(lines, limits.LINES_ABOVE_HEADER + 1):
            if declared := re.match(r'"?sep=([^\w"])', text, re.IGNORECASE):
                separators = declared[1]
                continue
            if max(map(text.count, separators)) > limits.COLUMNS:
                raise InputError(f"{self.path} line {line}: over {limits.COLUMNS:,} columns.")
            splits = []
            for separator in separators:
                with suppress(csv.Error):
                    splits.append((separator, next(_reader(iter([text]), separator, False))))
            for separator, cells in sorted(splits, key=lambda split: -len(split[1])):
                yield Line(line, separator, "", cells)

    def _lines(self, progress: Progress) -> Iterator[tuple[int, str]]:
        line, blank = 1, 0
        for chunk in text_chunks(self.path, self._most, self._encoding, progress):
            lines = _split_lines(chunk)
            blank = blank + len(lines) if BLANK.fullmatch(chunk) else 0
            if blank > limits.BLANK_LINES:
                raise InputError(f"{self.path}: over {limits.BLANK_LINES:,} blank lines in a row.")
            yield from enumerate(lines, line)
            line += len(lines)

    def rows(self, progress: Progress = no_progress) -> Iterator[tuple[int, Row]]:
        """The line number and content of each row below the header, but for blank ones."""
        if self._is_workbook:
            for line, values in Workbook(self.path).rows(self._sheet):
                cells = list(map(_cell_text, values))
                if line > self.header_line and "".join(cells).strip():
                    yield line, cells + [""] * (len(self.header) - len(cells))
            return
        lines, blank = self._lines(progress), self.separator + " \t\xa0"
        for line, text in lines:
            if line <= self.header_line or not text.lstrip(blank):
                continue
            if text[0] == "#" and (text[1:2] in " #" or self.separator not in text):
                continue
            if len(text) > limits.COLUMNS and text.count(self.separator) > 2 * limits.COLUMNS:
                raise InputError(f"{self.place(line)}: over {limits.COLUMNS:,} columns.")
            if '"' not in text:
                yield line, text
            elif "".join(cells := self._quoted(line, text, lines)).strip():
                yield line, cells

    def _quoted(self, line: int, text: str, lines: Iterator[tuple[int, str]]) -> list[str]:
        if text.count('"') % 2 == 0:
            # The lenient reader allows a space between a closing quote and the separator.
            with suppress(csv.Error):
                return next(_reader(iter([text]), self.separator, False))
        following = ("\n" + more for _, more in islice(lines, limits.LINES_ABOVE_HEADER))
        try:
            return next(_reader(chain([text], following), self.separator, True))
        except csv.Error:
            raise InputError(
                f"{self.place(line)}: a quote is not closed, or a cell is far too long."
            ) from None

    def cells(self, row: Row) -> list[str]:
        return row.split(self.separator) if isinstance(row, str) else row

    def misfit(self, line: int, cells: list[str], columns: int) -> InputError:
        advice = (
            f'Put quotes around cells that hold "{self.separator}".'
            if len(cells) > columns and self.separator
            else "Is the row cut short, or a column's name missing?"
        )
        return InputError(
            f"{self.place(line)}: {len(cells)} cells under a header of {columns}. {advice}"
        )


def _split_lines(chunk: str) -> list[str]:
    if 0 <= chunk.find("\n") < 1000:
        return chunk.removesuffix("\n").split("\n")
    # `find` runs through a long line many times faster than `split`.
    lines, start = [], 0
    while start < len(chunk):
        end = chunk.find("\n", start) % (len(chunk) + 1)
        lines.append(chunk[start:end])
        start = end + 1
    return lines


def _reader(lines: Iterator[str], separator: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else str(value)


def clean(cell: str) -> str:
    """A cell without its padding, nor the marks that keep a spreadsheet from computing it."""
    text = cell.strip().strip("\u200b")
    if text.startswith(("'=", "'+", "'-", "'@")):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def header_names(cells: list[str]) -> list[str]:
    names = [clean(cell) for cell in cells]
    if names and names[0].startswith("# "):  # as NumPy writes a header
        names[0] = names[0][2:].strip()
    return names


def open_records(
    path: Path,
    required: Sequence[str],
    encoding: str | None = None,
    spellings: dict[str, str] | None = None,
) -> tuple[Table, Iterator[tuple[int, dict[str, str]]]]:
    """A table, and the line number and trimmed cells of each row by lower-case column name.

    `spellings` gives other names that a required column may have.
    """

    def columns_of(names: list[str]) -> list[str]:
        lowered = [name.lower() for name in names]
        others = {a: b for a, b in (spellings or {}).items() if b not in lowered}
        return [others.get(name, name) for name in lowered]

    def fit(names: list[str]) -> float:
        return len(set(required) & set(columns_of(names))) / len(required)

    table = Table(path, fit, encoding=encoding)
    columns, place = columns_of(table.header), table.place(table.header_line)
    for name in required:
        if name not in columns:
            raise InputError(
                f'{place}: there is no column "{name}"; the header must hold {", ".join(required)}.'
                + suggestion(name, set(columns) - set(required)).replace("Did you mean", "Is it")
            )
    seen = set()
    for name in filter(None, columns):
        if name in seen:
            raise InputError(f'{place}: the column "{name}" is there twice.')
        seen.add(name)

    def records() -> Iterator[tuple[int, dict[str, str]]]:
        for line, row in table.rows():
            cells = [clean(cell) for cell in table.cells(row)]
            if any(cells[len(columns) :]) and table.separator != SHEET:
                raise table.misfit(line, cells, len(columns))
            if cells[: len(columns)] != table.header:  # repeated where two files were joined
                yield line, dict(zip(columns, cells + [""] * len(columns), strict=False))

    return table, records()


def read_records(path: Path, required: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """The line number and trimmed cells of each row, by lower-case column name."""
    return open_records(path, required)[1]
