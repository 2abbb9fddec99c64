"""What only InfluxDB keeps of the service's work: scores, what was judged, and ends of alerts."""

from datetime import datetime

from ..events.coverage import Coverage
from ..pipeline.passes import Site
from ..times import MICROSECOND
from .content import Ending, Report
from .page import SCORE_BINS


def add_records(report: Report, site: Site, now: datetime) -> None:
    step = max((report.end - report.start) / SCORE_BINS, report.timeline.interval)
    bins = f" GROUP BY time({max(step // MICROSECOND // 1000, 1)}ms) fill(none)"
    end = min(report.end, now)
    scores = 'SELECT max("score") FROM changedar_scores WHERE {}' + bins
    for row in site.ledger.rows(scores, report.start, end):
        report.scores.append((max(row["time"], report.start), row["max"]))
    resolved = 'SELECT "id", "reason" FROM changedar_alerts WHERE "status" = \'resolved\' AND {}'
    for row in site.ledger.rows(resolved, report.start, end):
        if row["reason"] != "closed":  # that ends the page, and not the outage
            report.endings[row["id"]] = Ending(row["time"], row["reason"])
    report.coverage = _coverage(site, report.start, end)


def _coverage(site: Site, start: datetime, end: datetime) -> Coverage:
    def values(function: str, field: str, condition: str = "") -> list[int]:
        statement = f'SELECT {function}("{field}") FROM changedar_scores WHERE {condition}{{}}'
        return [row.get(function, 0) for row in site.ledger.rows(statement, start, end)]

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
