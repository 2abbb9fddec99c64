"""Say whether a set-up will work, without changing anything."""

from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ChangedarError
from ..times import format_time, utc_now
from .passes import Site, scan
from .store import Store


@dataclass
class Checkup:
    """`facts` are for scripts. Warnings are worth a look; problems stop the service working."""

    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def check_site(site: Site) -> Checkup:
    checkup = Checkup(site.grid.counts() | {"sensors": len(site.sensors)})
    for check in (_check_state, _check_readings):
        try:
            check(site, checkup)
        except ChangedarError as error:
            checkup.problems.append(str(error))
    return checkup


def _check_state(site: Site, checkup: Checkup) -> None:
    monitor = site.new_monitor()
    with closing(Store.copy_of(site.config.state)) as store:
        if checkpoint := store.load_checkpoint():
            monitor.restore(checkpoint)
    cursor = None if monitor.cursor is None else format_time(site.timeline.time(monitor.cursor))
    checkup.facts |= {"cursor": cursor, "warming_up": monitor.warming_up}


def _check_readings(site: Site, checkup: Checkup) -> None:
    """Take the latest readings through the pass, as a first run would."""
    checkup.facts["influxdb"] = site.connection.version()
    monitor = site.new_monitor()
    end = site.timeline.tick(utc_now() - site.config.settle)
    for _ in scan(site.historian, monitor, end - monitor.memory, end):
        pass
    live = np.isfinite(monitor.recent(monitor.memory)).sum(axis=0) > 0
    checkup.facts["sensors_live"] = int(live.sum())
    if checkup.facts.get("cursor") is None:
        checkup.facts["warming_up"] = monitor.warming_up
    if not live.all():
        silent = [sensor.tag for sensor, seen in zip(site.sensors, live, strict=True) if not seen]
        since = format_time(site.timeline.time(end - monitor.memory))
        checkup.warnings.append(
            f"{len(silent)} of {len(live)} sensors have no readings since {since}, "
            f'such as "{silent[0]}".'
        )
    if checkup.facts["warming_up"]:
        checkup.warnings.append(
            "Still warming up: no event is reported until the noise is learned."
        )
