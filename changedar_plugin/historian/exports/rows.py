"""A file's rows in batches, each under one header and with one column of times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import compress, islice
from pathlib import Path

from ... import limits
from ...arrays import Flags
from ...errors import InputError, suggestion
from ...tables.decoding import Progress, no_progress
from ...tables.numerals import numeral
from ...tables.table import Row, Table, header_names
from . import content, sample
from .header import Header, Stamp, may_be_header
from .quality_column import NAMES, Quality
from .series import Matcher
from .tag_columns import TagColumns, find_tag_columns, is_header, own_times

BATCH_CELLS = 100_000
BATCH_CHARACTERS = 2**22
LONGEST_NOTE = 2**12  # characters; the cells of a longer line are counted as they are read
FLUX_ANNOTATIONS = ("#group", "#datatype", "#default")


@dataclass
class Batch:
    header: Header
    header_line: int
    column: int = 0  # tells the columns of times apart
    lines: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    def keep(self, chosen: Flags) -> None:
        if not chosen.all():
            self.lines, self.rows = (
                list(compress(self.lines, chosen)),
                list(compress(self.rows, chosen)),
            )


class Rows:
    """`header` is the first one. Where each tag has several columns, they are made long rows."""

    def __init__(self, path: Path, matcher: Matcher) -> None:
        self._matcher, readings = matcher, matcher.readings
        self._header_of = lru_cache(16)(lambda names: Header(list(names), matcher))
        self.table = table = Table(path, self._fit, limits.READINGS_BYTES, readings.encoding)
        if self._fit(table.header) < 1:
            content.find_header(table, matcher)
        self.header = Header(table.header, matcher)
        self._by_tag = self._settle(self.header)
        self.zone = self.header.zone
        self.qualities: list[Quality] = [own.quality for own in self._by_tag if own.quality]
        if self._by_tag:
            self.header = Header.of_long_rows(matcher)
        else:
            self.qualities = self._checked(self.header, table.header_line).qualities

    def _fit(self, names: list[str]) -> float:
        fit = self._header_of(tuple(names)).fit
        return 0 if 0 < fit < 1 and content.has_time(names, self._matcher) else fit

    def _settle(self, header: Header) -> list[TagColumns]:
        """Correct by their content what the names say of the columns."""
        table, matcher, wanted = self.table, self._matcher, self._matcher.readings.time_column
        place, top = table.place(table.header_line), sample.head(table, len(header.names) + 1)
        if not top[0]:
            raise InputError(f"{table.path}: there are no readings below the header.")
        if wanted and not header.has_wanted_time:
            raise InputError(
                f'{place}: there is no column "{wanted}", which readings.time_column names.'
                + suggestion(wanted, header.names)
            )
        stamps = content.find_stamps(header, top, matcher)
        may_pair = len(stamps) > 1 and not header.keys and not wanted
        paired = own_times(header, top, stamps, matcher) if may_pair else []
        if paired and (by_tag := find_tag_columns(header, top, paired, matcher)):
            header.take_time(by_tag[0].stamp)
            return by_tag
        if stamps and (not wanted or header.stamp.time in dict(stamps)):
            header.take_time(content.choose_stamp(place, header, top, stamps))
        if not header.keys:
            by_tag = find_tag_columns(header, top, [header.stamp], matcher)
            known = set(header.values)
            if any(own.quality or own.value not in known for own in by_tag):
                return by_tag
        if not header.values or (header.label is not None and header.field is None):
            content.find_long_columns(table, header, top, matcher)
            header.assign()
        elif not header.keys:
            content.find_qualities(header, top, [], _row_quality(header), matcher)
        return []

    def _checked(self, header: Header, line: int) -> Header:
        place, tag = self.table.place(line), self._matcher.sensors[0].tag
        if header.twice:
            raise InputError(f'{place}: the column "{header.twice}" is there twice.')
        if header.named_time is None and not header.fit:
            raise InputError(
                f'{place}: there is no column "time", nor one that holds times like '
                "2026-03-02T14:30:00Z."
            )
        if not header.values:
            raise InputError(
                f'{place}: no column is a sensor\'s tag, like "{tag}", and none holds such tags '
                "beside their values. Check the sensor map, or name the columns in "
                "readings.tag_key and readings.field."
            )
        return header

    def batches(self, progress: Progress = no_progress) -> Iterator[Batch]:
        return self._batches_by_tag(progress) if self._by_tag else self._batches(progress)

    def _batches(self, progress: Progress) -> Iterator[Batch]:
        separator, batch = self.table.separator, Batch(self.header, self.table.header_line)
        sensors = 0 if self.header.keys else len(self._matcher.sensors)
        header, characters, has_begun = None, 0, False
        for line, row in self.table.rows(progress):
            if header is not batch.header:
                header, has_begun = batch.header, False
                lead = max(header.stamp.time, header.stamp.date or 0) + 1
                most = BATCH_CELLS // max(header.width, sensors) + 1
            cells = row.split(separator, lead) if isinstance(row, str) else row
            time = header.stamp.of(cells) if len(cells) >= lead else ""
            if isinstance(row, str):
                is_short = len(row) < LONGEST_NOTE and row.count(separator) + 1 < header.width
            else:
                is_short = len(row) < header.width
            if is_short or not time[:1].isdigit():
                cells = self.table.cells(row)
                if other := self._new_header(line, cells):
                    yield from [batch] if batch.rows else []
                    batch, characters = Batch(other, line), 0
                    continue
                if cells[0] in FLUX_ANNOTATIONS:
                    continue
                # A note may hold a time; a time alone is a row that is cut short.
                if not any(map(numeral, cells)) and ((is_short and cells[1:]) or ":" not in time):
                    if not has_begun and sample.look_of(time.strip()) in ("empty", "text"):
                        continue  # a row of units
                    time = " ".join(filter(None, cells))  # a closing note
            has_begun = True
            batch.lines.append(line)
            batch.times.append(time)
            batch.rows.append(row)
            characters += len(row) if isinstance(row, str) else sum(map(len, row))
            if len(batch.rows) >= most or characters >= BATCH_CHARACTERS:
                yield batch
                batch, characters = Batch(header, batch.header_line), 0
        yield from [batch] if batch.rows else []

    def _new_header(self, line: int, cells: list[str]) -> Header | None:
        """A Flux export has a header for each kind of table, and joined files repeat theirs."""
        names = header_names(cells)
        if names == self.header.names:
            return self.header
        first = self.header.names[self.header.stamp.time]
        if not (may_be_header(names) or (first and first in names)) or not any(names[1:]):
            return None
        if content.has_time(names, self._matcher):  # a note, as "Date" and that of the export
            return None
        header: Header = self._header_of(tuple(names))
        if header.named_time is None and first in names:
            header.take_time(Stamp(names.index(first)))
        if bool(header.keys) != bool(self.header.keys):
            raise self._other_header(line)
        return self._checked(header, line)

    def _other_header(self, line: int) -> InputError:
        return InputError(
            f"{self.table.place(line)}: this header is of another kind than the first. "
            "Export one table to a file."
        )

    def _rows_by_tag(self, progress: Progress) -> Iterator[tuple[int, list[str]]]:
        table, width = self.table, len(self.table.header) + 1
        for line, row in table.rows(progress):
            cells = table.cells(row)
            if "".join(cells[width:]).strip():
                raise table.misfit(line, cells, width - 1)
            if any(map(numeral, cells)):
                yield line, cells + [""] * (width - len(cells))  # the shorter series have ended
            elif is_header(names := header_names(cells), self._matcher) and names != table.header:
                raise self._other_header(line)

    def _batches_by_tag(self, progress: Progress) -> Iterator[Batch]:
        rows, most = self._rows_by_tag(progress), 10 * BATCH_CELLS // len(self.table.header) + 1
        while part := list(islice(rows, most)):
            for column, own in enumerate(self._by_tag):
                if (batch := self._batch_of(own, column, part)).rows:
                    yield batch

    def _batch_of(
        self, own: TagColumns, column: int, rows: Sequence[tuple[int, list[str]]]
    ) -> Batch:
        batch = Batch(self.header, self.table.header_line, column)
        for line, cells in rows:
            is_good = own.quality is None or own.quality.accepts(cells[own.quality.cell])
            if cells[own.value].strip() or not is_good:
                batch.lines.append(line)
                batch.times.append(own.stamp.of(cells))
                batch.rows.append(["", own.tag, cells[own.value], "" if is_good else "bad"])
        return batch


def _row_quality(header: Header) -> list[int]:
    """In a wide file: the column, such as "Status", that may judge all the values of a row."""
    others = sorted(set(header.free_cells()) - set(header.values))
    cells = [c for c in others if header.names[c].isalpha() and NAMES.search(header.names[c])]
    return cells if len(cells) == 1 else []
