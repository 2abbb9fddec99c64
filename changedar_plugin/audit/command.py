"""Read a site's history, and put it through every review."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..events.wording import count
from ..historian.source import ALL_TICKS, Block
from ..pipeline.passes import Recording, Source
from ..tables.decoding import Progress, no_progress
from ..times import Timeline, format_span, format_time, utc_now
from .finding import Finding
from .history import MOST_VALUES, History
from .map.review import review_map
from .map.stretches import FEWEST_STRETCHES, WINDOWS
from .telemetry.review import review_behaviour, review_reporting

USUAL_SPAN = timedelta(days=7)
FEWEST_TICKS = 2 * FEWEST_STRETCHES * WINDOWS
AMPLE_TICKS = 1_000  # read by default, even if a week has fewer


@dataclass(frozen=True)
class Audit:
    name: str
    timeline: Timeline
    findings: list[Finding]  # the gravest first
    scope: list[str]  # what was looked at

    @property
    def headline(self) -> str:
        return f"{count(len(self.findings), 'finding')}." if self.findings else "Nothing found."

    def to_json(self) -> dict[str, Any]:
        return {"findings": [one.to_json() for one in self.findings], "looked_at": self.scope}


def audit(
    source: Source,
    start: datetime | None = None,
    end: datetime | None = None,
    progress: Progress = no_progress,
) -> Audit:
    """The source must hold no values across gaps. By default, all of a file, or a site's week."""
    history = _read(source, start, end, progress)
    with threadpool_limits(1):  # the matrices are small, and threads would only wait
        reviews = [review(history) for review in (review_map, review_reporting, review_behaviour)]
    findings = sorted((one for review in reviews for one in review.findings), key=lambda f: f.rank)
    read = (
        f"Read: {count(len(history.ticks), 'tick')} of {count(len(history.sensors), 'sensor')}, "
        f"from {history.time(0)} to {history.time(-1)}."
    )
    read += " Earlier ones would not fit in memory; audit them with --end." * history.is_cut
    scope = [read, *(review.scope for review in reviews)]
    return Audit(source.config.name, source.timeline, findings, scope)


def _read(
    source: Source, start: datetime | None, end: datetime | None, progress: Progress
) -> History:
    timeline = source.timeline
    if isinstance(source, Recording):
        first = timeline.tick_from(start) if start else ALL_TICKS[0]
        blocks = source.historian.read(first, timeline.tick_from(end) if end else ALL_TICKS[1])
        where = f"{source.path} has{' between --start and --end' * bool(start or end)}"
    else:
        stop = timeline.tick_from(end) if end else timeline.tick(utc_now())
        usual = max(USUAL_SPAN // timeline.interval, AMPLE_TICKS)
        usual = min(usual, MOST_VALUES // len(source.sensors))
        first = timeline.tick_from(start) if start else stop - usual
        if first >= stop:
            raise InputError(f"The start, {format_time(timeline.time(first))}, is in the future.")
        blocks = _shown(source.historian.read(first, stop), range(first, stop), progress)
        since, until = (format_time(timeline.time(tick)) for tick in (first, stop))
        where = f"From {since} to {until} (see --start and --end), InfluxDB has"
    history = History.of(source.grid, source.sensors, timeline, blocks)
    if len(history.ticks) < FEWEST_TICKS:
        raise InputError(
            f"{where} readings in {count(len(history.ticks), 'tick')}. An audit needs "
            f"{FEWEST_TICKS} ({format_span(FEWEST_TICKS * timeline.interval)}), and is surer "
            "with more."
        )
    return history


def _shown(blocks: Iterator[Block], ticks: range, progress: Progress) -> Iterator[Block]:
    for block in blocks:
        yield block
        progress((int(block.ticks[-1]) - ticks.start) / len(ticks))
