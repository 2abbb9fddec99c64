"""Which row of a file is its header, and what each column holds, where names do not tell."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice, pairwise
from typing import TypeVar

from ...errors import InputError
from ...tables.numerals import numeral
from ...tables.table import Table, clean, header_names
from .header import Header, Stamp
from .quality_column import MOST_CODES, find_quality
from .sample import HEAD_ROWS, NUMBERS, Sample, look_of, rows_where, spread
from .series import Matcher

CELLS_FOR_A_TIME = 20  # a row of readings has its time among so many of its first cells
MOST_LONG_COLUMNS = 100
VALUE_WORDS = re.compile(
    r"val(?:ue|or|eur)|\bval\b|wert|waarde|warto|verdi|värde|hodnota|значен|值", re.IGNORECASE
)
MILLISECONDS = re.compile(r"milli|(?<![a-z])ms(?:ec)?(?![a-z])", re.IGNORECASE)
T = TypeVar("T")


def has_time(cells: Sequence[str], matcher: Matcher) -> bool:
    texts = (text for text in map(clean, cells[:CELLS_FOR_A_TIME]) if not matcher.is_tag(text))
    # A short whole number is more likely the name of a register than a spreadsheet's midnight.
    texts = (text for text in texts if not (text.isdecimal() and len(text) < 8))
    return any(look_of(text) in ("stamp", "date", "instant") for text in texts)


def find_header(table: Table, matcher: Matcher) -> None:
    """The fullest row without a time, above rows that have one. The table may lack it."""
    top = [(row, has_time(row.cells, matcher)) for row in table.top()]
    shapes = Counter(
        (r.sheet, r.separator, len(r.cells)) for r, timed in top if timed and r.cells[1:]
    )
    if not shapes:
        return
    (((sheet, separator, width), _),) = shapes.most_common(1)
    top = [(row, timed) for row, timed in top if (row.sheet, row.separator) == (sheet, separator)]
    readings = [row for row, timed in top if timed and len(row.cells) == width]

    def fullness(cells: list[str]) -> int:
        names = list(filter(None, header_names(cells)))
        # Above a time and a value for each tag, a row of tags is half empty.
        has_tags = 2 * len(names) >= width and any(map(matcher.knows, names))
        return len(names) * (3 if has_tags else 1)

    above = [
        row
        for row, timed in top
        if not timed and row.line < readings[-1].line and 2 * len(row.cells) > width
    ]
    first, names = readings[0], [f"column {number + 1}" for number in range(width)]
    unnamed = first._replace(line=first.line - 1, cells=names)
    table.take_header(max(above, key=lambda row: fullness(row.cells), default=unnamed))


def find_stamps(header: Header, sample: Sample, matcher: Matcher) -> list[Stamp]:
    """The columns that hold times. Numbers count if they are named so, or nothing else does."""
    looks = {
        cell: sample.look(cell, 3) if matcher.is_tag(name) else sample.look(cell)
        for cell, name in enumerate(header.names)
        if cell not in header.keys
    }
    dates = [cell for cell, look in looks.items() if look == "date"]
    stamps = [Stamp(cell) for cell, look in looks.items() if look == "stamp"]
    for clock in (cell for cell, look in looks.items() if look == "clock" and dates):
        stamps.append(Stamp(clock, min(dates, key=lambda date: abs(date - clock))))
    numbers = [
        Stamp(cell)
        for cell, look in looks.items()
        if look == "instant" and not matcher.knows(header.names[cell]) and cell != header.value
    ]
    stamps += [stamp for stamp in numbers if stamp.time == header.named_time]
    # A date beside a time of day belongs to it, unless values lie between: it may be midnight.
    apart = (
        d for d in dates if all(abs(d - stamp.time) > 1 and d != stamp.date for stamp in stamps)
    )
    stamps += [Stamp(date) for date in apart if not stamps or len(set(sample[date]) - {""}) > 1]
    if not stamps or stamps[0] in numbers:
        ordered = [s for s in numbers if _is_ordered(sample[s.time]) or s.time == header.named_time]
        stamps = ordered or numbers
    return sorted(stamps)


def choose_stamp(place: str, header: Header, sample: Sample, stamps: list[Stamp]) -> Stamp:
    """Of several for all the columns."""
    stamps = _narrowed(stamps, lambda stamp: stamp.time == header.named_time)
    stamps = _narrowed(stamps, lambda stamp: len(set(sample[stamp.time])) > 1)
    stamps = _narrowed(stamps, lambda stamp: "utc" in header.names[stamp.time].lower())
    if len({tuple(sample[stamp.time]) for stamp in stamps}) > 1:
        raise _ambiguous(place, header, [stamp.time for stamp in stamps], "time", "time_column")
    return stamps[0]


def find_long_columns(table: Table, header: Header, sample: Sample, matcher: Matcher) -> None:
    """Settle the header's label, value and qualities, if a column holds the sensors' tags."""
    width, free = len(header.names), header.free_cells()
    if width > MOST_LONG_COLUMNS:
        return
    if header.label is None or not any(map(matcher.knows, sample[header.label])):
        rows = rows_where(table, lambda cells: any(matcher.knows(clean(text)) for text in cells))
        tagged = Sample(islice(rows, HEAD_ROWS), width)
        others = [*([] if header.label is None else [header.label]), *header.tags, *free]
        counts = {cell: sum(map(matcher.knows, set(tagged[cell]))) for cell in others}
        if not any(counts.values()):
            return
        header.label = max(counts, key=counts.__getitem__)
    label, free = header.label, header.free_cells()
    if free:
        sample = spread(
            table, width, lambda cells: len(cells) > label and matcher.knows(clean(cells[label]))
        )
    if header.value is None:
        header.value = _find_value(table.place(table.header_line), header, sample, label)
    find_qualities(header, sample, sample[label], header.free_cells(), matcher)


def find_qualities(
    header: Header, sample: Sample, tags: list[str], cells: list[int], matcher: Matcher
) -> None:
    """Among these cells, unless the settings say where the quality is."""
    readings = matcher.readings
    for quality in header.qualities:
        codes = sample[quality.cell]  # in OPC, 1 is bad; as the commonest code it is a flag
        if 2 * codes.count("1") > len(codes) and not readings.good_quality:
            quality.usual = "1"
    for cell in cells if readings.quality_field is None else ():
        found = find_quality(cell, header.names[cell], sample[cell], tags, readings.good_quality)
        header.qualities += [found] if found else []


def _find_value(place: str, header: Header, sample: Sample, label: int) -> int | None:
    tags, times = sample[label], sample[header.stamp.time]
    cells = [cell for cell in header.free_cells() if sample.look(cell) in NUMBERS]

    def follows(cell: int, keys: list[str]) -> bool:
        """It is settled by the keys, though they repeat."""
        return len(set(zip(keys, sample[cell], strict=True))) == len(set(keys)) < len(keys)

    def is_code(cell: int) -> bool:
        return len(codes := set(sample[cell])) <= MOST_CODES and "".join(codes).isdecimal()

    cells = _narrowed(cells, lambda cell: not MILLISECONDS.search(header.names[cell]))
    cells = _narrowed(cells, lambda cell: not follows(cell, times) and not follows(cell, tags))
    cells = _narrowed(cells, lambda cell: not is_code(cell))
    cells = _narrowed(cells, lambda cell: not _is_ordered(sample[cell]))  # the row's number
    cells = _narrowed(cells, lambda cell: bool(VALUE_WORDS.search(header.names[cell])))
    if len(cells) > 1:
        raise _ambiguous(place, header, cells, "value", "field")
    return cells[0] if cells else None


def _is_ordered(texts: list[str]) -> bool:
    """Whether unsigned numbers nearly always rise, or nearly always fall."""
    keys = [(len(re.split("[.,]", text)[0]), text) for text in texts if numeral(text)]
    rises = [after > before for before, after in pairwise(keys) if after != before]
    return min(sum(rises), len(rises) - sum(rises)) <= len(rises) // 10


def _narrowed(choices: list[T], is_likely: Callable[[T], bool]) -> list[T]:
    return list(filter(is_likely, choices)) or choices


def _ambiguous(place: str, header: Header, cells: list[int], what: str, key: str) -> InputError:
    names = " or ".join(f'"{header.names[cell]}"' for cell in cells[:5])
    return InputError(f"{place}: the {what} could be in {names}. Set readings.{key} to one.")
