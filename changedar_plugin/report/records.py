"""What only InfluxDB keeps of the service's work: scores, what was judged, and ends of alerts."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from ..events.coverage import Coverage
from ..historian.influxdb import LONGEST_QUERY
from ..outputs.line_protocol import storable
from ..pipeline.passes import Site
from ..times import EPOCH, MICROSECOND, epoch_nanoseconds
from .content import Ending, Report
from .page import SCORE_BINS


def add_records(report: Report, site: Site, now: datetime) -> None:
    step = max((report.end - report.start) / SCORE_BINS, report.timeline.interval)
    bins = f" GROUP BY time({max(step // MICROSECOND // 1000, 1)}ms) fill(none)"
    end = min(report.end, now)
    scores = 'SELECT max("score") FROM changedar_scores WHERE {}' + bins
    for time, score in _rows(site, scores, report.start, end):
        report.scores.append((max(time, report.start), score))
    resolved = 'SELECT "id", "reason" FROM changedar_alerts WHERE "status" = \'resolved\' AND {}'
    for time, event_id, reason in _rows(site, resolved, report.start, end):
        report.endings[event_id] = Ending(time, reason)
    report.coverage = _coverage(site, report.start, end)


def _coverage(site: Site, start: datetime, end: datetime) -> Coverage:
    def values(function: str, field: str, condition: str = "") -> list[int]:
        statement = f'SELECT {function}("{field}") FROM changedar_scores WHERE {condition}{{}}'
        return [value or 0 for _, value in _rows(site, statement, start, end)]

    sensors, ticks = (
        len(site.sensors),
        site.timeline.tick_from(end) - site.timeline.tick_from(start),
    )
    scored, counted = (sum(values("count", field)) for field in ("score", "sensors_judged"))
    blind = sum(values("count", "sensors_judged", '"sensors_judged" = 0 AND '))
    # The scores of an earlier release have no such count, and are taken at their word.
    earlier = scored - counted
    readings = sum(values("sum", "sensors_judged")) + earlier * sensors
    judged = min(max([*values("max", "sensors_judged"), sensors * bool(earlier)]), sensors)
    gaps = (
        (ticks - scored, "tick", "without readings, or for which there was no run or backfill"),
        (blind, "tick", "while still learning the noise, or without usable readings"),
        ((sensors - judged) * bool(judged), "sensor", "too sparse, interpolated or unreadable"),
    )
    share = readings / max(sensors * ticks, 1)
    return Coverage(sensors, max(ticks, 0), judged, scored - blind, share, gaps)


def _rows(site: Site, statement: str, start: datetime, end: datetime) -> Iterator[Any]:
    settings, grid = site.config.influxdb, {"grid": storable(site.config.name)}
    while start < end:
        stop = min(start + LONGEST_QUERY, end)
        where = (
            f'"grid" = $grid AND time >= {epoch_nanoseconds(start)} '
            f"AND time < {epoch_nanoseconds(stop)}"
        )
        for series in site.connection.query(statement.format(where), grid, settings.output_bucket):
            for time, *values in series.get("values", []):
                yield EPOCH + time // 1000 * MICROSECOND, *values
        start = stop
