"""A monitor between two ticks, as it is stored."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..historian.source import Block
from ..times import EPOCH, MICROSECOND


@dataclass(frozen=True)
class Checkpoint:
    """All that a monitor needs in order to go on: recent readings, and a little JSON."""

    state: dict[str, Any]
    signals: list[str]  # what each column of `readings` is
    readings: Block
    oldest_needed: int = 0

    @property
    def read_until(self) -> datetime | None:
        cursor, step = self.state["cursor"], self.state["interval_ns"]
        return None if cursor is None else EPOCH + cursor * step // 1000 * MICROSECOND
