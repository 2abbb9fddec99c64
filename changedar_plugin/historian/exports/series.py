"""Which sensors the series in a file belong to."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from pathlib import Path

from ...config.readings import Readings
from ...errors import InputError
from ...grid.sensors import Sensor, folded
from ...tables.spreadsheet import as_text
from ..addresses import AddressBook, Pairs, format_where

# Grafana calls a series `scada.value {tag: P1}` after InfluxQL, and `value {tag="P1"}` after Flux.
GRAFANA_NAME = re.compile(r"([^{]*)\{(.*)\}")
GRAFANA_PAIR = re.compile(r'(?:^|,)\s*+([^:=,]++)[:=]\s*+(?:"([^"]*+)"|([^,]*+))')


class Match(IntEnum):
    """The better first."""

    ADDRESS = 0
    NAME = 1
    NAME_IN_ANOTHER_CASE = 2


@dataclass(frozen=True)
class Series:
    """All that a file says of where some readings come from."""

    label: str = ""
    measurement: str = ""
    field: str = ""
    tags: Pairs = ()

    def __str__(self) -> str:
        name = " ".join(filter(None, (self.label, self.measurement, self.field)))
        return f"{name} {format_where(self.tags)}".strip()


@dataclass(frozen=True)
class Feed:
    """A series that may hold a sensor's readings."""

    column: int
    match: Match
    series: Series  # with no more detail than tells it from a rival


class Matcher:
    """Finds a sensor at its address in InfluxDB, or failing that under its tag."""

    def __init__(self, sensors: Sequence[Sensor], readings: Readings) -> None:
        self.sensors, self.readings = sensors, readings
        self._book = AddressBook(sensors, readings)
        addresses = self._book.addresses
        self.fields = {address.field for address in addresses}
        self.tag_keys = {key for address in addresses for key, _ in address.where}
        self.quality_fields = {name for address in addresses for name in address.quality_fields}
        self._measurements: dict[str, set[str]] = defaultdict(set)
        for address in addresses:
            self._measurements[address.field].add(address.measurement)
        self._exact = {
            spelled(sensor.tag): column
            for spelled in (as_text, str)
            for column, sensor in enumerate(sensors)
        }
        self._alike: dict[str, list[int]] = defaultdict(list)
        for column, sensor in enumerate(sensors):
            self._alike[folded(sensor.tag)].append(column)
        self._initials = {name[:1] for name in self._alike}
        self.knows = lru_cache(2**16)(self._knows)  # whether a name is that of a sensor's series

    def is_tag(self, name: str) -> bool:
        return name in self._exact

    def _knows(self, name: str) -> bool:
        if name[:1].isdigit() and name[0] not in self._initials:
            return False  # a time or a value, as most cells are
        return self.is_tag(name) or bool(name and self.feeds(Series(name)))

    def judges(self, quality_field: str, column: int) -> bool:
        wanted = self._book.addresses[column].quality_fields
        return quality_field.lower() in map(str.lower, wanted)

    def feeds(self, series: Series) -> list[Feed]:
        if not series.field and self.is_tag(series.label):
            return [Feed(self._exact[series.label], Match.ADDRESS, series)]
        if not self.is_tag(series.label) and (parts := GRAFANA_NAME.fullmatch(series.label)):
            measurement, _, field = parts[1].strip().replace(" ", ".").rpartition(".")
            pairs = GRAFANA_PAIR.findall(parts[2])
            tags = tuple((key.strip(), quoted or bare.strip()) for key, quoted, bare in pairs)
            series = Series("", measurement, field, tags)
        return list(self._at_address(series)) or list(self._under_tag(series))

    def _at_address(self, series: Series) -> Iterator[Feed]:
        if not series.field:
            return
        tags = dict(series.tags)
        known = [series.measurement] if series.measurement else self._measurements[series.field]
        for measurement in sorted(known):
            for column in self._book.columns(measurement, series.field, tags):
                yield Feed(column, Match.ADDRESS, Series())

    def _under_tag(self, series: Series) -> Iterator[Feed]:
        label = series.label or dict(series.tags).get(self.readings.tag_key, "")
        # Under one label the other tags are free, as they are at an address.
        names = {label: Series(label, series.measurement, series.field)}
        for name in (f"{series.measurement}.{series.field}", series.field, series.measurement):
            names.setdefault(name, series)
        for name, source in names.items():
            if name in self._exact:
                yield Feed(self._exact[name], Match.NAME, source)
                return
        for name, source in names.items():
            if len(alike := self._alike.get(folded(name), [])) == 1:
                yield Feed(alike[0], Match.NAME_IN_ANOTHER_CASE, source)
                return

    def choose(self, path: Path, feeds: Sequence[Feed]) -> list[bool]:
        """Of each sensor's feeds the best counts. Two that are as good must not be mixed."""
        best: dict[int, Feed] = {}
        for feed in sorted(feeds, key=lambda feed: feed.match):
            rival = best.setdefault(feed.column, feed)
            if rival.match == feed.match and rival != feed:
                raise InputError(
                    f'{path}: the tag "{self.sensors[feed.column].tag}" fits both '
                    f'"{rival.series}" and "{feed.series}". Say which in the sensor map\'s '
                    "columns measurement, field and where, or under readings."
                )
        return [best[feed.column] == feed for feed in feeds]
