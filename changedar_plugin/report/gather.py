"""Gather what a report shows: from files, or from the service's state and InfluxDB."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import datetime
from pathlib import Path

from ..config.settings import Settings
from ..errors import ChangedarError, InputError
from ..events.event import Event
from ..events.wording import count
from ..grid.layout import moved
from ..historian.influxdb import LONGEST_QUERY, InfluxHistorian
from ..historian.source import ALL_TICKS
from ..pipeline.passes import Recording, Site, Source, scan_to_the_end
from ..service.status import recording_status, site_status
from ..state.renumbering import Renumbering
from ..state.store import FILE_NAME, Store
from ..tables.decoding import Progress, no_progress
from ..times import format_time, utc_now
from ..trace.command import gravest_first, trace_each
from .content import Ending, Report, restorations
from .excerpts import TICKS_AROUND, cut_excerpts, span, worth_plotting
from .page import render
from .records import add_records
from .writing import write_page

SPREADS = 10  # each needs some hours of readings from hundreds of sensors
log = logging.getLogger(__name__)


def report_on_files(topology: Path, sensors: Path, readings: Path, settings: Settings) -> Report:
    return report_on_recording(Recording(topology, sensors, readings, settings))


def report_on_recording(
    recording: Recording,
    start: datetime | None = None,
    end: datetime | None = None,
    spreads: int = SPREADS,
) -> Report:
    """The events that `detect` finds. The whole file is judged, whatever part is shown."""
    name, readings = recording.config.name, recording.path
    grid, sensor_map, timeline = recording.grid, recording.sensors, recording.timeline
    historian, monitor = recording.historian, recording.new_monitor()
    monitor.tally.span = range(
        timeline.tick_from(start) if start else ALL_TICKS[0],
        timeline.tick_from(end) if end else ALL_TICKS[1],
    )
    outcomes = list(scan_to_the_end(historian, monitor, *ALL_TICKS))
    events = recording.marked_events(outcomes)
    scores = [score for outcome in outcomes for score in outcome.scores]
    status = recording_status(recording, monitor)
    # A score is dated one window before the tick that brought it.
    first, last = scores[0][0] + monitor.window * timeline.interval, status.time
    start, end = max(start or first, first), min(end or last, last)
    if start >= end:
        raise InputError(
            f"{readings} covers {format_time(first)} to {format_time(last)}, which is outside "
            "--start and --end."
        )
    shown = [event for event in events if start <= event.time < end]
    report = Report(name, grid, sensor_map, timeline, start, end, shown, scores=scores)
    report.coverage, report.status = monitor.tally.coverage(), status
    report.endings = {
        alert.event.id: Ending(alert.time, alert.reason)
        for outcome in outcomes
        for alert in outcome.alerts
        if alert.status == "resolved"
    } | restorations(events)
    if plotted := _plotted(report):
        firsts, ends = zip(*(span(event, timeline) for event in plotted), strict=True)
        blocks = historian.read(min(firsts), max(ends))
        report.excerpts = cut_excerpts(plotted, blocks, sensor_map, timeline)
    _add_spreads(report, recording, events, spreads)
    return report


def report_on_site(
    site: Site,
    start: datetime | None = None,
    end: datetime | None = None,
    progress: Progress = no_progress,
    clock: Callable[[], datetime] = utc_now,
    spreads: int = SPREADS,
) -> Report:
    """The stored events. Whatever InfluxDB cannot give is left out, and the page says so."""
    config, timeline = site.config, site.timeline
    if not (config.state / FILE_NAME).exists():
        raise InputError(
            f"{config.state} holds no state, so there are no events to report. Use changedar run "
            "or backfill first, or give --readings."
        )
    with closing(Store.copy_of(config.state)) as store:
        events, checkpoint = store.events(), store.load_checkpoint()
        if moves := Renumbering(store, site).moves:
            events = [Event.from_json(moved(event.to_json(), moves)) for event in events]
    shown = [e for e in events if (start or e.time) <= e.time and (end is None or e.time < end)]
    margin = TICKS_AROUND * timeline.interval
    if end is None:
        ends = [event.time + margin for event in shown[-1:]]
        if checkpoint and checkpoint.read_until:
            ends.append(checkpoint.read_until)
        end = max([time for time in ends if not start or time > start], default=clock())
    if start is None:
        starts = [event.time - margin for event in shown[:1]]
        starts += [config.start] if config.start and config.start < end else []
        start = min(starts, default=end - LONGEST_QUERY)
    if start >= end:
        raise InputError(f"The start, {format_time(start)}, is in the future.")
    report = Report(config.name, site.grid, site.sensors, timeline, start, end, shown)
    report.status = site_status(site, clock()) if checkpoint else None  # a backfill leaves none
    try:
        add_records(report, site, clock())
        _add_excerpts(report, site, progress)
        _add_spreads(report, site, events, spreads)
    except ChangedarError as error:
        unknown = "" if report.coverage else "It is not known what was judged. "
        report.notes.append(
            f"{unknown}Readings, scores and spreads are missing or partial. {error}"
        )
        log.warning("%s", report.notes[-1])
    report.endings |= restorations(events)
    return report


def write_report(report: Report, path: Path) -> None:
    write_page(render(report), path)


def _plotted(report: Report) -> list[Event]:
    plotted = worth_plotting(report.events)
    if left := sum(bool(event.sensors) for event in report.events) - len(plotted):
        report.notes.append(
            f"Readings are plotted for the {len(plotted)} most severe events, and not for "
            f"{count(left, 'other')}. Choose a shorter time with --start and --end."
        )
    return plotted


def _add_excerpts(report: Report, site: Site, progress: Progress) -> None:
    plotted, timeline = _plotted(report), report.timeline
    for done, event in enumerate(plotted, 1):
        tags = {step.tag for step in event.sensors}
        if sensors := [sensor for sensor in site.sensors if sensor.tag in tags]:
            historian = InfluxHistorian(site.connection, site.config.readings, sensors, timeline)
            blocks = historian.read(*span(event, timeline))
            report.excerpts |= cut_excerpts([event], blocks, sensors, timeline)
        progress(done / len(plotted))


def _add_spreads(report: Report, source: Source, events: Sequence[Event], most: int) -> None:
    chosen = gravest_first(report.events)[:most]
    for event, spread in zip(chosen, trace_each(source, chosen, events), strict=True):
        report.spreads[event.id] = spread
