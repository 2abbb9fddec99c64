"""How a grid stands: from a site's state, while its run goes on, or at the end of a file."""

from collections import deque
from contextlib import closing
from dataclasses import replace
from datetime import datetime

from ..delivery.desk import Desk
from ..delivery.paging import Pager
from ..errors import InputError
from ..events.case import Case
from ..events.status import Status
from ..forecast.situation import situation_of
from ..grid.layout import moved
from ..historian.source import ALL_TICKS
from ..pipeline.monitor import Monitor
from ..pipeline.passes import Recording, Site, scan_to_the_end
from ..pipeline.status import Affairs, status_of
from ..state.renumbering import Renumbering
from ..state.store import FILE_NAME, Store
from .foresight import failures_logged


def site_status(site: Site, now: datetime) -> Status:
    """It asks no server, and so works while InfluxDB is down."""
    config = site.config
    if not (config.state / FILE_NAME).exists():
        raise InputError(
            f"{config.state} holds no state, so nothing is known of the grid. Use changedar run "
            "first, or give --readings."
        )
    with closing(Store.copy_of(config.state)) as store:
        desk = Desk(config, site.maintenance, [], store)
        monitor, pager = stored_monitor(site, store, desk), desk.read()
    affairs = monitor.affairs(site.timeline.tick(now - config.settle))
    now = now.replace(microsecond=0)
    return paged_status(site, affairs, pager, now)


def paged_status(site: Site, affairs: Affairs, pager: Pager, now: datetime) -> Status:
    status = status_of(
        site.config.name, site.grid, affairs, site.maintenance, now, pager.closings, pager.late
    )
    return status.expecting(pager.expectations.latest, pager.expectations.raised)


def stored_monitor(site: Site, store: Store, desk: Desk) -> Monitor:
    """With what the run has yet to hear of, and in the site's topology even if that is newer."""
    monitor, moves = site.new_monitor(), Renumbering(store, site).moves
    # In this order, as the run moves cases from the one to the other.
    inbox, checkpoint = desk.inbox(), store.load_checkpoint()
    with store.decoding():
        if checkpoint:
            monitor.restore(replace(checkpoint, state=moved(checkpoint.state, moves)))
        monitor.hear([Case.from_json(moved(case.to_json(), moves)) for case in inbox])
    return monitor


def recording_status(recording: Recording, monitor: Monitor | None = None) -> Status:
    """At its last reading. A `monitor` has been through it already."""
    from ..forecast.foresee import foresee  # slow to import, and a live pass has no need of it

    if monitor is None:
        monitor = recording.new_monitor()
        deque(scan_to_the_end(recording.historian, monitor, *ALL_TICKS), maxlen=0)
    affairs, name = monitor.affairs(), recording.config.name
    if affairs.read_until is None:
        raise InputError(f"{recording.path}: there are no readings of these sensors.")
    status = status_of(
        name, recording.grid, affairs, recording.maintenance, affairs.read_until, {}, ()
    )
    with failures_logged():
        situation = situation_of(status, affairs, monitor.checkpoint(monitor.cursor).state)
        outlooks = foresee(recording, situation)
        return status.expecting(outlooks, [k for k, one in outlooks.items() if one.overloads])
    return status
