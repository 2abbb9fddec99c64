"""Some rows of a file, and what their cells look like."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, zip_longest
from typing import Literal

from ...tables.numerals import numeral
from ...tables.table import Table, clean
from ...tables.timestamps import any_time

HEAD_ROWS, HEAD_CELLS, SPREAD_ROWS = 200, 500_000, 4_000
CELLS_LOOKED_AT = 25
CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?(?: ?z| ?[+-][\d:]+)?", re.I)
SMALL_NUMBER = re.compile(r"-?\d{1,4}(?:[.,]\d+)?")
# A "date" has no time of day, an "instant" is a time as a number, and a "stamp" is one as text.
Look = Literal["empty", "text", "number", "instant", "clock", "date", "stamp"]
NUMBERS: tuple[Look, ...] = ("number", "instant")


def look_of(text: str) -> Look:
    if not text:
        return "empty"
    if SMALL_NUMBER.fullmatch(text):  # as most cells are
        return "number"
    if CLOCK.fullmatch(text):
        return "clock"
    time = any_time(text)
    if time and not re.fullmatch(r"[\d]+(?:[.,]\d+)?", text):
        return "stamp" if time.hour or time.minute or time.second else "date"
    return "instant" if time else "number" if numeral(text) else "text"


class Sample:
    def __init__(self, rows: Iterable[list[str]], width: int) -> None:
        columns = list(zip_longest(*rows, fillvalue=""))[:width]
        self._columns = columns + [("",) * len(columns[0] if columns else ())] * (
            width - len(columns)
        )

    def __getitem__(self, cell: int) -> list[str]:
        return list(map(clean, self._columns[cell]))

    def look(self, cell: int, most: int = CELLS_LOOKED_AT) -> Look:
        """That of most of the column's different cells. Text may stand in for any of them."""
        texts = list(filter(str.strip, dict.fromkeys(self._columns[cell])))
        looks = Counter(look_of(clean(text)) for text in texts[:: len(texts) // most + 1])
        if looks["stamp"]:
            looks["stamp"] += looks.pop("date", 0)  # midnight
        if looks["number"]:
            looks["number"] += looks.pop("instant", 0) * (looks["number"] > 1)
        return max(+looks, key=lambda look: (looks[look], look != "text"), default="empty")


def head(table: Table, width: int) -> Sample:
    rows = islice(table.rows(), min(HEAD_ROWS, HEAD_CELLS // max(width, 1) + 2))
    return Sample((table.cells(row) for _, row in rows), width)


def rows_where(table: Table, is_wanted: Callable[[list[str]], bool]) -> Iterator[list[str]]:
    return filter(is_wanted, (table.cells(row) for _, row in table.rows()))


def spread(table: Table, width: int, is_wanted: Callable[[list[str]], bool]) -> Sample:
    """From all over the file, which may be sorted by tag."""
    kept: list[list[str]] = []
    stride = 1
    for number, (_, row) in enumerate(table.rows()):
        # Scattered, since every n-th row could be the same tag's.
        if number * 2654435761 % 2**32 < 2**32 // stride and is_wanted(cells := table.cells(row)):
            kept.append(cells)
            if len(kept) == SPREAD_ROWS:
                kept, stride = kept[::2], 2 * stride
    return Sample(kept, width)
