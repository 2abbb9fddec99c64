"""The outlook of each open outage: read the past, forecast it, and put that on the grid."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..detect.levels import median
from ..events.outlook import Outlook
from ..historian.source import Block
from ..pipeline.passes import Source
from .archive import Archive
from .clock import followed_zone
from .consequence import consequences
from .disturbances import undisturbed
from .electrical import DivergedError, Network, NoModelError
from .outlook import outlook_of
from .past import DAY, Past, Thinner
from .projection import LEAST_DAYS, project
from .reference import SETTLED_AFTER, find_reference
from .situation import Situation, is_possible

HISTORY = 21 * DAY + SETTLED_AFTER
EVERY = timedelta(minutes=30)  # the grid is solved for
PRESENT_TICKS = 3


def foresee(
    source: Source,
    situation: Situation,
    archive: Path | None = None,
    give_way: Callable[[], None] = lambda: None,
) -> dict[str, Outlook]:
    """By event id, for those of which something can be said. `give_way` is called often."""
    if not (situation.outages and is_possible(source)):
        return {}
    past = _recall(source, situation.time, Archive(archive, source) if archive else None, give_way)
    if past is None or past.days < LEAST_DAYS:
        return {}
    tags = [sensor.tag for sensor in source.sensors]
    is_faulty = np.array([tag in situation.faulty for tag in tags])
    past.levels[:, is_faulty] = np.nan
    present = np.where(is_faulty, np.nan, _present(source, situation))
    try:
        network = Network(source.grid, source.sensors, median(np.abs(past.levels)))
        if not network.knows_the_flows:
            return {}
        reference, since = find_reference(network, past, tags, situation, give_way)
        if (past := past.part(past.steps.tick(since))).days < LEAST_DAYS:
            return {}
        times = _times(situation.time, source.config.forecast.outlook)
        usual = _usual_readings(source, past, times)
        found = consequences(network, situation, reference, usual, present, give_way)
    except (NoModelError, DivergedError):
        return {}
    zone = source.config.zone or UTC
    outlooks = {key: outlook_of(one, source.grid, times, zone) for key, one in found.items()}
    return {key: outlook for key, outlook in outlooks.items() if outlook.summary}


def _recall(
    source: Source, now: datetime, archive: Archive | None, give_way: Callable[[], None]
) -> Past | None:
    timeline, historian = source.timeline, source.historian
    first, end = timeline.tick(now - HISTORY), timeline.tick(now)
    thinner, kept = Thinner(timeline, len(source.sensors), HISTORY), archive and archive.load()
    if kept and first < kept.next_tick <= end:
        first = thinner.resume(kept)
    # One look, so that a young historian is not read in vain.
    elif not next(historian.read(first, timeline.tick(now - LEAST_DAYS * DAY)), None):
        return None
    try:
        for block in historian.read(first, end):
            thinner.add([block])
            give_way()
    finally:
        past = thinner.past()
        if archive and len(past.levels):
            archive.save(past)
    return past


def _present(source: Source, situation: Situation) -> Floats:
    """The latest readings, with none from before the newest outage."""
    timeline, newest = source.timeline, max(out.since for out in situation.outages)
    end = timeline.tick(situation.time)
    blocks = list(source.historian.read(max(end - PRESENT_TICKS, timeline.tick(newest)), end))
    return median(Block.join(blocks).values) if blocks else np.full(len(source.sensors), np.nan)


def _times(now: datetime, span: timedelta) -> list[datetime]:
    """Now, and then on the half hours."""
    first = now + EVERY - (now - now.replace(minute=0, second=0, microsecond=0)) % EVERY
    return [now, *(first + n * EVERY for n in range((now + span - first) // EVERY + 1))]


def _usual_readings(source: Source, past: Past, times: list[datetime]) -> Floats:
    start, step = past.steps.time(past.end), past.steps.interval
    zone = source.config.zone or followed_zone(past)
    value = project(undisturbed(past), times[-1] - start + step, zone).value
    places = [(time - start) / step - 0.5 for time in times]
    return np.column_stack([np.interp(places, np.arange(len(own)), own) for own in value.T])
