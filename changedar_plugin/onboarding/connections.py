"""The part of `changedar check` that looks outwards: every destination, and the state folder."""

import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime

from ..delivery.queue import SET_ASIDE
from ..errors import ChangedarError
from ..events.event import Event
from ..outputs.configured import annotating, paging
from ..outputs.destination import Destination, News
from ..outputs.influxdb import InfluxDestination
from ..outputs.page import Notice, Page
from ..pipeline.passes import Site
from ..service.clock import disagreement
from ..state.store import Store
from ..times import format_time, utc_now
from .checkup import Checkup


def check_connections(site: Site, checkup: Checkup, test_alert: bool = False) -> None:
    config, now = site.config, utc_now()
    site.maintenance.verify(since=now)
    pagers = paging(config.outputs, utc_now)
    destinations = annotating(config.outputs, site.connection, site.grid) + pagers
    test_id = f"test-{uuid.uuid4().hex[:11]}"  # one for all, so that a cluster pages once

    def examine(destination: Destination) -> str:
        with closing(destination):
            shown = destination.check()
            if not test_alert or isinstance(destination, InfluxDestination):
                return shown
            for message in destination.compose(_test_news(destination, config.name, test_id, now)):
                destination.send(message.text)
            return "took the test alert" if destination.audience else "took a test annotation"

    with ThreadPoolExecutor(len(destinations)) as pool:
        results = {to.name: pool.submit(examine, to) for to in destinations}
    found = checkup.facts["destinations"] = {}
    for name, result in results.items():
        try:
            found[name] = result.result()
        except ChangedarError as error:
            found[name] = "failed"
            if str(error) not in checkup.problems:
                checkup.problems.append(str(error))
    if test_alert and len(destinations) == 1:
        checkup.problems.append("There is nowhere to send a test alert: `outputs` lists nothing.")
    if warning := disagreement(site.connection.clock_ahead):
        checkup.warnings.append(warning)
    if coming := [window for window in config.maintenance if window.end > now]:
        checkup.facts["maintenance"] = {
            f"{format_time(w.start)} to {format_time(w.end)}, {' '.join(w.elements)}": w.note
            for w in coming
        }
    _check_state_folder(site, checkup)


def _test_news(destination: Destination, grid: str, test_id: str, now: datetime) -> News:
    """At the lowest severity that the destination takes, so that it goes the way of a real one."""
    time = now.replace(microsecond=0)
    event = Event(
        id=test_id,
        grid=grid,
        time=time,
        reported_at=time,
        kind="change",
        severity=destination.min_severity,
        score=0,
        elements=(),
        title="Test alert",
        summary="Test alert from changedar check. Nothing has happened on the grid.",
    )
    page = Page.about(event)
    page.kind = "test"
    notices = {destination.audience or "": [Notice("firing", time, page, (event,))]}
    return News(grid, live=True, events=[(event, 0)], notices=notices)


def _check_state_folder(site: Site, checkup: Checkup) -> None:
    folder = site.config.state.absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        checkup.problems.append(f"state: {existing} is not a folder that this user may write to.")
        return
    try:
        with closing(Store.copy_of(folder)) as store:
            store.verify()
            waiting = store.rows("SELECT destination, count(*) FROM outbox GROUP BY destination")
    except ChangedarError as error:
        if not any(" is damaged " in problem for problem in checkup.problems):
            checkup.problems.append(str(error))
        return
    if waiting:
        checkup.facts["waiting"] = dict(waiting)
    if (folder / SET_ASIDE).exists():
        checkup.warnings.append(
            f"{folder / SET_ASIDE} holds messages that were not delivered. Delete it once read."
        )
