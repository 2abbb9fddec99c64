"""The cells of an Excel workbook. Formulas are not computed; their saved results are read."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError
from .decoding import read_bytes, too_large

Rows = Iterator[tuple[int, tuple[Any, ...]]]
SHEET_ROWS = 2**20


class Workbook:
    def __init__(self, path: Path) -> None:
        import openpyxl  # slow to import, and seldom needed

        self._path, self._cells = path, 0
        content = io.BytesIO(read_bytes(path, limits.WORKBOOK_BYTES))
        with self._reading():
            parts = zipfile.ZipFile(content).infolist()
            if not any(part.filename.startswith("xl/") for part in parts):
                raise InputError(
                    f"{path}: this is a zip archive, but no Excel workbook. Unpack it, or save "
                    "it as .xlsx or CSV."
                )
            if sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES:
                raise too_large(path, limits.WORKBOOK_BYTES)
            book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
            # The sheet that was open when the file was saved comes first.
            sheets = sorted(book.worksheets, key=lambda sheet: sheet is not book.active)
        self._sheets = {sheet.title: sheet for sheet in sheets}

    @property
    def sheets(self) -> list[str]:
        return list(self._sheets)

    def rows(self, sheet: str) -> Rows:
        """The number and the values of each row that is not blank."""
        self._sheets[sheet].reset_dimensions()  # some programs write a wrong size
        rows = self._sheets[sheet].iter_rows(values_only=True)
        for number in range(1, SHEET_ROWS + 1):
            with self._reading():
                row = next(rows, None)
            if row is None:
                return
            self._cells += len(row)
            if self._cells > limits.TOPOLOGY_VALUES:
                raise InputError(f"{self._path}: more than {limits.TOPOLOGY_VALUES:,} cells.")
            if any(cell is not None for cell in row):
                yield number, tuple(row)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise InputError(f"{self._path}: the workbook is damaged ({error}).") from None
