"""The grid's equations around one state, with all that its model may have wrong as noise.

A branch's errors enter its meters and the balances at its ends alike. So Kirchhoff's current law
holds as exactly as the meters read, while the split of a flow among paths is only roughly known.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Complexes, Floats
from .electrical import Electrical, Estimate

# Standard deviations, as shares of the model's own values.
IMPEDANCE_ERROR, ANGLE_ERROR, LOSS_ERROR, TAP_ERROR = 0.12, 0.04, 0.2, 0.01
LOAD_ERROR, GENERATION_ERROR, POWER_FACTOR_ERROR, OVERALL_ERROR = 0.35, 0.25, 0.1, 0.5
BANK_ERROR = 0.015  # capacitors that the model lacks, as a share of the whole load
SETPOINT_ERROR, INFEED_ERROR = 0.003, 0.02  # per unit
IDLE_SHARE = 0.1  # of a typical flow: the least that a branch's errors are a share of


@dataclass(frozen=True)
class Equations:
    """A row for each place, then each node's active balance, then each one's reactive balance.

    The unknowns are each node's angle and the logarithm of its voltage.
    """

    slopes: sparse.csr_array  # by unknown
    branch_errors: sparse.csr_array  # by source of noise; the first are the branches' impedances
    node_errors: sparse.csr_array
    overall_errors: Floats  # what all loads, or all generators, do together
    readings: Floats  # of the places, in this state
    imbalance: Floats  # of the nodes, against the model's injections
    typical_flow: float  # per unit


def linearised(electrical: Electrical, estimate: Estimate) -> Equations:
    circuit, points, voltage = electrical.circuit, electrical.points, estimate.voltage
    nodes, places = np.arange(circuit.size), np.arange(len(points.node))
    flows, moves, errors, typical = _branch_ends(electrical, estimate)

    at = np.where(points.is_voltage, 0, 2 * points.row + points.side)
    size = np.maximum(np.abs(voltage[points.node]), 1e-9)
    kinds = [points.is_voltage, points.is_current, points.is_reactive]
    turn = points.unit * np.select(kinds, [0, np.exp(-1j * np.angle(flows[at])) / size, -1j], 1)
    readings = np.where(points.is_voltage, size, (turn * flows[at]).real)
    metering = _matrix(turn, places, at, (len(places), len(flows)))
    own = np.select(kinds[:2], [readings, -readings], 0)
    own_slopes = _matrix(own, places, 2 * points.node + 1, (len(places), 2 * len(nodes)))

    joining = _matrix(1.0, circuit.ends.ravel(), np.arange(len(flows)), (len(nodes), len(flows)))
    shunts = np.abs(voltage) ** 2 * np.conj(circuit.shunt)
    shunt_slopes = _matrix(2 * shunts, nodes, 2 * nodes + 1, (len(nodes), 2 * len(nodes)))
    # Where an unknown is given, its equation just holds it.
    is_free = np.tile(estimate.supplied, 2) & ~np.append(circuit.is_slack, circuit.is_regulated)
    free, given = sparse.diags_array(is_free * 1.0), np.append(2 * nodes, 2 * nodes + 1)
    held = _matrix(~is_free * 1.0, np.arange(len(given)), given, (len(given), len(given)))

    def balances(power: Any) -> Any:
        return free @ sparse.vstack([power.real, power.imag])

    following = estimate.share * (circuit.generation - circuit.load)
    lacking = circuit.other_injection + following - joining @ flows - shunts
    is_held = estimate.supplied & circuit.is_regulated
    off_setpoint = np.log(np.abs(circuit.setpoint) / np.maximum(np.abs(voltage), 1e-9)) * is_held
    overall = OVERALL_ERROR * np.column_stack(
        [following, circuit.other_injection, estimate.share * circuit.generation / 5]
    )
    node_errors = _node_errors(electrical, estimate, free)
    return Equations(
        sparse.vstack(
            [(metering @ moves).real + own_slopes, balances(joining @ moves + shunt_slopes) + held]
        ),
        sparse.vstack([(metering @ errors).real, balances(joining @ errors)]),
        sparse.vstack([sparse.csr_array((len(places), node_errors.shape[1])), node_errors]),
        np.vstack([np.zeros((len(places), 3)), free @ np.vstack([overall.real, overall.imag])]),
        readings,
        free @ np.append(lacking.real, lacking.imag) + np.append(0 * nodes, off_setpoint),
        typical,
    )


def _branch_ends(electrical: Electrical, estimate: Estimate) -> tuple[Complexes, Any, Any, float]:
    """The power into each end; how it moves with the unknowns, and with the branch's errors."""
    circuit, rows = electrical.circuit, len(estimate.closed)
    at_ends = estimate.voltage[circuit.ends]
    parts = at_ends[:, :, None] * np.conj(circuit.stamps(estimate.closed) * at_ends[:, None])
    flows, ends = parts.sum(axis=2), np.arange(2 * rows).reshape(rows, 2)
    own, shape = np.eye(2) * flows[:, :, None], (2 * rows, 2 * circuit.size)
    moves = _matrix(1j * (own - parts), ends[:, :, None], 2 * circuit.ends[:, None], shape)
    moves += _matrix(own + parts, ends[:, :, None], 2 * circuit.ends[:, None] + 1, shape)

    typical = float(np.median(np.abs(flows[flows != 0]))) if flows.any() else 1e-6
    through = (flows[:, :1] - flows[:, 1:]) / 2
    size = np.abs(through) + IDLE_SHARE * typical * estimate.closed[:, None]
    through = size * np.exp(1j * np.angle(through)) * [1, -1]
    is_transformer = np.ptp(circuit.base_kv[circuit.ends], axis=1, keepdims=True) > 0
    sources = (
        IMPEDANCE_ERROR * through,
        ANGLE_ERROR * 1j * through,
        LOSS_ERROR * flows.mean(axis=1, keepdims=True),
        TAP_ERROR * is_transformer * (own + parts)[:, :, 0],
    )
    errors = [_matrix(one, ends, np.arange(rows)[:, None], (2 * rows, rows)) for one in sources]
    return flows.ravel(), moves, sparse.hstack(errors, format="csr"), typical


def _node_errors(electrical: Electrical, estimate: Estimate, free: Any) -> Any:
    circuit, diagonal = electrical.circuit, sparse.diags_array
    load, other = estimate.share * circuit.load, circuit.other_injection
    units = GENERATION_ERROR * np.hypot(estimate.share * circuit.generation, other.real)
    reactive = np.linalg.norm(
        [
            POWER_FACTOR_ERROR * np.hypot(np.abs(load), np.abs(other)),
            GENERATION_ERROR * np.hypot(other.imag, circuit.shunt.imag),
            BANK_ERROR * np.abs(load).sum() / np.sqrt(circuit.size) * (load != 0),
        ],
        axis=0,
    )
    injections = sparse.block_array(
        [
            [diagonal(LOAD_ERROR * load.real), diagonal(units), None],
            [diagonal(LOAD_ERROR * load.imag), None, diagonal(reactive)],
        ]
    )
    setpoint = SETPOINT_ERROR if circuit.generators else INFEED_ERROR
    setpoints = setpoint * (estimate.supplied & circuit.is_regulated)
    return sparse.hstack([free @ injections, diagonal(np.append(0 * setpoints, setpoints))])


def _matrix(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    values, rows, columns = (part.ravel() for part in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape)
