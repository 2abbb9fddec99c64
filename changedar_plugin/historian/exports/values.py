"""A file's readings as floats: the decimal mark, empty cells, and text among the numbers."""

import logging
import math
import re
import struct
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
import orjson

from ...arrays import Floats
from ...errors import InputError
from ...tables.numerals import decimal_mark, is_ambiguous, numeral, parse_number
from ...tables.rows_of_numbers import numbers_in
from ...tables.table import SEPARATORS, SHEET, Table, clean

EMPTY = -9e307  # no point at all; NaN is a point that holds text
EMPTY_WORDS = frozenset(["", "null", "nan", "-nan", "undefined", "none", "na", "n/a", "#n/a", "-"])
FLAGS = {"true": 1.0, "false": 0.0}
WITH_UNIT = re.compile(r"[-−]?\d[\d.,]*\s?(?:[µmkKMG]?(?:V|A|W|VA[rR]?|var|Hz)|pu|%|°[CF]?)")
MOST_WORDS = 100
LONG_ROW = 100  # cells
_EMPTY_TEXT = repr(EMPTY).encode()
log = logging.getLogger(__name__)


class Values:
    """Gives packed floats, each exactly what Python's `float` makes of the cell.

    `all_values` starts again from the top; it is used to look ahead for the decimal mark.
    """

    def __init__(
        self, table: Table, mark: str | None, all_values: Callable[[], Iterator[tuple[int, str]]]
    ) -> None:
        self._table, self._mark, self._all_values = table, mark, all_values
        self._words: Counter[str] = Counter()
        self._first_word_line = 0

    def plain(self, text: str, separator: str, count: int) -> bytes | None:
        """The fast way, for `count` cells that are all numbers or empty: they are nearly JSON."""
        has_comma = separator != "," and "," in text
        if self._table.separator == SHEET:
            mark = "."
        else:
            mark = self._decimal_mark() if has_comma or "." in text else "."
        if "." in text if mark == "," else has_comma:
            return None
        if separator != ",":
            text = text.replace(",", ".").replace(separator, ",")
        try:
            return struct.Struct(f"{count}d").pack(*orjson.loads(_json_array(text.encode())))
        except (ValueError, struct.error):
            return None

    def row(self, text: str, count: int) -> Floats | None:
        """The same, for a row of the table."""
        separator, mark = self._table.separator, self._mark
        if mark and count >= LONG_ROW and separator in SEPARATORS and separator != mark:
            numbers = numbers_in(text, separator, mark, count, EMPTY)
            if numbers is not None:
                return numbers
        return np.frombuffer(packed) if (packed := self.plain(text, separator, count)) else None

    def cells(self, lines: Sequence[int], texts: Sequence[str]) -> bytes:
        return (
            self.plain(";".join(texts), ";", len(texts))
            or np.array(list(map(self._cell, lines, texts)), float).tobytes()
        )

    def finish(self) -> None:
        if self._words:
            log.warning(
                "%s: text in place of a number is a missing reading (%d in all): %s.",
                self._table.place(self._first_word_line),
                self._words.total(),
                ", ".join(f'"{word}"' for word, _ in self._words.most_common(4) if word),
            )

    def _cell(self, line: int, cell: str) -> float:
        if (self._mark == "." or self._table.separator == SHEET) and "_" not in cell:
            try:
                number = float(cell)
                return number if number == number else EMPTY
            except ValueError:
                pass
        text = clean(cell)
        if text.lower() in EMPTY_WORDS:
            return EMPTY
        if plain := numeral(text):
            mark = self._decimal_mark()
            try:
                return parse_number(plain, mark)
            except ValueError:
                if decimal_mark(plain):
                    raise InputError(
                        f'{self._table.place(line)}: "{text}" does not have the decimal mark '
                        f'"{mark}", as the other numbers or readings.decimal do.'
                    ) from None
        if WITH_UNIT.fullmatch(text):
            raise InputError(
                f'{self._table.place(line)}: "{text}" has a unit, so it may be rounded or scaled. '
                'Export plain numbers; in Grafana, switch "Formatted data" off.'
            )
        if text.lower() in FLAGS:
            return FLAGS[text.lower()]
        word = text[:40] if text.isprintable() else ascii(text[:40])
        self._first_word_line = self._first_word_line or line
        self._words[word if word in self._words or len(self._words) < MOST_WORDS else ""] += 1
        return math.nan

    def _decimal_mark(self) -> str:
        self._mark = self._mark or self._look_for_mark()
        return self._mark

    def _look_for_mark(self) -> str:
        separator, doubtful = self._table.separator, None
        for line, cell in self._all_values():
            if not (text := numeral(cell)) or (separator == SHEET and "," not in text):
                continue
            if mark := decimal_mark(text):
                return mark
            if is_ambiguous(text):
                if separator == "," and "." in text:
                    return "."
                doubtful = doubtful or (line, text)
        if not doubtful:
            return "."
        # Semicolons go with decimal commas, and other separators with decimal points.
        line, text = doubtful
        usual = "," if separator == ";" else "."
        if usual in text:
            return usual
        raise InputError(
            f'{self._table.place(line)}: "{text}" could be a fraction or thousands, and no number '
            'in the file tells. Set readings.decimal to "." or ",".'
        )


def _json_array(cells: bytes) -> bytes:
    if len(cells) < 2000:
        filled = b"," + _EMPTY_TEXT + b","
        return b"[%b]" % (b",%b," % cells).replace(b",,", filled).replace(b",,", filled)[1:-1]
    # In a long row NumPy finds the empty cells several times faster.
    commas = np.frombuffer(cells, np.uint8) == ord(",")
    cuts = [0, *((commas[:-1] & commas[1:]).nonzero()[0] + 1).tolist(), len(cells)]
    parts = [cells[start:end] for start, end in pairwise(cuts)]
    parts[0] = b"[" + _EMPTY_TEXT * bool(commas[0]) + parts[0]
    parts[-1] += _EMPTY_TEXT * bool(commas[-1]) + b"]"
    return _EMPTY_TEXT.join(parts)
