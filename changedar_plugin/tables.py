"""The one place where users' text files are opened, decoded and split into cells."""

import codecs
import csv
import gzip
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .errors import InputError, suggestion

GZIP_MARK = b"\x1f\x8b"


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a text file, gzipped or not. Failures while it is read become an `InputError`."""
    try:
        with path.open("rb") as raw:
            opener = gzip.open if raw.read(2) == GZIP_MARK else open
        with opener(path, "rt", encoding="utf-8-sig", newline="") as text:
            yield text
    except UnicodeDecodeError:
        raise InputError(f"{path}: this is not UTF-8 text. Save it as UTF-8.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error}).") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path) -> str:
    with open_text(path) as text:
        return text.read()


def read_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row that is not blank, the header first."""
    with open_text(path) as text:
        reader = csv.reader(text, strict=True)
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{path} line {reader.line_num}: {error}.") from None


def read_records(path: Path, required: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """The line number and trimmed cells of each row, by lower-case column name."""
    rows = read_rows(path)
    line, header = next(rows, (1, []))
    columns = [name.strip().lower() for name in header]
    for name in required:
        if name not in columns:
            raise InputError(
                f'{path} line {line}: there is no column "{name}"; the header must hold '
                f"{', '.join(required)}."
                + suggestion(name, set(columns) - set(required)).replace("Did you mean", "Is it")
            )
    for name in filter(None, columns):
        if columns.count(name) > 1:
            raise InputError(f'{path} line {line}: the column "{name}" is there twice.')
    for line, cells in rows:
        if any(cell.strip() for cell in cells[len(columns) :]):
            raise InputError(
                f"{path} line {line}: {len(cells)} cells under a header of {len(columns)}. "
                "Put quotes around text that holds a comma."
            )
        padded = cells + [""] * len(columns)
        yield line, {name: cell.strip() for name, cell in zip(columns, padded, strict=False)}


def parse_number(text: str) -> float:
    """A number with a decimal point or a decimal comma."""
    return float(text.replace(",", "."))


def parse_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not a text encoding like cp1252 or cp1251') from None
    return codecs.lookup(name).name
