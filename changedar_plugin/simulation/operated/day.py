"""Play an operated grid tick by tick, and read its meters."""

import logging
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...grid.network import Grid
from ...grid.sensors import Sensor
from ...physics.circuit import Circuit, build_circuit
from ...physics.meters import Meters
from ...physics.powerflow import PowerFlow
from ...physics.sparsity import DivergedError
from ..measuring import measure, place_meters
from ..plan import Label, Plan
from ..timetable import Trip, one_at_a_time, overlapping
from .plant import Plant
from .switching import NothingToTripError, Switching
from .visibility import is_visible
from .wiring import Wiring

# How much of the usual difference from the model is tried; a stressed grid collapses under all.
SEVERITIES = (1.0, 0.7, 0.5, 0.35, 0.2, 0.1)

log = logging.getLogger(__name__)
Steps = list[tuple[Label, Floats]]  # each switching, and how it alone moved the true values


def operate(grid: Grid, sensors: list[Sensor], plan: Plan) -> tuple[Floats, list[Label]]:
    """Raises `NoModelError` and `DivergedError`."""
    model = build_circuit(grid, couplers=True)
    meters = place_meters(grid, model, sensors)
    values, labels, steps = _survivable_day(grid, model, meters, plan)
    rng = _stream(plan, "meters")
    wiring = Wiring.drawn(grid, sensors, rng)
    values = wiring.applied(values)
    labels += wiring.labels + measure(values, sensors, meters, plan, rng)
    for label, step in steps:
        labels.append(replace(label, visible=is_visible(wiring.applied(step), label.tick, values)))
    return values / np.array([sensor.scale for sensor in sensors]), labels


def _stream(plan: Plan, name: str) -> np.random.Generator:
    """One for each part, so that other sensors or more outages meet the same grid."""
    return np.random.default_rng([plan.seed, *name.encode()])


def _survivable_day(
    grid: Grid, model: Circuit, meters: Meters, plan: Plan
) -> tuple[Floats, list[Label], Steps]:
    severities, timetables = list(SEVERITIES), [overlapping, one_at_a_time]
    while True:
        trips = timetables[0](plan, _stream(plan, "timetable"))
        try:
            plant = Plant(grid, model, plan, severities[0], _stream(plan, "plant"))
            day = _play(grid, plant, meters, trips, plan)
        except DivergedError:
            severities.pop(0)
            if not severities:
                raise
        except NothingToTripError:
            timetables.pop(0)
            if not timetables:
                message = f"{grid.source} has no loaded line left whose outage it survives."
                raise InputError(message) from None
        else:
            if severities[0] < 1:
                log.warning(
                    "%s collapses when far from its model, so it differs by %.0f%% of the usual.",
                    grid.source,
                    100 * severities[0],
                )
            return day


def _play(
    grid: Grid, plant: Plant, meters: Meters, trips: list[Trip], plan: Plan
) -> tuple[Floats, list[Label], Steps]:
    switching = Switching(grid, plant, plan.blackouts, _stream(plan, "switching"))
    reader, starts = _Reader(plant, meters), {trip.tick: trip for trip in trips}
    values, steps = np.empty((plan.ticks, len(meters.columns))), Steps()
    labels = switching.leave_lines_out()
    for tick in range(plan.ticks):
        labels += plant.advance(tick)
        values[tick] = reader.read()
        if tick in starts or switching.is_due(tick):
            label = switching.begin(starts[tick]) if tick in starts else switching.follow_up(tick)
            after = reader.read()
            steps += [(label, after - values[tick])] if label else []
            values[tick] = after
    return values, labels, steps


class _Reader:
    """The true values, through the true branches at their present taps."""

    def __init__(self, plant: Plant, meters: Meters) -> None:
        self._plant, self._meters = plant, meters
        self._flow: PowerFlow | None = None

    def read(self) -> Floats:
        flow, voltage = self._plant.flow, self._plant.voltage
        if flow is not self._flow:
            self._meters.circuit = flow.circuit
            self._flow, self._currents = flow, self._meters.currents(flow.closed)
        return self._meters.read(voltage, self._currents @ voltage)
