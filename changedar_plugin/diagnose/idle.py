"""A meter that has only been seen at rest: whether it should read something, or may be idle."""

from contextlib import suppress

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.levels import median
from ..physics.sparsity import DivergedError
from .diagnoser import Standing
from .examiner import Examiner
from .model import Model
from .rest import IDLE_FLOW
from .situation import Knowledge
from .trials import Trials

NEGLIGIBLE_FLOW = 0.005  # of a typical one: the model's own flow there may as well be none
BALANCED = 0.04  # of the largest flow at each of its ends: at another load it may be none
# An open branch frees two quantities, its active and reactive flow. By chance alone, that saves n
# bits once in 2ⁿ times.
CHANCE_BITS = 6.0


def should_be_alive(
    examiner: Examiner, tick: int, which: Flags, usual: Floats, standing: Standing
) -> Flags:
    sensor_map, alive = examiner.sensor_map, which.copy()
    knowledge = examiner.knowledge(tick, standing)
    for column in np.flatnonzero(which).tolist():
        element = sensor_map.grid[sensor_map.sensors[column].element]
        is_closed = element.conducts or element.key in knowledge.belief.ties
        alive[column] = is_closed if element.ends else element.in_service
    if model := examiner.model:
        meters, nominal = model.meters, np.abs(model.nominal)
        typical = np.median(nominal[~meters.is_voltage]) if not meters.is_voltage.all() else 0
        is_idle = nominal < np.where(meters.is_voltage, 0.5, NEGLIGIBLE_FLOW * typical)
        alive[meters.columns[is_idle | np.isin(meters.row, _balanced_rows(model))]] = False
        readings = model.readings(median(examiner.readings(tick, tick + examiner.window)), usual)
        # A live flow seldom comes as near to zero as a dead meter does.
        is_small = alive[meters.columns] & (np.abs(readings) > IDLE_FLOW * typical)
        flows = np.flatnonzero(is_small & ~meters.is_voltage)
        alive[meters.columns[_passing_through_zero(knowledge, model, readings, flows)]] = False
    return alive


def _balanced_rows(model: Model) -> Integers:
    """Branches that carry only the small difference between two busy buses."""
    circuit, largest = model.circuit, np.zeros(model.circuit.size)
    flows = np.abs(circuit.currents(circuit.closed, model.voltage)).max(axis=1)
    np.maximum.at(largest, circuit.ends, flows[:, None])
    return np.flatnonzero(flows < BALANCED * largest[circuit.ends].min(axis=1))


def _passing_through_zero(
    knowledge: Knowledge, model: Model, readings: Floats, flows: Integers
) -> list[int]:
    """Those of these meters on a loop whose reading the loads explain as well as an outage."""
    state, rows, idle = knowledge.state, model.meters.row, list[int]()
    bridges = model.bridges_in(state)
    flows = flows[bridges.on_loop[rows[flows]]]
    if not len(flows):
        return idle
    try:
        point = model.estimate(state, readings, knowledge.experience.banks)
    except DivergedError:
        return idle
    trials, fits = Trials(knowledge, model, readings, point.bits), point.meter_bits < CHANCE_BITS
    for row in np.unique(rows[flows]).tolist():
        own, element = flows[rows[flows] == row], model.element[row]
        with suppress(DivergedError):
            if fits[own].all() and trials.saving(element, state.opening([element])) < CHANCE_BITS:
                idle += own.tolist()
    return idle
