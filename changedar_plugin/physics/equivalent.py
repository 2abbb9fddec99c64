"""A part of a large circuit, with a Ward equivalent in place of the rest.

The nodes that the part's elimination reaches are kept too. All others can then be eliminated
first, so the equivalent can be read off the factors of the whole admittance matrix, and is sparse.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from ..arrays import Complexes, Flags, Integers
from .circuit import Circuit
from .elimination import paths
from .powerflow import PowerFlow
from .sparsity import Pattern

WEAK_LINK = 0.08  # of all the equivalent's links at either end
ROUNDING = 1e-10
HELD_SHARE = 0.1  # generation for each unit of load, from which on an area holds its voltage


@dataclass(frozen=True)
class Part:
    """Its circuit has these `nodes` and `rows` of the whole, and then the equivalent's links."""

    circuit: Circuit
    nodes: Integers
    rows: Integers


class Reduction:
    """Every part is in balance at this `voltage`. Raises `DivergedError`."""

    def __init__(self, flow: PowerFlow, voltage: Complexes) -> None:
        self._flow, self._voltage, circuit = flow, voltage, flow.circuit
        pattern, grounded = circuit.pattern, flow.admittance.copy()
        grounded[pattern.diagonal] += circuit.is_slack | ~flow.supplied
        self._grounded, self._share = pattern.matrix(grounded), flow.load_share(voltage)
        parts = grounded.real, -grounded.imag, grounded.imag, grounded.real
        factors = pattern.factorise(np.column_stack(parts).reshape(-1, 2, 2))
        pivots, lower, upper = (blocks[:, 0, 0] + 1j * blocks[:, 1, 0] for blocks in factors.parts)
        left, right = (
            sparse.csr_array((own, *pattern.links[::-1]), self._grounded.shape)
            + sparse.eye_array(circuit.size)
            for own in (lower, upper)
        )
        self._triangles = left, sparse.diags_array(1 / pivots) @ right
        self._units = np.array([unit.node for unit in circuit.generators.values()], dtype=np.int64)
        # The voltages that the currents of the loads alone would drive, and of the generators.
        power = np.column_stack([circuit.load, circuit.generation]) * flow.supplied[:, None]
        currents = np.conj(power / np.where(flow.supplied, voltage, 1)[:, None])
        driven = factors.solve(np.stack([currents.real, currents.imag], axis=1))
        self._driven = driven[:, 0] + 1j * driven[:, 1]

    def around(self, inner: Flags) -> Part:
        """Nothing of the equivalent is joined to the `inner` nodes."""
        flow, circuit, pattern = self._flow, self._flow.circuit, self._flow.circuit.pattern
        wanted = np.append(pattern.column[inner[pattern.row]], np.flatnonzero(circuit.is_slack))
        ranks = paths(*pattern.links, pattern.rank[wanted])
        nodes, place = pattern.order[ranks], np.full(circuit.size, -1)
        place[nodes] = np.arange(len(nodes))
        # The rows of those ranks reach no others, so their columns need only be renumbered.
        lower, upper = (
            sparse.csr_array(
                (own.data, place[pattern.order[own.indices]], own.indptr), (len(nodes),) * 2
            )
            for own in (triangle[ranks] for triangle in self._triangles)
        )
        reduced = lower.T.tocsr() @ upper
        link_ends, links = _links(reduced, self._grounded[nodes][:, nodes])

        rows = np.flatnonzero((place[circuit.ends[:, 0]] >= 0) & (place[circuit.ends[:, 1]] >= 0))
        ends, voltage = np.vstack([place[circuit.ends[rows]], link_ends]), self._voltage[nodes]
        power = voltage[:, None] * np.conj(reduced @ self._driven[nodes])
        load = np.where(inner[nodes], circuit.load[nodes], power[:, 0])
        generation = np.where(inner[nodes], circuit.generation[nodes], power[:, 1].real)
        is_held = generation - circuit.generation[nodes] > HELD_SHARE * np.abs(load) + ROUNDING**0.5
        is_held &= ~circuit.is_regulated[nodes]
        own_pattern, none = Pattern(len(nodes), ends), np.zeros(len(links))
        part = replace(
            circuit,
            base_kv=circuit.base_kv[nodes],
            node={},
            rows={},
            ends=ends,
            pattern=own_pattern,
            entries=own_pattern.entries(ends),
            admittance=np.concatenate([circuit.admittance[rows], links]),
            open_admittance=np.concatenate([circuit.open_admittance[rows], 0 * links]),
            susceptance=np.append(circuit.susceptance[rows], np.abs(links[:, 0, 1])),
            shift=np.append(circuit.shift[rows], np.angle(-links[:, 0, 1] / links[:, 0, 0])),
            rating_ka=np.append(circuit.rating_ka[rows], none * np.nan),
            closed=np.append(flow.closed[rows], none == 0),
            shunt=circuit.shunt[nodes],
            load=load,
            generation=generation * ~circuit.is_slack[nodes],
            generators={
                key: replace(unit, node=int(place[unit.node]))
                for key, unit in compress(circuit.generators.items(), inner[self._units].tolist())
            },
            other_injection=circuit.other_injection[nodes],
            setpoint=np.where(is_held, np.abs(voltage), circuit.setpoint[nodes]),
            solved=voltage,
            is_slack=circuit.is_slack[nodes],
            is_regulated=circuit.is_regulated[nodes] | is_held,
        )
        return Part(self._balanced(part, inner[nodes], voltage), nodes, rows)

    def _balanced(self, part: Circuit, inner: Flags, voltage: Complexes) -> Circuit:
        drawn = voltage * np.conj(part.pattern.matrix(part.bus_admittance(part.closed)) @ voltage)
        left = drawn - self._share * (part.generation - part.load)
        left = np.where(part.is_regulated, left.real, left)
        return replace(
            part, other_injection=np.where(inner | part.is_slack, part.other_injection, left)
        )


def _links(reduced: sparse.csr_array, own: sparse.csr_array) -> tuple[Integers, Complexes]:
    """The ends and admittances of the branches that stand for what was eliminated. The weak ones
    are left out, but for those that hold it together."""
    added, scale = reduced - own, np.abs(own.diagonal())
    pairs = added.tocoo()
    one, other, there = pairs.row, pairs.col, pairs.data
    is_real = (one < other) & (np.abs(there) > ROUNDING * np.maximum(scale[one], scale[other]))
    one, other, size = one[is_real], other[is_real], np.abs(there[is_real])
    if not len(size):
        return np.empty((0, 2), np.int64), np.empty((0, 2, 2), complex)
    total = np.bincount(np.append(one, other), np.tile(size, 2))
    tree = minimum_spanning_tree(sparse.csr_array((1 / size, (one, other)), own.shape))
    is_kept = (size > WEAK_LINK * np.minimum(total[one], total[other])) | (tree[one, other] > 0)
    ends, there = np.column_stack([one, other])[is_kept].astype(np.int64), there[is_real][is_kept]
    back = added[ends[:, 1], ends[:, 0]]
    series = np.sqrt(there * back)  # the two differ by the turn of the transformers between
    series = np.where(series.imag > series.real, -series, series)
    return ends, np.column_stack([series, there, back, series]).reshape(-1, 2, 2)
