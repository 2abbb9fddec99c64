"""The grid as admittances and injections. pandapower does the modelling of each element."""

import logging
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from ..grid.bridges import Bridges, find_bridges, find_islands
from ..grid.network import Grid
from .compiling import SWITCHABLE, compile_net
from .omissions import omissions
from .sparsity import Pattern

log = logging.getLogger(__name__)


class NoModelError(Exception):
    """The topology cannot give a power flow. The message completes "because …"."""


@dataclass(frozen=True)
class Generator:
    node: int
    power: float


@dataclass(frozen=True)
class Circuit:
    """Everything is per unit. Couplers either make one node of their buses, or are branches.

    Every branch that could be closed has a row; `closed` says which are, as the model stands.
    """

    base_mva: float
    base_kv: Floats
    all_nodes: int  # of the grid, where this is a part of it
    node: dict[str, int]  # by bus
    rows: dict[str, tuple[int, ...]]  # by element; a three-winding transformer has three
    ends: Integers  # rows × 2
    pattern: Pattern
    entries: Integers  # rows × 2 × 2: where each admittance goes in the pattern
    admittance: Complexes  # rows × 2 × 2: the currents into a branch from its end voltages
    open_admittance: Complexes  # the same while open: a cable fed from one end still charges
    susceptance: Floats  # negative for a series capacitor
    shift: Floats
    rating_ka: Floats  # NaN unless it is a line with a rating
    closed: Flags
    shunt: Complexes
    load: Complexes
    generation: Floats  # of the voltage-controlled units
    generators: dict[str, Generator]  # those of them that run, by element
    other_injection: Complexes
    setpoint: Complexes
    solved: Complexes | None  # pandapower's voltages with every branch closed, as a first guess
    is_slack: Flags
    is_regulated: Flags

    @property
    def size(self) -> int:
        return len(self.base_kv)

    @property
    def injection(self) -> Complexes:
        return self.generation + self.other_injection - self.load

    def switched(self, closed: Flags, elements: Iterable[str], to: bool) -> Flags:
        result = closed.copy()
        result[[row for element in elements for row in self.rows[element]]] = to
        return result

    def without(self, generators: Iterable[str]) -> "Circuit":
        """The others make up for them."""
        running = {key: unit for key, unit in self.generators.items() if key not in generators}
        if len(running) == len(self.generators):
            return self
        nodes = np.array([unit.node for unit in running.values()], dtype=np.int64)
        power = np.bincount(nodes, [unit.power for unit in running.values()], self.size)
        had_units = np.isin(np.arange(self.size), [u.node for u in self.generators.values()])
        share = self.generation[had_units].sum() / power.sum() if power.sum() > 0 else 1
        is_regulated = self.is_regulated & ~had_units  # slacks, wards and DC lines stay so
        is_regulated[nodes] = True
        return replace(
            self,
            generation=np.where(had_units, power * share, self.generation),
            generators=running,
            is_regulated=is_regulated,
        )

    def stamps(self, closed: Flags) -> Complexes:
        return np.where(closed[:, None, None], self.admittance, self.open_admittance)

    def currents(self, closed: Flags, voltage: Complexes) -> Complexes:
        """Rows × ends: what flows into each branch."""
        return np.asarray(np.einsum("rij,rj->ri", self.stamps(closed), voltage[self.ends]))

    def bus_admittance(self, closed: Flags) -> Complexes:
        """For each entry of the pattern."""
        values = np.zeros(len(self.pattern.row), dtype=complex)
        values[self.pattern.diagonal] = self.shunt
        np.add.at(values, self.entries.ravel(), self.stamps(closed).ravel())
        return values

    def islands(self, closed: Flags) -> Integers:
        """A number for each node, the same for those that the `closed` rows join."""
        return find_islands(self.size, self.ends[closed])

    def bridges(self, closed: Flags) -> Bridges:
        return find_bridges(self.size, self.ends, closed, np.flatnonzero(self.is_slack))

    def supplied(self, closed: Flags) -> Flags:
        """The nodes that have a path to a slack."""
        island, fed = self.islands(closed), np.zeros(self.size, dtype=bool)
        fed[island[self.is_slack]] = True
        return np.asarray(fed[island])


def build_circuit(grid: Grid, couplers: bool = False) -> Circuit:
    """With `couplers`, each switch between two buses is a branch that can open and close."""
    if grid.tables is None:
        raise NoModelError("the topology is an edge list, with no electrical model")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            for omission in omissions(grid):
                log.warning("%s", omission)
            return _circuit(grid, compile_net(grid, couplers))
        except Exception as error:  # pandapower raises all kinds, UserWarning among them
            raise NoModelError(f"pandapower cannot model {grid.source} ({error})") from error


def _circuit(grid: Grid, net: Any) -> Circuit:
    from pandapower.pypower import idx_brch, idx_bus, idx_gen
    from pandapower.pypower.makeYbus import branch_vectors

    bus, branch, units = (net._ppc[name].real for name in ("bus", "branch", "gen"))
    base, node_of = float(net._ppc["baseMVA"]), net._pd2ppc_lookups["bus"]
    to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
    admittance = np.stack([from_from, from_to, to_from, to_to], axis=1).reshape(-1, 2, 2)
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64)
    usable = (bus[ends, idx_bus.BUS_TYPE] != idx_bus.NONE).all(axis=1)
    closed, open_admittance, rows = usable.copy(), np.zeros_like(admittance), {}
    for table in SWITCHABLE:
        first, last = net._pd2ppc_lookups["branch"].get(table, (0, 0))
        for position, element in enumerate(map(grid.__getitem__, net[table].key)):
            own = tuple(range(first + position, last, len(net[table])))
            rows[element.key] = own
            if len(own) > 1:
                closed[list(own)] &= [end in element.closed_ends for end in element.ends]
            elif not element.conducts:
                closed[own[0]] = False
                if element.closed_ends and usable[own[0]]:
                    side, stamp = element.ends.index(element.closed_ends[0]), admittance[own[0]]
                    fed = np.linalg.det(stamp) / stamp[1 - side, 1 - side]
                    open_admittance[own[0], side, side] = fed

    first, last = net._pd2ppc_lookups["branch"].get("switch", (0, 0))
    for row, index in enumerate(
        net.switch.index[net._impedance_bb_switches] if last else (), first
    ):
        rows[f"switch:{index}"] = (row,)
        closed[row] &= grid[f"switch:{index}"].conducts

    rating = np.zeros(len(branch))  # lines come first
    rating[: len(net.line)] = net.line.max_i_ka * net.line.parallel
    loads = net.load[net.load.in_service.astype(bool)]
    power = ((loads.p_mw + 1j * loads.q_mvar) * loads.scaling).to_numpy(complex)
    load = np.zeros(len(bus), dtype=complex)
    np.add.at(load, node_of[loads.bus.to_numpy(int)], power / base)
    is_slack = bus[:, idx_bus.BUS_TYPE] == idx_bus.REF
    units = units[units[:, idx_gen.GEN_STATUS] > 0]
    at = units[:, idx_gen.GEN_BUS].astype(np.int64)
    magnitude = np.ones(len(bus))
    magnitude[at] = units[:, idx_gen.VG]
    solved = bus[:, idx_bus.VM] * np.exp(1j * np.radians(bus[:, idx_bus.VA]))
    generators = {
        f"gen:{unit.Index}": Generator(node, unit.p_mw * unit.scaling / base)
        for unit in net.gen.itertuples()
        if f"gen:{unit.Index}" in grid.generators  # else it stands for a compensator
        if unit.in_service and bus[node := int(node_of[unit.bus]), idx_bus.BUS_TYPE] == idx_bus.PV
    }
    pattern = Pattern(len(bus), ends)
    return Circuit(
        base_mva=base,
        all_nodes=len(bus),
        base_kv=bus[:, idx_bus.BASE_KV],
        node={f"bus:{index}": int(node_of[index]) for index in net.bus.index},
        rows=rows,
        ends=ends,
        pattern=pattern,
        entries=pattern.entries(ends),
        generators=generators,
        admittance=admittance,
        open_admittance=open_admittance,
        susceptance=np.copysign(np.abs(from_to), branch[:, idx_brch.BR_X]),
        shift=np.radians(branch[:, idx_brch.SHIFT]),
        rating_ka=np.where(rating > 0, rating, np.nan),
        closed=closed,
        shunt=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / base,
        load=load,
        generation=np.bincount(at, units[:, idx_gen.PG], len(bus)) * ~is_slack / base,
        other_injection=load - (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base,
        setpoint=magnitude * np.exp(1j * np.radians(bus[:, idx_bus.VA] * is_slack)),
        solved=np.nan_to_num(solved, nan=1) if net.converged else None,
        is_slack=is_slack,
        is_regulated=is_slack | (bus[:, idx_bus.BUS_TYPE] == idx_bus.PV),
    )
