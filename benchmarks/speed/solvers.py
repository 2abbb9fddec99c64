"""The elimination on blocks, beside the general sparse solvers that it stands in for."""

import numpy as np
from kvxopt import klu, matrix, spmatrix
from scipy import sparse
from scipy.sparse.linalg import splu

from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.physics.circuit import build_circuit
from changedar_plugin.physics.powerflow import PowerFlow

from .data import DAY, case_file
from .timing import quickest, row

CASES, REPEATS = 64, 20


def solvers(library, options):
    """Each is given its order of elimination beforehand."""
    circuit = build_circuit(load_topology(case_file(DAY.case)))
    flow, pattern = PowerFlow(circuit, circuit.closed), circuit.pattern
    blocks = flow.jacobian(flow.solve(circuit.injection))
    starts = np.searchsorted(pattern.row, np.arange(circuit.size + 1))
    order = (2 * pattern.order[:, None] + np.arange(2)).ravel()
    whole = sparse.bsr_array((blocks, pattern.column, starts)).tocsr()[order][:, order].tocsc()
    right, entries = np.random.default_rng(0).random((len(order), CASES)), whole.tocoo()
    other = spmatrix(entries.data.tolist(), entries.row.tolist(), entries.col.tolist())
    plan = klu.symbolic(other)
    ways = {
        "ours": lambda: pattern.factorise(blocks).solve(right),
        "SuperLU": lambda: splu(whole, "NATURAL", 1e-9, relax=1, panel_size=1).solve(right),
        "KLU": lambda: klu.solve(other, plan, klu.numeric(other, plan), matrix(right)),
    }
    runs = quickest(*(lambda way=way: [way() for _ in range(REPEATS)] for way in ways.values()))
    ours, *others = seconds = [run.processor / REPEATS for run in runs]
    row(
        f"The Jacobian of {DAY.case}, factorised and solved {CASES} times",
        "; ".join(f"{name} {each * 1e3:.1f} ms" for name, each in zip(ways, seconds, strict=True)),
        f"{min(others) / ours:.1f}× as fast as the better",
    )
