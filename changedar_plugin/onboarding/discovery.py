"""From the series in a bucket to sensors, and the layout that addresses them most simply."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isnan

from ..config.readings import Readings
from ..grid.sensors import Sensor
from ..historian.addresses import Address, address_of, format_where
from ..historian.quality import QUALITY_NAMES
from ..historian.queries import number
from .survey import Series

# What Telegraf writes about its own computer.
HOST_MEASUREMENTS = ("cpu", "disk", "diskio", "kernel", "mem", "net", "processes", "swap", "system")
NOT_READINGS = (*QUALITY_NAMES, "DataType")
QUALITY_ENDINGS = ("_quality", ".quality", "_Quality", ".Quality", "Quality")
PLACE_KEYS = ("substation", "station", "site", "location", "bus", "from")
NAME_KEYS = ("tag", "name", "point", "sensor", "signal", "topic", *PLACE_KEYS)


@dataclass(frozen=True)
class Found:
    """One signal. `names` is all that the historian says of it, from general to particular."""

    tag: str
    address: Address
    names: tuple[str, ...]
    newest: int
    latest: float


def is_host(measurement: str) -> bool:
    return measurement in HOST_MEASUREMENTS or measurement.startswith("internal_")


def holds_readings(field: str) -> bool:
    return field not in NOT_READINGS and not field.endswith(QUALITY_ENDINGS)


def find_signals(series: Sequence[Series], fields: Sequence[tuple[str, str]]) -> list[Found]:
    """`fields` are all of the bucket's, with those that hold a quality."""
    numeric = {
        (one.measurement, one.field)
        for one in series
        if not isinstance(one.value, bool) and not isnan(number(one.value))
    }
    by_measurement: dict[str, list[Series]] = defaultdict(list)
    for one in sorted(series, key=lambda one: one.newest):
        if (one.measurement, one.field) in numeric:
            by_measurement[one.measurement].append(one)
    known = set(fields)
    found = [one for own in by_measurement.values() for one in _signals_of(own, known)]
    return _tagged(sorted(found, key=lambda one: (one.names, one.address.where)))


def _signals_of(series: list[Series], fields: set[tuple[str, str]]) -> list[Found]:
    measurement, keys = series[0].measurement, _telling_keys(series)
    # Telegraf's opcua: a node's own series is read faster, and shows whose a lone quality is.
    if (
        not keys
        and (measurement, "Quality") in fields
        and all("id" in dict(s.tags) for s in series)
    ):
        keys = ["id"]
    found = {}
    for one in series:
        tags = {key: value for key, value in one.tags if key not in NOT_READINGS}
        where = tuple(sorted((key, tags.get(key, "")) for key in keys))
        quality = [one.field + e for e in QUALITY_ENDINGS if (measurement, one.field + e) in fields]
        address = Address(measurement, one.field, where, tuple(quality[:1]) or QUALITY_NAMES)
        said = [
            f"{key} {tags[key]}" if tags[key].isdecimal() else tags[key]
            for key in sorted(tags, key=lambda key: key.lower() not in PLACE_KEYS)
            if key in keys or key != "host"
        ]
        names = (measurement, *said, one.field)
        found[address] = Found("", address, names, one.newest, number(one.value))
    return list(found.values())


def _telling_keys(series: list[Series]) -> list[str]:
    """As few tag keys as tell the series of each field apart."""
    rows = [(one.field, dict(one.tags)) for one in series]
    keys = {key for _, tags in rows for key in tags} - set(NOT_READINGS)

    def distinct(chosen: Sequence[str]) -> int:
        return len({(field, *(tags.get(key) for key in chosen)) for field, tags in rows})

    # A collector that moved to another host goes on with the same sensors.
    if len(keys) > 1 and not _hosts_overlap(series):
        keys.discard("host")
    candidates = sorted(keys, key=lambda key: (key.lower() not in NAME_KEYS, key))
    chosen: list[str] = []
    while distinct(chosen) < distinct(candidates):
        chosen.append(max(candidates, key=lambda key: distinct([*chosen, key])))
    return chosen


def _hosts_overlap(series: list[Series]) -> bool:
    newest = {dict(one.tags).get("host"): one.newest for one in series}  # they are in time order
    return sum(time > series[-1].newest - 600 * 10**9 for time in newest.values()) > 1


def _tagged(found: list[Found]) -> list[Found]:
    """Name each signal by the parts of its address that vary."""
    addresses = [one.address for one in found]
    several_measurements = len({address.measurement for address in addresses}) > 1
    fields: dict[str, Counter[str]] = defaultdict(Counter)
    for address in addresses:
        fields[address.measurement][address.field] += 1

    def tag(address: Address, in_full: bool) -> str:
        counts = fields[address.measurement]
        alone = counts[address.field] == 1
        parts = [address.measurement] * (in_full or (several_measurements and counts.total() == 1))
        parts += [value for _, value in address.where if value and (in_full or not alone)]
        parts += [address.field] * (in_full or len(counts) > 1 or not parts)
        return ".".join(parts).strip()

    short = Counter(tag(address, False) for address in addresses)
    used: Counter[str] = Counter()
    tagged = []
    for one in found:
        name = tag(one.address, short[tag(one.address, False)] > 1)
        used[name] += 1
        tagged.append(replace(one, tag=name if used[name] == 1 else f"{name} ({used[name]})"))
    return tagged


def simplest_layout(found: Sequence[Found]) -> Readings:
    """The `readings` section that leaves the fewest cells to the map."""
    addresses = [one.address for one in found]
    ((measurement, _),) = Counter(address.measurement for address in addresses).most_common(1)
    ((field, _),) = Counter(address.field for address in addresses).most_common(1)
    keys = Counter(key for one in found for key, value in one.address.where if value == one.tag)
    layouts = [
        Readings(layout="field", measurement=measurement),
        Readings(layout="measurement", field=field),
    ]
    # Under this layout every sensor is picked out by a tag.
    if keys and all(address.where for address in addresses):
        key = keys.most_common(1)[0][0]
        layouts.append(Readings(layout="tag", measurement=measurement, tag_key=key, field=field))
    return min(layouts, key=lambda layout: sum(len(address_cells(one, layout)) for one in found))


def address_cells(found: Found, layout: Readings) -> dict[str, str]:
    """What the signal's row must say, beyond the layout."""
    address, implied = found.address, address_of(Sensor(found.tag, "", ""), layout)
    cells = {
        "measurement": (address.measurement, implied.measurement),
        "field": (address.field, implied.field),
        "where": (format_where(address.where), format_where(implied.where)),
        "quality_field": (address.quality_fields[0], implied.quality_fields[0]),
    }
    return {column: own for column, (own, usual) in cells.items() if own != usual}
