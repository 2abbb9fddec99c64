"""What an outlook starts from: the grid as a monitor believes it to be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..events.status import Out, Status
from ..pipeline.passes import Source
from ..pipeline.status import Affairs
from .past import DAY


@dataclass(frozen=True)
class Situation:
    time: datetime  # the end of the newest tick
    outages: Sequence[Out]
    steps: Mapping[str, Mapping[str, Sequence[float]]]  # by event id and tag: before and after
    ties: Sequence[str]  # closed, though normally open
    faulty: frozenset[str]  # tags


def is_possible(source: Source) -> bool:
    has_model = source.grid.tables is not None
    return has_model and bool(source.config.forecast.outlook) and source.timeline.interval <= DAY


def situation_of(status: Status, affairs: Affairs, stored: dict[str, Any]) -> Situation:
    """`stored` is the state of the monitor's checkpoint."""
    memos = {out.event: affairs.lasting[out.event]["outage"] for out in status.out}
    steps = {key: memo["levels"] for key, memo in memos.items()}
    # The model is balanced, and would take a lost phase for all three.
    outages = [out for out in status.out if memos[out.event].get("cause") != "phase"]
    faulty = frozenset(tag for fault in status.sensor_faults for tag in fault.tags)
    ties = stored["diagnoser"].get("ties", [])
    return Situation(status.read_until or status.time, outages, steps, ties, faulty)
