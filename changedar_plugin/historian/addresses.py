"""Where in InfluxDB each sensor's points are."""

import csv
import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..config.readings import Readings
from ..grid.sensors import Sensor
from .columns import cell, refusal
from .quality import QUALITY_NAMES

Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Address:
    measurement: str
    field: str
    where: Pairs = ()  # tag keys and the values they must have, sorted; other tags are free
    quality_fields: tuple[str, ...] = ()  # all of these that a point has must be good

    def __str__(self) -> str:
        where = f" where {format_where(self.where)}" if self.where else ""
        return f'field "{self.field}" of "{self.measurement}"{where}'


def address_of(sensor: Sensor, readings: Readings) -> Address:
    """The `readings` section gives the rule, and the sensor's own cells override it."""
    place = {"measurement": readings.measurement, "field": readings.field}
    where = dict(readings.where)
    if readings.layout != "tag":
        place[readings.layout] = sensor.tag
    if text := sensor.column("where"):
        try:
            where |= parse_where(text)
        except ValueError as error:
            raise refusal(sensor, f'has "{text}" under where, which {error}') from None
    elif readings.layout == "tag":
        where[readings.tag_key] = sensor.tag
    quality = cell(sensor, "quality_field") or readings.quality_field
    return Address(
        sensor.column("measurement", place["measurement"]),
        sensor.column("field", place["field"]),
        tuple(sorted(where.items())),
        QUALITY_NAMES if quality is None else (quality,) if quality else (),
    )


def parse_where(text: str) -> dict[str, str]:
    """Read `name=meter 1, slave_id=2`. A pair that holds a comma goes in double quotes."""
    try:
        pairs = next(csv.reader([text], skipinitialspace=True, strict=True))
    except csv.Error:
        raise ValueError("has a stray quote or line break") from None
    where = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not key or not equals or key in where:
            raise ValueError("must name each tag once, like name=meter1, slave_id=2")
        where[key] = value
    return where


def format_where(where: Pairs) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(f"{key}={value}" for key, value in where)
    return text.getvalue()


class AddressBook:
    """From a series to the sensors that it feeds. `addresses` is in the order of the map."""

    def __init__(self, sensors: Sequence[Sensor], readings: Readings) -> None:
        self.addresses = [address_of(sensor, readings) for sensor in sensors]
        self._keys: dict[tuple[str, str], set[tuple[str, ...]]] = defaultdict(set)
        self._columns: dict[tuple[str, str, Pairs], int] = {}
        for column, address in enumerate(self.addresses):
            place = address.measurement, address.field
            self._keys[place].add(tuple(key for key, _ in address.where))
            other = self._columns.setdefault((*place, address.where), column)
            if other != column:
                raise refusal(sensors[column], f'reads {address}, as "{sensors[other].tag}" does')

    def columns(self, measurement: str, field: str, tags: Mapping[str, str]) -> list[int]:
        wanted = (
            (measurement, field, tuple((key, tags.get(key, "")) for key in keys))
            for keys in self._keys.get((measurement, field), ())
        )
        return sorted(self._columns[place] for place in wanted if place in self._columns)
