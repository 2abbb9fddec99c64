"""Ticks, durations and the way times are written."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
UNITS = {
    "d": timedelta(days=1),
    "h": timedelta(hours=1),
    "m": timedelta(minutes=1),
    "s": timedelta(seconds=1),
    "ms": timedelta(milliseconds=1),
}
_DURATION_PART = r"(\d{1,6}(?:\.\d+)?)\s*(ms|min|[dhms])\s*"


@dataclass(frozen=True)
class Timeline:
    """Tick number t covers [t × interval, (t + 1) × interval) after the Unix epoch."""

    interval: timedelta

    @property
    def nanoseconds(self) -> int:
        return self.interval // MICROSECOND * 1000

    def tick(self, time: datetime) -> int:
        """The tick that holds `time`."""
        return (time - EPOCH) // self.interval

    def tick_from(self, time: datetime) -> int:
        """The first tick that starts at or after `time`."""
        return -((EPOCH - time) // self.interval)

    def seconds(self, tick: int) -> float:
        """The tick's start, after the epoch."""
        return self.time(tick).timestamp()

    def time(self, tick: int) -> datetime:
        return EPOCH + tick * self.interval


def utc_now() -> datetime:
    return datetime.now(UTC)


def epoch_nanoseconds(time: datetime) -> int:
    return (time - EPOCH) // MICROSECOND * 1000


def format_time(time: datetime) -> str:
    precision = "milliseconds" if time.microsecond else "seconds"
    return time.astimezone(UTC).isoformat(timespec=precision).replace("+00:00", "Z")


def parse_time(text: str) -> datetime:
    """Read an ISO 8601 time. One without a zone is in UTC."""
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f'"{text}" is not a time like 2026-03-02T14:30:00Z') from None
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def parse_zone(text: str) -> tzinfo:
    """A zone by its name in any letter case, or a fixed offset such as +01:00."""
    spelled = text.strip().lower()
    if offset := re.fullmatch(r"(?:utc|gmt)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", spelled):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    if spelled in ("utc", "z"):
        return UTC
    if name := _zone_names().get(spelled):
        return ZoneInfo(name)
    raise ValueError(f'"{text}" is not a time zone like Europe/Berlin, UTC or +01:00')


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def parse_duration(text: str) -> timedelta:
    spelled = text.strip().lower()
    if not re.fullmatch(f"(?:{_DURATION_PART})+", spelled):
        raise ValueError(f'"{text}" is not a duration like 500ms, 10s, 1m or 1h30m')
    parts = re.findall(_DURATION_PART, spelled.replace("min", "m"))
    return sum((float(count) * UNITS[unit] for count, unit in parts), timedelta())


def format_span(span: timedelta) -> str:
    """Roughly, for a person."""
    seconds = abs(span.total_seconds())
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length - 1:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


def format_duration(duration: timedelta) -> str:
    """The duration in the largest unit that divides it."""
    for unit, length in UNITS.items():
        if duration and not duration % length:
            return f"{duration // length}{unit}"
    return f"{duration.total_seconds():g}s"
