"""How many places a grid has for each cause, which share its prior."""

import numpy as np

from ..arrays import Complexes, Flags, Floats
from ..physics.powerflow import PowerFlow
from .units import TYPICAL_LOAD


class Census:
    def __init__(self, flow: PowerFlow, is_transformer: Flags) -> None:
        circuit, (drawn, fed, loaded) = flow.circuit, usual_power(flow)
        self.units, self.loads = len(circuit.generators), loaded.sum()
        self.typical_load = np.median((np.abs(drawn) + fed)[loaded]) if loaded.any() else 0.01
        self.unregulated = flow.free[:, 1].sum()
        self.regulated = (circuit.is_regulated & flow.supplied).sum()
        self.banks = (flow.free[:, 1] & (circuit.shunt.imag != 0)).sum()
        self.branches, self.transformers = flow.closed.sum(), (flow.closed & is_transformer).sum()


def usual_power(flow: PowerFlow) -> tuple[Complexes, Floats, Flags]:
    """What each node draws and feeds in, and whether either can step."""
    circuit = flow.circuit
    drawn = TYPICAL_LOAD * circuit.load
    fed = np.hypot(TYPICAL_LOAD * circuit.generation, np.abs(circuit.other_injection)) / 2
    return drawn, fed, (np.abs(drawn) + fed > 0) & flow.free[:, 0]
