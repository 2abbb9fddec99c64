"""Meters that read nothing. That needs no model and no warm-up, and is the surest evidence."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Flags, Floats, zeroed
from ..detect.levels import carried_forward, count, median, quantile
from ..grid.sensor_map import SensorMap

# Shares of a meter's usual reading. A dead one shows an offset or its last digit; a phase that is
# lost is fed back through the loads of the others.
CLEAN_ZERO, OFFSET, LOW_FLOW, LOW_VOLTAGE = 0.0003, 0.01, 0.04, 0.6
IDLE_FLOW = 0.001  # of a typical one
RESOLVED = 100.0  # a level this far above its own scatter is measured, and no offset
SUDDEN = 0.25  # of its usual level, in one tick
FED_BACK_SHARE = 0.1  # of voltages that are lost
MOST_STILLNESS_BITS = 3.0  # for each reading
RESTLESS_BITS = 10.0


@dataclass(frozen=True)
class Rest:
    """How much each sensor's readings over some ticks look like those of a dead meter."""

    density: Floats  # if it is dead: in bits, for one unit of its own
    stillness: Floats  # the part of that which it owes to not moving
    is_low: Flags

    def or_else(self, other: "Rest") -> "Rest":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Rest(*(np.where(self.is_low, own, others) for own, others in pairs))


def bar(usual: Floats, sensor_map: SensorMap) -> Floats:
    """Below this a reading is low; NaN for a sensor that can neither live nor die."""
    kinds = [sensor_map.is_voltage, sensor_map.is_breaker, sensor_map.is_flow]
    return np.asarray(usual * np.select(kinds, [LOW_VOLTAGE, 0.5, LOW_FLOW], np.nan))


@np.errstate(over="ignore")  # a meter that has only ever read zero has no usual size
def rest_of(rows: Floats, jitter: Floats, usual: Floats, sensor_map: SensorMap) -> Rest:
    level, usual = median(rows), np.fmax(usual, 1e-100)
    # Not the median: most of a coarse meter's readings are equal. The worst may be a spike.
    scatter, size = quantile(np.abs(rows - level), 0.8), np.abs(level)
    # A meter on an idle line has never read more than its own noise.
    is_idle = (
        (size < 4 * jitter) & (size < IDLE_FLOW * sensor_map.typical(usual)) & sensor_map.is_flow
    )
    is_measured = (scatter > 0) & (size > np.maximum(RESOLVED * scatter, OFFSET * usual))
    is_restless = (
        (is_measured | (scatter > bar(usual, sensor_map) / 2)) & sensor_map.is_flow & ~is_idle
    )
    is_low = (size < bar(usual, sensor_map)) & ~is_restless | is_idle
    clean = np.clip(scatter, CLEAN_ZERO * usual, OFFSET * usual)
    density = (student(size, clean) + student(size, OFFSET * usual)) / 2
    density += sensor_map.is_voltage * is_low * FED_BACK_SHARE / (LOW_VOLTAGE * usual)
    # A flow that is only small goes on moving.
    stillness = np.log2(np.fmax(jitter, CLEAN_ZERO * usual) / np.fmax(scatter, CLEAN_ZERO * usual))
    stillness = np.clip(zeroed(stillness) - 1, 0, MOST_STILLNESS_BITS)
    stillness *= np.clip(count(np.isfinite(rows)) - 1, 0, 5) * is_low * sensor_map.is_flow
    stillness /= 1 + np.square(np.square(size / (2 * OFFSET * usual)))
    stillness -= RESTLESS_BITS * is_restless
    return Rest(np.log2(density + 1e-300) + stillness, stillness, is_low)


def idle_spells(rows: Floats, level: Floats, window: int) -> Floats:
    """How often each meter's readings came down to `level` as a flow does by itself: gradually,
    or for less than a window. Many meters show a small flow as none at all."""
    size = np.abs(carried_forward(rows))
    low = size <= level
    enters = low[1:] & (size[:-1] > level)
    lasts = np.vstack([sliding_window_view(low[1:], window, axis=0).all(axis=2), low[1 - window :]])
    is_sudden = size[:-1] > SUDDEN * median(np.where(low, np.nan, size))
    return np.asarray((enters & ~(lasts & is_sudden)).sum(axis=0), dtype=float)


def student(error: Floats, scale: Floats | float) -> Floats:
    """The density of Student's t with four degrees of freedom: one odd sensor has little say."""
    spread = 1 + (error / scale) ** 2 / 4
    return np.asarray(0.375 / (scale * spread * spread * np.sqrt(spread)))
