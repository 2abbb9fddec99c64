"""What an open outage is expected to cost."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from ..times import format_time, parse_time

MARK = "Expected: "  # before its sentences, wherever they follow others


@dataclass(frozen=True)
class Overload:
    element: str
    name: str
    loading: float  # at its peak, as a share of its rating
    start: datetime
    peak: datetime


@dataclass(frozen=True)
class Outlook:
    made: datetime  # the end of the newest tick that it knew
    until: datetime
    overloads: tuple[Overload, ...]  # the worst first
    highest_loading: float  # of the rated branches that it adds to
    unsupplied_mw: float  # now
    summary: str

    def to_json(self) -> dict[str, Any]:
        return asdict(self, dict_factory=with_plain_times)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Outlook":
        def timed(fields: dict[str, Any], *names: str) -> dict[str, Any]:
            return fields | {name: parse_time(fields[name]) for name in names}

        overloads = tuple(Overload(**timed(one, "start", "peak")) for one in stored["overloads"])
        return cls(**timed(stored | {"overloads": overloads}, "made", "until"))


def with_plain_times(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: format_time(v) if isinstance(v, datetime) else v for key, v in pairs}
