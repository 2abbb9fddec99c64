"""From what a monitor believes to the status that a person reads."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ..diagnose.belief import Memo
from ..diagnose.findings import FAULT_TITLES
from ..events.case import Closing
from ..events.event import Event
from ..events.status import Dark, OpenPage, Out, SensorFault, Status
from ..events.wording import listed
from ..grid.network import Grid
from ..times import format_time
from .maintenance import Maintenance

SUREST = 0.99


@dataclass(frozen=True)
class Affairs:
    """What is not over, as a monitor sees it. Both are by event id."""

    firing: dict[str, Event]
    lasting: dict[str, Memo]  # outages and faults; less those whose end has been announced
    read_until: datetime | None
    interval: timedelta
    sensors: int
    sensors_live: int  # 0 if the readings have stopped
    warming_up: bool

    @property
    def open_events(self) -> list[Event]:
        """The outages and faults that call for a page."""
        return [event for key, event in self.firing.items() if key in self.lasting]


def status_of(
    name: str,
    grid: Grid,
    affairs: Affairs,
    maintenance: Maintenance,
    time: datetime,
    closings: Mapping[str, Closing],
    unpaged: Collection[str],
) -> Status:
    read_until = affairs.read_until or time

    def remark(key: str) -> str:
        if closing := closings.get(key):
            return ": ".join(filter(None, [f"closed at {format_time(closing.time)}", closing.note]))
        event = affairs.firing.get(key)
        if not (event and (note := event.planned or maintenance.marked(event).planned)):
            return ""
        return f"{'overrun' if maintenance.due(event, read_until) else 'planned'}: {note}"

    out, dark, faults = list[Out](), list[Dark](), list[SensorFault]()
    for key, memo in affairs.lasting.items():
        event, entry = affairs.firing.get(key), memo.get("outage") or memo["fault"]
        since = event.time if event else datetime.fromtimestamp(entry["since"] or 0, UTC)
        if "fault" in memo:
            fault = FAULT_TITLES[entry["fault"]]
            faults.append(SensorFault(list(entry["levels"]), fault, since, key, remark(key)))
        else:
            out.append(_out(grid, key, entry, event, since, remark(key)))
            dark += [Dark(bus, grid.name(bus), since, key) for bus in entry["dark"] if bus in grid]
    due = (maintenance.due(event, read_until) for event in affairs.firing.values())
    pages = [
        OpenPage(event.id, event.severity, event.title, event.time)
        for event in due
        if event and event.id not in closings and event.id not in unpaged
    ]
    return Status(
        grid=name,
        time=time,
        read_until=affairs.read_until,
        is_current=affairs.sensors_live > 0,
        warming_up=affairs.warming_up,
        sensors=affairs.sensors,
        sensors_live=affairs.sensors_live,
        out=out,
        dark=dark,
        sensor_faults=faults,
        pages=pages,
    )


def _out(
    grid: Grid, key: str, outage: Memo, event: Event | None, since: datetime, remark: str
) -> Out:
    told = {suspect.element: suspect for suspect in event.suspects} if event else {}

    def named(element: str) -> tuple[str, str]:
        if element in grid:
            return grid.name(element), grid.label(element)
        name = told[element].name if element in told else element
        return name, f"{name} (no longer in the topology)"

    # The page's first suspect, unless that has returned and others have not.
    first = next((e for e in told if e in outage["suspects"]), outage["opened"][0])
    elements = outage["opened"] if outage["opened"][1:] else [first]
    chance = told[first].probability if first in told else outage["suspects"].get(first, SUREST)
    label = listed([named(element)[1] for element in elements])
    return Out(first, named(first)[0], min(chance, SUREST), since, key, label, elements, remark)
