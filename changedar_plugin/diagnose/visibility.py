"""Which outages a set of sensors cannot see."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..physics.circuit import NoModelError
from ..physics.signatures import Signatures
from .model import Model

# The least steps that stand out of the noise of class 0.5 meters, as shares of the reading.
LEAST_VOLTAGE_STEP, LEAST_FLOW_STEP = 0.003, 0.03
MOST_BRANCHES = 20_000  # the work grows with the square of the grid
BATCH = 100


def unseen_outages(
    grid: Grid, sensors: Sequence[Sensor], on_progress: Callable[[float], None] | None = None
) -> list[str]:
    """The branches whose loss, at the model's own load, moves no sensor by enough.

    Raises `NoModelError`.
    """
    branches = [
        element.key for element in grid.elements if element.conducts and element.table != "switch"
    ]
    if len(branches) > MOST_BRANCHES:
        raise NoModelError(f"this is worked out only for up to {MOST_BRANCHES:,} branches")
    model = Model(grid, sensors)
    meters, branches = model.meters, [key for key in branches if key in model.circuit.rows]
    signatures = Signatures(model.flow, meters, model.voltage)
    size = np.abs(model.nominal)
    floor = 0.02 * np.median(size[~meters.is_voltage]) if not meters.is_voltage.all() else 0.0
    least = np.where(meters.is_voltage, LEAST_VOLTAGE_STEP, LEAST_FLOW_STEP * (size + floor))
    unseen: list[str] = []
    for start in range(0, len(branches), BATCH):
        batch = branches[start : start + BATCH]
        seen = (np.abs(signatures.steps([(key,) for key in batch])) > least).any(axis=1)
        unseen += compress(batch, np.ravel(~seen))
        if on_progress:
            on_progress((start + len(batch)) / len(branches))
    return unseen
