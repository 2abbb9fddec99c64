"""The elimination on blocks, beside the general sparse solvers that it stands in for."""

from dataclasses import replace

import numpy as np
from kvxopt import klu, matrix, spmatrix
from power_grid_model import LoadGenType, PowerGridModel, initialize_array
from scipy import sparse
from scipy.sparse.linalg import splu

from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.physics.circuit import build_circuit
from changedar_plugin.physics.powerflow import PowerFlow

from .data import DAY, case_file
from .timing import quickest, row

CASES, REPEATS = 64, 20
FEEDERS = "case1197"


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
    _whole_power_flows()


def _whole_power_flows():
    """power-grid-model offers no factors, and for Python 3.11 no generator that holds a voltage."""
    circuit = replace(build_circuit(load_topology(case_file(FEEDERS))), solved=None)
    flow, power = PowerFlow(circuit, circuit.closed), circuit.injection
    other = _power_grid_model(circuit, power)
    runs = quickest(
        lambda: [np.abs(flow.solve(power)) for _ in range(REPEATS)],
        lambda: [other.calculate_power_flow()["node"]["u_pu"] for _ in range(REPEATS)],
    )
    ours, theirs = (run.processor / REPEATS for run in runs)
    apart = np.abs(runs[0].result[0] - runs[1].result[0]).max()
    row(
        f"A power flow of {FEEDERS}, from a cold start",
        f"ours {ours * 1e3:.1f} ms; power-grid-model {theirs * 1e3:.1f} ms; {apart:.0e} pu apart",
        f"{theirs / ours:.1f}× as fast",
    )


def _power_grid_model(circuit, power):
    """Its base power is 1 MVA, so at 1 kV an ohm is one per unit."""
    stamps, nodes = circuit.admittance, np.arange(circuit.size)
    ratio = np.sqrt(np.abs(stamps[:, 1, 1] / stamps[:, 0, 0]))
    series = -stamps[:, 1, 0] * ratio * np.exp(1j * circuit.shift)
    impedance, charging = 1 / series, 2 * (stamps[:, 1, 1] - series)
    slacks, fed = np.flatnonzero(circuit.is_slack), 1e6 * power * ~circuit.is_slack
    tables = {
        "node": {"u_rated": np.full(circuit.size, 1e3)},
        "generic_branch": {
            "from_node": circuit.ends[:, 0],
            "to_node": circuit.ends[:, 1],
            "from_status": circuit.closed,
            "to_status": circuit.closed,
            "r1": impedance.real,
            "x1": impedance.imag,
            "g1": charging.real,
            "b1": charging.imag,
            "k": ratio,
            "theta": circuit.shift,
        },
        "source": {"node": slacks, "status": 1, "u_ref": abs(circuit.setpoint[slacks]), "sk": 1e20},
        "shunt": {"node": nodes, "status": 1, "g1": circuit.shunt.real, "b1": circuit.shunt.imag},
        "sym_gen": {
            "node": nodes,
            "status": 1,
            "type": LoadGenType.const_power,
            "p_specified": fed.real,
            "q_specified": fed.imag,
        },
    }
    arrays, count = {}, 0
    for name, columns in tables.items():
        arrays[name] = array = initialize_array("input", name, len(next(iter(columns.values()))))
        array["id"], count = count + np.arange(len(array)), count + len(array)
        for column, values in columns.items():
            array[column] = values
    return PowerGridModel(arrays)
