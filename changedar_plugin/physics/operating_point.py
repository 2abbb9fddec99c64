"""Bring the model's loads and generation close to what the meters read.

A model file holds one snapshot, usually the peak. Whether an outage raises or lowers a neighbour's
current depends on the flows of the moment, so signatures are computed at this estimate instead.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from ..arrays import Complexes, Floats
from .meters import Meters
from .powerflow import DivergedError, PowerFlow, factorise

# Prior standard deviations, as shares of the model's own values.
OVERALL_ERROR, LOAD_ERROR, POWER_FACTOR_ERROR, GENERATION_ERROR = 0.5, 0.2, 0.1, 0.2
METER_ERROR = 0.03
POOR_START = 0.15  # the mean loss at which a typical meter is off by about 12%
OTHER_SHARES = (0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
ROUNDS, INNER_ROUNDS = 4, 40


def estimate_voltages(flow: PowerFlow, meters: Meters, readings: Floats) -> Complexes:
    """`readings` are in the meters' units, NaN where absent. Voltage readings are not used: tap
    positions that the model does not know move them more than load does."""
    circuit, currents = flow.circuit, meters.currents(flow.closed)
    voltage = flow.solve(circuit.injection)
    used = np.isfinite(readings) & ~meters.is_voltage & flow.supplied[meters.node]
    if not used.any():
        return voltage
    following = circuit.generation - circuit.load  # these scale with the time of day
    measured = np.where(used, readings, 0)
    with suppress(DivergedError):  # the last estimate that converged stands
        modelled = meters.read(voltage, currents @ voltage)
        error = METER_ERROR * (np.abs(measured) + 0.2 * np.median(np.abs(measured[used]))) + 1e-12

        def roughly(share: float) -> tuple[float, float, Complexes]:
            try:
                state = flow.solve(circuit.other_injection + share * following, voltage)
            except DivergedError:
                return np.inf, share, voltage
            misfit = (measured - meters.read(state, currents @ state))[used] / error[used]
            return float(np.log1p((misfit / 10) ** 2).mean()), share, state

        # Flows follow the load only where there is little local generation; else search.
        starts = [roughly(load_share(measured[used], modelled[used]))]
        starts += [roughly(share) for share in OTHER_SHARES if starts[0][0] > POOR_START]
        _, share, voltage = min(starts, key=lambda start: start[0])
        injection = circuit.other_injection + share * following
        overall = np.column_stack([share * following, circuit.other_injection])
        effects = sparse.hstack(
            [
                sparse.csr_array(OVERALL_ERROR * overall),
                sparse.diags_array(LOAD_ERROR * share * circuit.load),
                sparse.diags_array(1j * POWER_FACTOR_ERROR * share * np.abs(circuit.load)),
                sparse.diags_array(GENERATION_ERROR * (injection + share * circuit.load)),
            ],
            format="csr",
        )
        balances = sparse.vstack([effects.real[flow.angles], effects.imag[flow.magnitudes]])
        deviations = np.zeros(effects.shape[1])
        for _ in range(ROUNDS):
            misfit = (measured - meters.read(voltage, currents @ voltage)) * used / error
            # Misfits far above the rest are taken for bad meters, or for flows of the wrong sign.
            scale = max(3 * np.median(np.abs(misfit[used])), 2)
            weight = used / np.sqrt(1 + (misfit / scale) ** 2)
            slope = meters.derivative(voltage, currents, flow.voltage_derivative(voltage))
            response = _response(
                sparse.diags_array(weight / error) @ slope, flow, voltage, balances
            )
            target = weight * misfit + response @ deviations
            deviations = lsqr(response, target, damp=1, iter_lim=INNER_ROUNDS)[0]
            voltage = flow.solve(injection + effects @ deviations, voltage)
    return voltage


def load_share(measured: Floats, modelled: Floats) -> float:
    """The ratio of measured to modelled flows, judged by the better loaded half of the meters."""
    size = np.abs(modelled)
    loaded = (size >= np.median(size)) & (size > 0) & (measured != 0)
    return float(np.median(np.abs(measured[loaded]) / size[loaded])) if loaded.any() else 1.0


def _response(
    slope: sparse.sparray, flow: PowerFlow, voltage: Complexes, balances: sparse.sparray
) -> LinearOperator:
    """From deviations of the injections to readings, without ever forming that dense matrix."""
    factors = factorise(flow.jacobian(voltage))
    slope_back, balances_back = slope.T.tocsr(), balances.T.tocsr()
    return LinearOperator(
        (slope.shape[0], balances.shape[1]),
        matvec=lambda deviations: slope @ factors.solve(balances @ deviations),
        rmatvec=lambda misfit: balances_back @ factors.solve(slope_back @ misfit, "T"),
        dtype=float,
    )
