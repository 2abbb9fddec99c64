"""From true values to readings: noise, gaps, spikes and sensors that fail."""

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..physics.circuit import Circuit
from ..physics.meters import Meters
from .plan import LEAD_IN, Label, Plan

FAULTS = ("gain", "stuck", "zero", "silent")


def place_meters(grid: Grid, circuit: Circuit, sensors: list[Sensor]) -> Meters:
    meters = Meters(grid, circuit, sensors)
    if len(meters.columns) < len(sensors):
        odd = sensors[min(set(range(len(sensors))) - set(meters.columns))]
        raise InputError(f'Tag "{odd.tag}": {odd.quantity} on {odd.element} cannot be simulated.')
    return meters


def measure(
    values: Floats, sensors: list[Sensor], meters: Meters, plan: Plan, rng: np.random.Generator
) -> list[Label]:
    """Turn true values into readings, in place, and return the sensor faults among them."""
    values[np.abs(values) < 1e-7] = 0  # an idle line, but for the solver's rounding
    relative = plan.meter_noise * np.where(meters.is_voltage, 0.1, 1)
    # Part of a meter's error is a share of its range, and stays when the reading is zero.
    error = relative * np.hypot(values, 0.05 * np.abs(values).max(axis=0))
    values += error * rng.standard_normal(values.shape)
    np.abs(values, out=values, where=meters.is_voltage | meters.is_current)
    labels = []
    voltages = rng.permutation(np.flatnonzero(meters.is_voltage))
    for number, column in enumerate(voltages[: plan.sensor_faults]):
        fault = FAULTS[number % len(FAULTS)]
        tick = int(rng.integers(min(LEAD_IN, plan.ticks // 2), plan.ticks * 9 // 10 + 1))
        factor = {"gain": 1.04, "zero": 0.0, "silent": np.nan}.get(fault)
        rest = values[tick:, column]
        rest[:] = rest[0] if factor is None else rest * factor
        labels.append(Label(tick, f"sensor_{fault}", sensors[column].element))
    if plan.dirty:
        chance = rng.random(values.shape)
        values[chance < 2e-4] *= rng.uniform(0, 5, int((chance < 2e-4).sum()))
        values[chance > 0.99] = np.nan
    return labels
