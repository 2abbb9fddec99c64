"""What a sensor's readings should come to, from the model's nominal voltages and ratings."""

import math

from .network import SIDES, Grid
from .quantities import Kind, model_factor
from .sensors import Sensor

NEAR_NOMINAL = 0.15
VOLTAGE_UNITS = ("pu", "kV", "V", "kV L-N", "V L-N")
REGISTER_SCALES = (1, 0.1, 0.01, 0.001, 0.0001)
FLOW_UNITS: dict[Kind, tuple[str, ...]] = {
    "current": ("kA", "A"),
    "active power": ("MW", "kW", "W"),
    "reactive power": ("Mvar", "kvar", "var"),
}
OVERLOAD = 3
MOST_KA = 30  # models often give a line a huge rating to mean none


def nominal_kv(grid: Grid, sensor: Sensor) -> float | None:
    element, sides = grid[sensor.element], SIDES.get(grid[sensor.element].table, ())
    if element.ends:
        element = grid[element.ends[sides.index(sensor.side) if sensor.side in sides else 0]]
    return element.nominal_kv


def voltage_unit(level: float, kilovolts: float | None) -> tuple[str, float] | None:
    """The unit and scale that make a stored level the nominal voltage, if any do."""
    for scale in REGISTER_SCALES:
        for unit in VOLTAGE_UNITS:
            factor = model_factor("voltage", unit, kilovolts)
            if factor and abs(level * scale * factor - 1) <= NEAR_NOMINAL:
                return unit, scale
    return None


def most_flow(grid: Grid, sensor: Sensor) -> float | None:
    """The current in kA, or the power in MW, that no lasting reading of this sensor can pass."""
    kilovolts, kind = nominal_kv(grid, sensor), sensor.kind
    if not kilovolts or kind not in FLOW_UNITS:
        return None
    megawatts_per_ka = math.sqrt(3) * kilovolts
    rated = _rating(grid, sensor, "max_i_ka") or _rating(grid, sensor, "sn_mva") / megawatts_per_ka
    most = min(OVERLOAD * rated * (_rating(grid, sensor, "parallel") or 1) or MOST_KA, MOST_KA)
    return most if kind == "current" else most * megawatts_per_ka


def unit_fault(grid: Grid, sensor: Sensor, stored: float) -> str:
    """Why a sensor's typical stored value does not fit its unit, if it does not."""
    level, unit, kilovolts = stored * abs(sensor.scale), sensor.shown_unit, nominal_kv(grid, sensor)
    if math.isnan(level) or not level or not kilovolts:
        return ""
    factor, reads = model_factor(sensor.kind, unit, kilovolts), f"reads {level:g} {unit}".strip()
    if sensor.kind == "voltage":
        fit = voltage_unit(stored, kilovolts)
        if abs(level * factor - 1) <= NEAR_NOMINAL if factor else not unit and fit:
            return ""
        hint = f'; the unit "{fit[0]}" with scale {fit[1]:g} would fit' if fit else ""
        return f"{reads} on a bus of {kilovolts:g} kV{hint}"
    most = most_flow(grid, sensor)
    if most and not factor and unit not in ("", "%", "pu"):
        return f'has the unit "{unit}", and not one such as {" or ".join(FLOW_UNITS[sensor.kind])}'
    if most and factor and level * factor > most:
        return f"{reads}, far more than {grid.label(sensor.element)} can carry"
    return ""


def _rating(grid: Grid, sensor: Sensor, column: str) -> float:
    """Zero if the model has none."""
    element = grid[sensor.element]
    try:
        value = float((grid.tables or {})[element.table].at[int(element.index), column])
    except (KeyError, TypeError, ValueError):
        return 0
    return value if value > 0 else 0
