"""What each column of a file of readings holds, judged by its name."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, tzinfo
from typing import NamedTuple

from ...times import parse_zone
from .quality_column import Quality
from .series import Matcher, Series

# Each is in order of preference, in lower case and without spaces or punctuation.
TIME_NAMES = (
    *("time", "timestamp", "datetime", "ts", "timeutc", "timestamputc", "datetimeutc", "utc"),
    *("localtime", "zeitstempel", "zeit", "uhrzeit", "date", "datum"),
)
DATE_NAMES = ("date", "datum")
LABEL_NAMES = (
    *("tag", "tagname", "series", "sensor", "signal", "point", "pointname", "metric", "variable"),
    *("item", "name", "tagid", "sensorid", "id"),
)
VALUE_NAMES = ("value", "val", "reading", "wert")
FLUX_BOOKKEEPING = ("", "result", "table", "_start", "_stop")
_REMARK = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_CLOCK = re.compile(r"\s*\d\d?:\d\d")
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00)?$")


class Stamp(NamedTuple):
    """The cell of a time, and that of its date if the two are apart."""

    time: int
    date: int | None = None

    def of(self, cells: list[str]) -> str:
        if self.date is None or not _CLOCK.match(cells[self.time]):
            return cells[self.time]
        return f"{_MIDNIGHT.sub('', cells[self.date])} {cells[self.time]}"


class Header:
    """A file is wide, with a column for each sensor, unless cells of each row name its series."""

    def __init__(self, names: list[str], matcher: Matcher) -> None:
        self.names, self._matcher, readings = names, matcher, matcher.readings
        self.width = max((cell + 1 for cell, name in enumerate(names) if name), default=0)
        self._free: dict[str, list[int]] = {}
        for cell, name in enumerate(names):
            if not matcher.is_tag(name) and len(name) < 100:
                self._free.setdefault(_bare(name), []).append(cell)
        self.twice = ""
        self.label: int | None = None

        wanted = self._take([readings.time_column] if readings.time_column else [])
        self.has_wanted_time = wanted is not None
        self.named_time = self._take(TIME_NAMES) if wanted is None else wanted
        self.stamp = Stamp(self.named_time or 0, self._take(DATE_NAMES))
        # InfluxQL's CSV begins with the measurement, which it calls "name".
        is_influxql = names[:2] in (["name", "time"], ["name", "tags"])
        self.measurement = 0 if is_influxql else self._take(["measurement", "ioxmeasurement"])
        self.field = self._take(["field"])
        self.tag_set = self._take(["tags"]) if is_influxql else None
        self.value = self._take([readings.field, *VALUE_NAMES])
        self.qualities = [
            Quality(found, names[found], readings.good_quality, is_named=True)
            for name in sorted(matcher.quality_fields)
            if (found := self._take([name])) is not None
        ]
        self.tags: list[int] = []
        rest = self.free_cells()
        self._free = {
            name: cells for name, cells in self._free.items() if cells[0] not in self.stamp
        }
        is_flux = "_field" in names and "_value" in names
        if self.value is not None and not is_flux:
            self.label = self._take([readings.tag_key, *LABEL_NAMES])
        self.tags = [
            cell
            for cell in rest
            if (names[cell] not in FLUX_BOOKKEEPING if is_flux else names[cell] in matcher.tag_keys)
        ]
        self.assign()

    @classmethod
    def of_long_rows(cls, matcher: Matcher) -> "Header":
        """For rows of a time, a tag, a value and a quality, whatever the settings call them."""
        header = cls(["", "", "", "quality"], matcher)
        header.label, header.value, header.qualities = 1, 2, [Quality(3, "", (), is_named=False)]
        header.assign()
        return header

    def free_cells(self) -> list[int]:
        """Those that have no part yet."""
        taken = {*self.stamp, self.measurement, self.field, self.tag_set, self.label, self.value}
        taken.update(self.tags, (quality.cell for quality in self.qualities))
        return [cell for cell in range(len(self.names)) if cell not in taken]

    def assign(self) -> None:
        """Work out, after any change of the parts, which cells name a series and which are read."""
        keys = (self.label, self.measurement, self.field, self.tag_set, *self.tags)
        self.keys = sorted({cell for cell in keys if cell is not None})
        others = self.free_cells() + ([] if self.value is None else [self.value])
        self.values = [cell for cell in others if self._is_read(cell)]
        used = self.keys + self.values + [quality.cell for quality in self.qualities]
        self.width = max(self.width, max(used, default=0) + 1)  # some may have no name

    def take_time(self, stamp: Stamp) -> None:
        self.stamp, self.named_time = stamp, stamp.time
        self.assign()

    def _take(self, wanted: Iterable[str]) -> int | None:
        for name in map(_bare, wanted):
            if cells := self._free.pop(name, None):
                if len({self.names[cell] for cell in cells}) < len(cells):
                    self.twice = self.names[cells[0]]
                # Flux has a "_time" and a "_value", and may have tags called "time" and "value".
                return min(cells, key=lambda cell: not self.names[cell].startswith("_"))
        return None

    def _is_read(self, cell: int) -> bool:
        name = self.names[cell]
        if self.keys and (cell == self.value or name in self._matcher.fields):
            return True
        return self._matcher.knows(name)

    @property
    def fit(self) -> float:
        """How surely this row is the header. An unnamed time is taken to be the first column."""
        is_named = self.named_time is not None
        if self.values and (is_named or not self._matcher.is_tag(self.names[0])):
            return 1 if is_named else 0.9
        return 0.5 * is_named

    @property
    def zone(self) -> tzinfo | None:
        """As in "Time (UTC)"."""
        name = self.names[self.stamp.time]
        remark = _REMARK.search(name)
        with suppress(ValueError):
            return parse_zone(remark[1] if remark else "")
        return UTC if _bare(name).endswith("utc") else None

    def judges(self, quality: Quality, column: int) -> bool:
        return not quality.is_named or self._matcher.judges(quality.name, column)

    def series(self, key: tuple[str, ...], value: int) -> Series:
        """The series of the column `value`, in rows that have `key` in their `keys`."""
        text: dict[int | None, str] = dict(zip(self.keys, key, strict=True))
        tags = {self.names[cell]: text[cell] for cell in self.tags}
        for pair in re.split(r"(?<!\\),", text.get(self.tag_set, "")):
            name, _, content = re.sub(r"\\([ ,=])", r"\1", pair).partition("=")
            tags[name] = content
        field = self.names[value]
        if value == self.value:
            field = text.get(self.field) or self._matcher.readings.field
        pairs = tuple(sorted(pair for pair in tags.items() if all(pair)))
        return Series(text.get(self.label, ""), text.get(self.measurement, ""), field, pairs)


def may_be_header(names: list[str]) -> bool:
    """A quick test, for rows of which nearly all are readings."""
    return any(_bare(name) in TIME_NAMES for name in names if not name[:1].isdigit())


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", _REMARK.sub("", name)).lower()
