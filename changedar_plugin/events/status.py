"""How a grid stands, in the same words for the terminal, the report and the dashboard."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from ..times import format_span, format_time
from .outlook import MARK, Outlook, with_plain_times
from .wording import count, listed

MOST_NAMED = 12


@dataclass(frozen=True)
class Out:
    element: str
    name: str
    probability: float
    since: datetime
    event: str
    label: str  # of all its elements, as in a sentence
    elements: Sequence[str]  # more than one if they tripped together
    remark: str  # why it has no page, or what is wrong with it
    expected: Outlook | None = None


@dataclass(frozen=True)
class Dark:
    element: str
    name: str
    since: datetime
    event: str


@dataclass(frozen=True)
class SensorFault:
    tags: Sequence[str]
    fault: str
    since: datetime
    event: str
    remark: str


@dataclass(frozen=True)
class OpenPage:
    event: str
    severity: str
    title: str
    since: datetime


@dataclass(frozen=True)
class Status:
    grid: str
    time: datetime
    read_until: datetime | None  # the end of the newest tick
    is_current: bool
    warming_up: bool
    sensors: int
    sensors_live: int
    out: Sequence[Out]
    dark: Sequence[Dark]
    sensor_faults: Sequence[SensorFault]
    pages: Sequence[OpenPage]

    def to_json(self) -> dict[str, Any]:
        return asdict(self, dict_factory=with_plain_times)

    def expecting(self, outlooks: Mapping[str, Outlook], raised: Collection[str]) -> "Status":
        """With these outlooks, and these events' pages as critical. Both are by event id."""
        return replace(
            self,
            out=[replace(out, expected=outlooks.get(out.event)) for out in self.out],
            pages=[replace(p, severity="critical") if p.event in raised else p for p in self.pages],
        )

    def parts(self) -> dict[str, list[str]]:
        """The lines under each heading. One with nothing to tell has none."""
        dark = [bus.name for bus in self.dark]
        return {
            "Out": [line for out in self.out for line in self._outage(out)],
            "Dark": [listed(dark, MOST_NAMED)] if dark else [],
            "Faulty sensors": [
                self._line(f"{listed(one.tags)}: {one.fault}", one, one.remark)
                for one in self.sensor_faults
            ],
            "Open pages": [self._line(f"{p.severity}: {p.title}", p) for p in self.pages],
            "Readings": [self._freshness()],
        }

    def _outage(self, out: Out) -> list[str]:
        line = self._line(f"{out.label}, {out.probability:.0%}", out, out.remark)
        return [line, f"{MARK}{out.expected.summary}"] if out.expected else [line]

    def _line(self, what: str, entry: Out | SensorFault | OpenPage, remark: str = "") -> str:
        age = format_span(max(self.time - entry.since, timedelta()))
        line = f"{what}, since {format_time(entry.since)} ({age}), event {entry.event}"
        return f"{line}; {remark}" if remark else line

    def _freshness(self) -> str:
        if self.read_until is None:
            return "None read yet, so this is no all-clear"
        age = self.time - self.read_until
        parts = [f"Up to {format_time(self.read_until)}"]
        parts += [f" ({format_span(age)} ago)"] * (age > timedelta())
        if self.is_current:
            parts.append(f", from {self.sensors_live:,} of {count(self.sensors, 'sensor')}")
        else:
            parts.append("; they or changedar have stopped, and nothing later is known")
        parts += ["; still learning the noise, so only dead lines and buses show"] * self.warming_up
        return "".join(parts)
