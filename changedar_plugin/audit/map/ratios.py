"""The factors by which meters are commonly wrong, and the cell of the map that mends one."""

import math

from ...grid.sensors import Sensor


def _both_ways(cause: str, *sizes: float) -> dict[float, str]:
    return {ratio: cause for size in sizes for ratio in (size, 1 / size)}


_UNITS = _both_ways("misplaced decimals", 10, 100) | _both_ways("a wrong unit", 1e3, 1e6)
FLOW_RATIOS = _UNITS | _both_ways("a wrong transformer ratio", 1.25, 1.5, 2, 2.5, 3, 4, 5)
FLOW_RATIOS |= {-1.0: "a reversed sign"}
VOLTAGE_RATIOS = _UNITS | _both_ways("a secondary of 100 V mixed up with one of 110 V", 1.1)
VOLTAGE_RATIOS |= _both_ways("phase and line voltage mixed up", math.sqrt(3))
VOLTAGE_RATIOS |= _both_ways("a wrong transformer ratio", 2)


def usual_ratios(is_voltage: bool) -> dict[float, str]:
    """Each with its cause."""
    return VOLTAGE_RATIOS if is_voltage else FLOW_RATIOS


def rounded(ratio: float, digits: int = 3) -> float:
    return float(f"{ratio:.{digits}g}")


def mended_scale(sensor: Sensor, ratio: float) -> float:
    """For a sensor that reads `ratio` times too much."""
    return rounded(sensor.scale / ratio, 5)


def times(sensor: Sensor, ratio: float) -> str:
    """Such as "2 times what it should, as with a wrong transformer ratio"."""
    cause = usual_ratios(sensor.kind == "voltage").get(ratio)
    return f"{rounded(ratio):,.15g} times what it should" + (f", as with {cause}" if cause else "")
