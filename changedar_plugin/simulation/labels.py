"""What is known to have happened, as read from a file."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ..errors import InputError, suggestion
from ..grid.sensors import FLAGS
from ..tables.table import read_records
from ..times import parse_time

SWITCHING = ("outage", "restoration")
CHANGES = (*SWITCHING, "change", "system_wide", "transient")
ROUTINE = ("routine_tap", "routine_capacitor", "routine_load")
MAP_ERRORS = ("map_out_of_service", "map_ratio", "map_swapped")
LABEL_KINDS = (*CHANGES, *ROUTINE, *MAP_ERRORS)


@dataclass(frozen=True)
class KnownEvent:
    time: datetime
    kind: str
    element: str
    visible: bool = True

    @property
    def is_sensor_fault(self) -> bool:
        return self.kind.startswith("sensor_")

    @property
    def is_event(self) -> bool:
        """Routine operation and errors of the map are only the circumstances."""
        return self.kind in CHANGES or self.is_sensor_fault


def read_labels(path: Path) -> list[KnownEvent]:
    labels = []
    for line, record in read_records(path, ("time", "kind", "element")):
        kind, visible = record["kind"].lower(), record.get("visible") or "yes"
        try:
            if kind not in LABEL_KINDS and not kind.startswith("sensor_"):
                raise ValueError(f'"{kind}" is not a kind of event.{suggestion(kind, LABEL_KINDS)}')
            if visible.lower() not in FLAGS:
                raise ValueError(f'visible is "{visible}", not yes or no.')
            time = parse_time(record["time"])
            labels.append(KnownEvent(time, kind, record["element"], FLAGS[visible.lower()]))
        except ValueError as error:
            raise InputError(f"{path} line {line}: {error}") from None
    return labels
