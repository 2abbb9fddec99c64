"""What an outlook starts from: the grid as a monitor believes it to be."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..events.status import Out, Status
from ..pipeline.status import Affairs


@dataclass(frozen=True)
class Situation:
    time: datetime  # the end of the newest tick
    outages: Sequence[Out]
    ties: Sequence[str]  # closed, though normally open
    faulty: frozenset[str]  # tags


def situation_of(status: Status, affairs: Affairs, stored: dict[str, Any]) -> Situation:
    """`stored` is the state of the monitor's checkpoint."""
    # The model is balanced, and would take a lost phase for all three.
    outages = [o for o in status.out if affairs.lasting[o.event]["outage"].get("cause") != "phase"]
    faulty = frozenset(tag for fault in status.sensor_faults for tag in fault.tags)
    ties = stored["diagnoser"].get("ties", [])
    return Situation(status.read_until or status.time, outages, ties, faulty)
