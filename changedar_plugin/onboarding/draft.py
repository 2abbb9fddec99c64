"""A first configuration and sensor map, from what a bucket and a topology hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from math import ceil, isnan

import numpy as np

from ..config.readings import Readings
from ..config.settings import Settings
from ..errors import InputError, suggestion
from ..grid.network import Grid
from ..grid.quantities import model_factor
from ..grid.ratings import FLOW_UNITS, most_flow, nominal_kv, voltage_unit
from ..grid.sensors import Sensor
from ..historian.connection import Connection, InfluxError
from ..historian.quality import is_good
from ..historian.queries import Queries
from ..historian.rhythm import usual_interval
from ..times import EPOCH, epoch_nanoseconds
from . import discovery, survey
from .channels import PHASES, Channel, tell_channels_apart
from .profile import SECOND, lateness, profiles, sample
from .tag_matching import Match, match_all

SHORTEST_INTERVAL = timedelta(seconds=10)  # faster readings are best thinned to their median
STOPPED = timedelta(minutes=15)  # later than this is not a delay
MOST_OVERLOADED = 0.1  # of the sensors, for a unit to be believed


@dataclass
class Row:
    sensor: Sensor  # with no element, if none was found
    doubts: list[str]
    cells: dict[str, str]  # where it is in the historian
    level: float
    is_one_phase: bool = False  # a power that is scaled up to all three


@dataclass(frozen=True)
class Draft:
    bucket: str
    readings: Readings
    interval: timedelta
    settle: timedelta
    newest: datetime
    rows: list[Row]


def draft_site(
    connection: Connection,
    grid: Grid,
    now: datetime,
    measurements: Sequence[str] = (),
    on_progress: Callable[[float], None] = lambda share: None,
) -> Draft:
    present = epoch_nanoseconds(now)
    found = _signals(connection, measurements, present, lambda share: on_progress(0.7 * share))
    # Whether 0 is a good quality is not known yet, and a level is better than none.
    queries = Queries(
        connection,
        [one.address for one in found],
        np.zeros(len(found), np.int64),
        Readings(good_quality=("0",)),
    )
    points, span = sample(queries, len(found), [one.newest for one in found], present)
    known = profiles(points)
    on_progress(0.85)

    levels = [abs(one.latest) for one in found]
    for column, profile in known.items():
        levels[column] = levels[column] if isnan(profile.level) else profile.level
    matches = match_all(grid, [(one.names, n) for one, n in zip(found, levels, strict=True)])
    rises = [known[n].rises if n in known else 0 for n in range(len(found))]
    tell_channels_apart(list(map(Channel, matches, levels, rises)))
    rows = [_row(*parts) for parts in zip(found, matches, levels, strict=True)]
    _fill_in_units(grid, [row for row in rows if row.sensor.element])

    used = [column for column, row in enumerate(rows) if row.sensor.element] or range(len(rows))
    readings = discovery.simplest_layout(found)
    for one, row in zip(found, rows, strict=True):
        row.cells = discovery.address_cells(one, readings)
    if _zero_is_good(queries.qualities(span.start, span.stop)):
        readings = readings.model_copy(update={"good_quality": ("0",)})
    interval = usual_interval(points[np.isin(points.columns, used)]) or timedelta(minutes=1)
    late = lateness({column: present - found[column].newest for column in used}, known) or 0
    settle = timedelta(seconds=15 * ceil(2 * late / SECOND / 15))
    settle = max(settle if settle < 2 * STOPPED else timedelta(), Settings().settle)
    newest = EPOCH + timedelta(seconds=span.stop // SECOND)
    interval = max(interval, SHORTEST_INTERVAL)
    return Draft(connection.settings.bucket, readings, interval, settle, newest, rows)


def _row(found: discovery.Found, match: Match, level: float) -> Row:
    scale = PHASES if match.is_one_phase else 1
    sensor = Sensor(found.tag, match.element, match.quantity, match.unit, scale)
    return Row(sensor, match.doubts, {}, level, match.is_one_phase)


def _signals(
    connection: Connection,
    measurements: Sequence[str],
    now: int,
    on_progress: Callable[[float], None],
) -> list[discovery.Found]:
    bucket, fields = connection.settings.bucket, survey.list_fields(connection)
    names = {measurement for measurement, _ in fields}
    for name in measurements:
        if name not in names:
            raise InputError(f'"{bucket}" has no measurement "{name}".{suggestion(name, names)}')
    wanted = {
        (measurement, field): types
        for (measurement, field), types in fields.items()
        if (measurement in measurements if measurements else not discovery.is_host(measurement))
        and discovery.holds_readings(field)
    }
    series = survey.list_series(connection, wanted, now, on_progress)
    if not series:
        try:
            series = survey.list_series(connection, wanted, None, on_progress)
        except InfluxError as error:
            raise InputError(f'"{bucket}" has no points from the last day, and {error}') from None
    if found := discovery.find_signals(series, list(fields)):
        return found
    raise InputError(f'"{bucket}" holds no numeric readings. Is it the right bucket?')


def _zero_is_good(qualities: set[str | float]) -> bool:
    """OPC DA's good codes would be there too, if 0 were its "bad"."""
    accepted = [quality for quality in qualities if is_good(quality, ("0",))]
    return bool(accepted) and not any(map(is_good, accepted))


def _fill_in_units(grid: Grid, rows: list[Row]) -> None:
    for row in rows:
        sensor, kilovolts = row.sensor, nominal_kv(grid, row.sensor)
        if sensor.kind == "voltage" and kilovolts:
            unit, scale = voltage_unit(row.level, kilovolts) or ("", 1)
            row.sensor = replace(sensor, unit=unit, scale=scale)
            if not unit:
                row.doubts.append(f"{row.level:g} fits no unit on a bus of {kilovolts:g} kV")
        elif sensor.unit == "rad":
            row.sensor = replace(sensor, unit="degree", scale=57.29578)
    scaled = {row.sensor.scale != 1 for row in rows if row.sensor.kind == "voltage"} == {True}
    for row in rows:
        if scaled and row.sensor.kind in FLOW_UNITS:
            row.doubts.append("the voltages need a scale; does this too?")
    for kind, units in FLOW_UNITS.items():
        # A site keeps to one unit, and only its busier branches show which.
        alike = [row for row in rows if row.sensor.kind == kind and not row.sensor.unit]
        limits = [
            (row.level * row.sensor.scale, most)
            for row in alike
            if (most := most_flow(grid, row.sensor))
        ]
        for unit in units if limits else ():
            factor = model_factor(kind, unit) or 1
            if np.mean([level * factor > most for level, most in limits]) < MOST_OVERLOADED:
                for row in alike:
                    row.sensor = replace(row.sensor, unit=unit)
                break
        else:
            for row in alike if limits else ():
                row.doubts.append("too large for the branch in any unit; does it need a scale?")
