"""What a sensor measures, read from the sensor map's `quantity`."""

import math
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
    "breaker state",
    "tap position",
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
    (f"active_power{_SIDE}", "active power", ""),
    (f"reactive_power{_SIDE}", "reactive power", ""),
    (f"closed{_SIDE}", "breaker state", ""),
    ("tap_pos()", "tap position", ""),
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


_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_BASES: dict[Kind, tuple[str, ...]] = {
    "voltage": ("v", "volt", "volts"),
    "current": ("a", "amp", "amps", "ampere"),
    "active power": ("w", "watt", "watts"),
    "reactive power": ("var", "vars"),
}
_TO_GROUND = (
    r"[ _(]*(?:l-?[nge]|ph?-?[nge]|(?:phase|line)[- ](?:to[- ])?(?:ground|neutral|earth))\)?$"
)
_BETWEEN_PHASES = r"[ _(]*(?:l-?l|ph?-?ph?|(?:phase|line)[- ](?:to[- ])?(?:phase|line))\)?$"


def is_per_unit(unit: str) -> bool:
    return unit.lower().replace(".", "").replace(" ", "") in ("pu", "perunit")


def is_phase_to_ground(unit: str) -> bool:
    return bool(re.search(_TO_GROUND, unit.lower()))


def si_factor(kind: Kind, unit: str) -> float | None:
    """From a unit to V, A, W, var or degrees; None if it is no such unit of this quantity."""
    if kind.endswith("angle"):
        degrees = dict.fromkeys(("°", "deg", "degree", "degrees"), 1.0)
        return (degrees | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi)).get(
            unit.lower()
        )
    bare = re.sub(f"{_TO_GROUND}|{_BETWEEN_PHASES}", "", unit.lower()).strip()
    for prefix, factor in _PREFIXES.items():
        if bare.startswith(prefix) and bare[len(prefix) :] in _BASES.get(kind, ()):
            # Nobody meters megaamperes or megavolts, or milliwatts, whatever the letter case.
            return 1e-3 if prefix == "m" and kind in ("voltage", "current") else factor
    return None


def model_factor(kind: Kind, unit: str, nominal_kv: float | None = None) -> float | None:
    """From a unit to pandapower's: pu, kA, MW, Mvar or degrees. None if that is not known.

    A voltage in V or kV needs the bus's nominal voltage. It is between phases, unless the unit
    says otherwise, as "kV L-N" does.
    """
    if kind == "voltage" and (is_per_unit(unit) or unit == "%"):
        return 0.01 if unit == "%" else 1.0
    factor = si_factor(kind, unit)
    if factor is None or kind.endswith("angle"):
        return factor
    if kind != "voltage":
        return factor / (1e3 if kind == "current" else 1e6)
    if not nominal_kv:
        return None
    return factor / (1e3 * nominal_kv) * (math.sqrt(3) if is_phase_to_ground(unit) else 1)
