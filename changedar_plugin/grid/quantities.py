"""What a sensor measures, read from the sensor map's `quantity`."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Literal

Kind = Literal[
    "voltage",
    "current",
    "active power",
    "reactive power",
    "voltage angle",
    "current angle",
    "other",
]

_SIDE = r"(?:_(from|to|hv|mv|lv))?"
_PATTERNS: list[tuple[str, Kind, str]] = [
    (f"vm{_SIDE}_pu", "voltage", "pu"),
    (f"va{_SIDE}_degree", "voltage angle", "°"),
    (f"i{_SIDE}_ka", "current", "kA"),
    (f"p{_SIDE}_mw", "active power", "MW"),
    (f"q{_SIDE}_mvar", "reactive power", "Mvar"),
    ("loading_percent()", "current", "%"),
    (f"voltage{_SIDE}", "voltage", ""),
    (f"current{_SIDE}", "current", ""),
    (f"voltage_angle{_SIDE}", "voltage angle", "°"),
    (f"current_angle{_SIDE}", "current angle", "°"),
]


@dataclass(frozen=True)
class Quantity:
    kind: Kind
    side: str = ""  # the end of a branch; empty when the name does not say
    unit: str = ""  # the unit that the name implies


@cache
def parse_quantity(name: str) -> Quantity:
    for pattern, kind, unit in _PATTERNS:
        if match := re.fullmatch(pattern, name):
            return Quantity(kind, match[1] or "", unit)
    return Quantity("other")
