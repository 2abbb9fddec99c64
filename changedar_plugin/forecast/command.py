"""`changedar forecast`: read the past, check that it will do, and project it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ..errors import InputError
from ..events.wording import count
from ..grid.sensors import Sensor
from ..historian.influxdb import LONGEST_QUERY, InfluxHistorian
from ..historian.source import ALL_TICKS, Block
from ..pipeline.passes import Recording, Site
from ..tables.decoding import Progress, no_progress
from ..times import format_duration
from .clock import followed_zone
from .forecast import Forecast
from .past import DAY, Past, Thinner
from .projection import LEAST_DAYS, project
from .sites import roles_of, site_sensors
from .streamcast import UNCHANGED, Roles, WhatIf

HISTORY, LONGEST_HORIZON, LONGEST_SILENCE = 56 * DAY, 7 * DAY, 366 * DAY


@dataclass(frozen=True)
class Question:
    horizon: timedelta = DAY
    tags: Sequence[str] = ()  # none: all
    site: str = ""
    what_if: WhatIf = UNCHANGED


def make_forecast(
    source: Recording | Site, question: Question, now: datetime, progress: Progress = no_progress
) -> Forecast:
    grid, timeline, horizon = source.grid, source.timeline, question.horizon
    if not timeline.interval <= horizon <= LONGEST_HORIZON:
        limits = f"one tick, {format_duration(timeline.interval)}, to {LONGEST_HORIZON.days} days"
        raise InputError(f"--horizon: {format_duration(horizon)} is not from {limits}.")
    sensors = source.sensors
    if question.site:
        sensors = site_sensors(grid, sensors, question.site)
    roles = roles_of(grid, sensors, one_bus=not question.site)
    _check_what_if(question.what_if, roles)
    wanted = _columns(sensors, question.tags)

    thinner = Thinner(timeline, len(sensors), HISTORY)
    past = thinner.add(_blocks(source, sensors, now, progress)).past()
    where = str(source.path) if isinstance(source, Recording) else "InfluxDB"
    _check_length(past, horizon, where)
    zone = source.config.zone
    followed = zone or followed_zone(past)
    forecast = Forecast(
        name=source.config.name,
        grid=grid,
        sensors=sensors,
        timeline=timeline,
        ticks=range(past.next_tick, past.next_tick + horizon // timeline.interval),
        zone=zone or UTC,
        followed=followed,
        past=past,
        projection=project(past, horizon, followed, roles, question.what_if),
        what_if=question.what_if,
        wanted=wanted,
    )
    if not forecast.columns:
        raise InputError(f"{where} has too few readings of these sensors for a forecast.")
    _check_weather(forecast)
    return forecast


def _blocks(
    source: Recording | Site, sensors: Sequence[Sensor], now: datetime, progress: Progress
) -> Iterator[Block]:
    if isinstance(source, Recording):
        columns = {sensor.tag: column for column, sensor in enumerate(source.sensors)}
        chosen = [columns[sensor.tag] for sensor in sensors]
        for block in source.historian.read(*ALL_TICKS):
            yield Block(block.ticks, block.values[:, chosen])
        return
    config, timeline = source.config, source.timeline
    historian = InfluxHistorian(source.connection, config.readings, sensors, timeline)
    end, stride = timeline.tick(now - config.settle), LONGEST_QUERY // timeline.interval
    # The readings may have stopped some time ago.
    for first in range(end - stride, timeline.tick(now - LONGEST_SILENCE), -stride):
        if next(historian.read(first, first + stride), None):
            end = first + stride
            break
    first = end - stride - HISTORY // timeline.interval
    for block in historian.read(first, end):
        yield block
        progress((int(block.ticks[-1]) - first) / (end - first))


def _columns(sensors: Sequence[Sensor], tags: Sequence[str]) -> list[int]:
    columns = {sensor.tag: column for column, sensor in enumerate(sensors)}
    for tag in tags:
        if tag not in columns:
            raise InputError(f'--tag: "{tag}" is not among the sensors that are forecast.')
    return [columns[tag] for tag in dict.fromkeys(tags or columns)]


def _check_length(past: Past, horizon: timedelta, where: str) -> None:
    """Each further day ahead must have been tried as often as the first."""
    needed = LEAST_DAYS - 1 - (-horizon // DAY)
    if past.days < needed:
        found = f"{int(10 * past.days) / 10:g}"
        raise InputError(
            f"A forecast of {format_duration(horizon)} needs {count(needed, 'day')} of readings "
            f"within the last {HISTORY.days}, and {where} has {found}."
        )


def _check_what_if(what_if: WhatIf, roles: Roles | None) -> None:
    if what_if != UNCHANGED and not roles:
        raise InputError("A what-if is about one site's load. Name it with --site.")
    if what_if.warmer and roles and roles.temperature is None:
        raise InputError(
            '--if-warmer: the sensor map has no sensor of the quantity "temperature" on a bus.'
        )


def _check_weather(forecast: Forecast) -> None:
    sensitivities = forecast.projection.sensitivities.values()
    if forecast.what_if.warmer and not any(s.cooling or s.heating for s in sensitivities):
        raise InputError("--if-warmer: this load's history shows no dependence on temperature.")
