"""Which branches are open during a stretch, as far as their own meters show it."""

from collections import defaultdict

import numpy as np

from ...arrays import Flags, Floats
from .electrical import Electrical, Estimate, State
from .stretches import follows_a_load

DEAD_SHARE = 0.02  # of what the model has on a branch, or of a typical branch if that is less
LIVE_SHARE = 0.1  # of a typical branch's flow
LIVE_VOLTAGE = 0.5
MOST_TIES = 4  # tried for each stretch


class Switchboard:
    def __init__(self, electrical: Electrical, levels: Floats) -> None:
        """`levels` is stretches × windows × meters, in the model's units."""
        self._electrical, meters = electrical, len(electrical.columns)
        points, circuit = electrical.points, electrical.circuit
        self._is_voltage, self._node = points.is_voltage[:meters], points.node[:meters]
        self._unit, self._nominal = points.unit[:meters], np.abs(electrical.nominal)
        self.on = defaultdict[str, list[int]](list)  # the flow meters of each branch
        for meter in np.flatnonzero(~self._is_voltage).tolist():
            self.on[electrical.places[meter].element].append(meter)
        self._is_closed = {key: circuit.closed[list(r)].all() for key, r in circuit.rows.items()}
        flows = (self._nominal / self._unit)[~self._is_voltage]
        self.typical_flow = float(np.median(flows)) if len(flows) else 0.0  # per unit
        self._typical = self._unit * self.typical_flow
        self.greatest_flow = float(flows.max(initial=np.abs(circuit.load).sum()))
        # A branch that is idle in the model can read nothing and be closed.
        self._is_loaded = ~self._is_voltage & (self._nominal > DEAD_SHARE * self._typical)
        # One that follows a load, however faintly, has a wrong unit.
        most = np.nan_to_num(np.abs(levels)).max(axis=(0, 1))
        for meter in np.flatnonzero(self.reads_nothing(most)).tolist():
            self._is_loaded[meter] &= not follows_a_load(levels[..., meter])

    def reads_nothing(self, sizes: Floats) -> Flags:
        """The meters that should read something. `sizes` are in the model's units."""
        is_dead = self._is_loaded & (sizes < DEAD_SHARE * np.minimum(self._nominal, self._typical))
        return np.asarray(is_dead | self._is_voltage & (sizes < LIVE_VOLTAGE))

    def dead_branches(self, sizes: Floats) -> list[str]:
        is_dead, is_live = self.reads_nothing(sizes), self._is_live(sizes)
        return [
            key
            for key, own in self.on.items()
            if self._is_closed[key] and is_dead[own].any()
            if not (is_live[own] | self._is_loaded[own] & ~is_dead[own] & (sizes[own] > 0)).any()
        ]

    def estimate(self, readings: Floats) -> tuple[Estimate | None, State]:
        """With the dead branches open and the live ties closed, but no live meter cut off."""
        electrical, sizes = self._electrical, np.abs(readings)
        is_live, dead = self._is_live(sizes), self.dead_branches(sizes)
        state = State().closing(
            key for key, own in self.on.items() if not self._is_closed[key] and is_live[own].all()
        )
        readings = np.where(self.reads_nothing(sizes), np.nan, readings)
        supplied = electrical.supplied(state)
        for key in sorted(dead, key=lambda key: -self._nominal[self.on[key]].max()):
            after = electrical.supplied(opened := state.opening([key]))
            if not (is_live & (supplied & ~after)[self._node]).any():
                state, supplied = opened, after
            elif fed := self._fed_another_way(readings, opened, supplied & ~after):
                state = fed
        return electrical.estimate(readings, state), state

    def _is_live(self, sizes: Floats) -> Flags:
        return sizes > np.where(self._is_voltage, LIVE_VOLTAGE, LIVE_SHARE * self._typical)

    def _fed_another_way(self, readings: Floats, state: State, cut_off: Flags) -> State | None:
        """An open point has been moved: some tie without a meter now feeds those nodes."""
        electrical, circuit = self._electrical, self._electrical.circuit
        bordering = np.flatnonzero(~circuit.closed & (cut_off[circuit.ends].sum(axis=1) == 1))
        ties = sorted({electrical.branches[row] for row in bordering} - {"", *self.on})
        states = [state.closing([tie]) for tie in ties[:MOST_TIES]]
        tried = [
            (estimate.bits, number)
            for number, other in enumerate(states)
            if electrical.supplied(other)[cut_off].all()
            if (estimate := electrical.estimate(readings, other))
        ]
        return states[min(tried)[1]] if tried else None
