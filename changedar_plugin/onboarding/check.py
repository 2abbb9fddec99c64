"""Say whether a set-up will work, without changing anything."""

from collections.abc import Callable
from contextlib import closing
from datetime import datetime
from functools import partial

import numpy as np

from ..diagnose.visibility import unseen_outages
from ..errors import ChangedarError
from ..grid.network import Grid
from ..physics.circuit import NoModelError
from ..physics.omissions import omissions
from ..pipeline.passes import Site, scan
from ..state.renumbering import Renumbering
from ..state.store import Store
from ..times import format_time, utc_now
from .check_sensors import SensorCheck
from .checkup import Checkup

__all__ = ["Checkup", "check_site", "check_topology"]


def check_topology(grid: Grid) -> Checkup:
    return Checkup(dict(grid.counts()), omissions(grid))


def check_site(
    site: Site,
    on_progress: Callable[[float], None] | None = None,
    clock: Callable[[], datetime] = utc_now,
) -> Checkup:
    checkup = check_topology(site.grid)
    checkup.facts["sensors"] = len(site.sensors)

    def part(start: float, end: float) -> Callable[[float], None]:
        return lambda share: on_progress(start + share * (end - start)) if on_progress else None

    def check_influxdb() -> None:
        checkup.facts["influxdb"] = site.connection.version()
        SensorCheck(site, clock(), part(0, 0.3)).report(checkup)
        _check_pass(site, checkup, clock(), part(0.3, 0.8))

    checks = (
        partial(_check_state, site, checkup),
        check_influxdb,
        partial(_check_visibility, site, checkup, part(0.8, 1)),
    )
    for check in checks:
        try:
            check()
        except ChangedarError as error:
            checkup.problems.append(str(error))
    return checkup


def _check_state(site: Site, checkup: Checkup) -> None:
    monitor = site.new_monitor()
    with closing(Store.copy_of(site.config.state)) as store:
        if checkpoint := store.load_checkpoint():
            monitor.restore(checkpoint)
        renumbering = Renumbering(store, site)
    cursor = None if monitor.cursor is None else format_time(site.timeline.time(monitor.cursor))
    checkup.facts |= {"cursor": cursor, "warming_up": monitor.affairs().warming_up}
    checkup.warnings += renumbering.remarks()
    renumbering.verify()


def _check_pass(
    site: Site, checkup: Checkup, now: datetime, on_progress: Callable[[float], None]
) -> None:
    """Take the latest readings through the pass, as a first run would."""
    monitor, end = site.new_monitor(), site.timeline.tick(now - site.config.settle)
    for _ in scan(site.historian, monitor, end - monitor.memory, end):
        on_progress(1 - (end - (monitor.cursor or end)) / monitor.memory)
    checkup.facts["sensors_live"] = int(np.isfinite(monitor.recent(monitor.memory)).any(0).sum())
    if checkup.facts.get("cursor") is None:
        checkup.facts["warming_up"] = monitor.warming_up
    if checkup.facts["warming_up"]:
        checkup.warnings.append(
            "Still warming up: until the noise is learned, only dead lines and buses are reported."
        )


def _check_visibility(site: Site, checkup: Checkup, on_progress: Callable[[float], None]) -> None:
    blind = {*checkup.facts.get("without_data", ()), *checkup.facts.get("unusable", ())}
    sensors = [sensor for sensor in site.sensors if sensor.tag not in blind]
    if not sensors or site.grid.tables is None:
        return
    try:
        unseen = unseen_outages(site.grid, sensors, on_progress)
    except NoModelError as error:
        checkup.warnings.append(f"Which outages the sensors can see is not known, because {error}.")
        return
    cases = {key: site.grid.label(key) for key in unseen}
    checkup.warn_of("unseen_outages", "Branches whose outage these sensors cannot see", cases)
