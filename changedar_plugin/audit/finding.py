"""What the audit tells: something to mend, why it is thought so, and a plot that shows it."""

from dataclasses import dataclass, field
from typing import Any, Literal, SupportsFloat, get_args

from ..arrays import Flags, Floats, Integers

# In the order of the harm that they do: a wrong map makes wrong pages.
Kind = Literal[
    "wrong_place",
    "wrong_ratio",
    "out_of_service",
    "shared_dropout",
    "behaviour_change",
    "odd_reporting",
]


@dataclass(frozen=True)
class Curve:
    label: str
    values: Floats
    role: Literal["read", "expected", "mended"] = "read"


@dataclass(frozen=True)
class Curves:
    ticks: Integers
    unit: str
    curves: list[Curve]


@dataclass(frozen=True)
class Gaps:
    """A strip for each sensor. `lost` has a column for each: the ticks that it has no point in."""

    ticks: Integers
    labels: list[str]
    lost: Flags


@dataclass(frozen=True)
class Finding:
    """`strength` ranks those of one kind. `mends` are cells for the sensor map, by tag."""

    kind: Kind
    elements: tuple[str, ...]
    tags: tuple[str, ...]
    title: str
    evidence: str
    action: str
    strength: float
    plot: Curves | Gaps
    mends: dict[str, dict[str, str | float]] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[int, float]:
        return get_args(Kind).index(self.kind), -self.strength

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "elements": list(dict.fromkeys(self.elements)),
            "tags": list(dict.fromkeys(self.tags)),
            "summary": f"{self.title} {self.evidence} {self.action}",
            "action": self.action,
            "mends": self.mends,
        }


@dataclass(frozen=True)
class Review:
    """One part of the audit: its findings, and a sentence or two on what it looked at."""

    findings: list[Finding]
    scope: str


def amount(value: SupportsFloat, unit: str, digits: int = 3) -> str:
    """Such as "1,250 MW", and "212 A" rather than "0.212 kA"."""
    number = float(value)
    if unit == "kA" and abs(number) < 1:
        number, unit = 1000 * number, "A"
    return f"{float(f'{number:.{digits}g}'):z,.15g} {unit}".strip()
