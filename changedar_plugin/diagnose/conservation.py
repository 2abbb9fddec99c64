"""What flows into a node flows out of it: evidence of a switching that needs no impedances."""

import numpy as np

from ..arrays import Integers
from ..detect.shape import SIGNIFICANT
from .rest import student
from .situation import Situation

LOSS_ERROR = 0.05  # of each step
CIRCULATION_BITS = 7.0  # for a flow that went round, with no load to drive it
BALANCED_SHARE = 0.5  # of the nodes: the others have branches that the list leaves out


class Balances:
    """Each node's step of outflow, over the branches that have a meter of signed active power."""

    def __init__(self, situation: Situation) -> None:
        sensor_map = situation.sensor_map
        wiring = situation.knowledge.wiring
        columns = situation.columns
        signed = (sensor_map.kind[columns] == "active power") & np.isfinite(situation.noise)
        signed &= ~wiring.is_bus[situation.vertex]
        places = np.flatnonzero(signed)[np.unique(situation.vertex[signed], return_index=True)[1]]
        self._branch, noise = situation.vertex[places], situation.noise[places]
        ends = wiring.ends[np.searchsorted(wiring.branch, self._branch)]
        # Power counts as positive where it enters its branch.
        sign = np.where(ends == situation.site[places, None], 1, -1)
        observation = situation.observation
        self._steps = (observation.after - observation.before)[columns[places]]
        size = len(wiring.is_bus)
        variance = noise**2 + (LOSS_ERROR * self._steps) ** 2
        self._outflow = np.zeros(size)
        np.add.at(self._outflow, ends, sign * self._steps[:, None])
        self._error = np.sqrt(np.bincount(ends.ravel(), np.repeat(variance, 2), size))
        self.upset: Integers = np.flatnonzero(np.abs(self._outflow) > SIGNIFICANT * self._error)

    def rerouted(self, branch: int, ends: Integers) -> float:
        """Bits in favour of a branch's flow having gone round by the others."""
        outflow, error = self._outflow[ends], self._error[ends]
        if not error.all():
            return 0.0
        bits = 0.0
        if branch in self._branch:
            flow = np.abs(self._steps[self._branch == branch][0])
        else:  # its step is what both ends lack
            flow, error = np.abs(outflow).mean(), np.hypot(*error)[None]
            outflow = outflow.sum(keepdims=True)
            # Loads move no branch's flow by more than they moved themselves.
            moved = np.abs(self._outflow[np.setdiff1d(self.upset, ends)]).sum() / 2
            bits = CIRCULATION_BITS * (flow > moved + np.abs(outflow[0]) + 3 * error[0])
        # Were it loads that stepped, a node's balance could be off by as much as this flow.
        odds = student(outflow, error) / student(outflow, np.hypot(flow, error))
        return float(bits + np.log2(BALANCED_SHARE * odds + 1 - BALANCED_SHARE).sum())
