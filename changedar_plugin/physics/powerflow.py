"""Newton's AC power flow on a `Circuit`.

pandapower's solver is not used here because diagnosis needs the factorised Jacobian itself,
and because a simulation solves the same circuit thousands of times.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..arrays import Complexes, Flags, Floats
from .circuit import Circuit

TOLERANCE_MVA = 1e-7
MOST_ITERATIONS = 40


class DivergedError(Exception):
    """The power flow has no solution that Newton's method can find."""


def factorise(matrix: sparse.sparray) -> SuperLU:
    try:
        # Unless told that the pattern is symmetric, SuperLU takes ten times as long on large grids.
        return splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise DivergedError(str(error)) from None


class PowerFlow:
    """The equations of one switching state.

    The unknowns are the free angles, then the free magnitudes; the equations are the active,
    then the reactive, power balances of the same nodes. Unsupplied nodes have no voltage.
    """

    def __init__(self, circuit: Circuit, closed: Flags) -> None:
        self.circuit, self.closed = circuit, closed
        self.admittance = circuit.bus_admittance(closed)
        self.supplied = circuit.supplied(closed)
        self.angles = np.flatnonzero(self.supplied & ~circuit.is_slack)
        self.magnitudes = np.flatnonzero(self.supplied & ~circuit.is_regulated)
        self.unknowns = np.concatenate([self.angles, circuit.size + self.magnitudes])

    def power(self, voltage: Complexes) -> Complexes:
        return np.asarray(voltage * np.conj(self.admittance @ voltage))

    def balances(self, power: Complexes) -> Floats:
        return np.concatenate([power.real[self.angles], power.imag[self.magnitudes]])

    def voltage_derivative(self, voltage: Complexes) -> sparse.csr_array:
        """How each node's complex voltage moves with each unknown."""
        values = np.concatenate([1j * voltage, np.exp(1j * np.angle(voltage))])[self.unknowns]
        places = self.unknowns % self.circuit.size, np.arange(len(self.unknowns))
        return sparse.csr_array((values, places), (self.circuit.size, len(self.unknowns)))

    def jacobian(self, voltage: Complexes) -> sparse.csr_array:
        moved = self.voltage_derivative(voltage)
        power = (
            sparse.diags_array(np.conj(self.admittance @ voltage)) @ moved
            + sparse.diags_array(voltage) @ (self.admittance @ moved).conj()
        ).tocsr()
        return sparse.vstack([power.real[self.angles], power.imag[self.magnitudes]], format="csr")

    def moved(self, voltage: Complexes, step: Floats) -> Complexes:
        """The voltages after a step in the unknowns. Both may have one column for each case."""
        result, turn = voltage.copy(), step[: len(self.angles)]
        result[self.angles] *= np.cos(turn) + 1j * np.sin(turn)
        result[self.magnitudes] *= 1 + step[len(self.angles) :] / np.abs(voltage[self.magnitudes])
        return result

    def solve(self, injection: Complexes, start: Complexes | None = None) -> Complexes:
        for guess in (start, self.circuit.solved):
            if guess is not None and guess[self.supplied].all():
                with suppress(DivergedError):
                    return self._iterate(injection, guess)
        return self._iterate(injection, self._direct_current_start(injection))

    def _iterate(self, injection: Complexes, start: Complexes) -> Complexes:
        voltage, factors, previous = start * self.supplied, None, np.inf
        for _ in range(MOST_ITERATIONS):
            mismatch = self.balances(injection - self.power(voltage))
            worst = np.abs(mismatch).max(initial=0.0)
            # Very short lines put a floor of rounding error under the mismatch.
            stalled = worst > previous / 2 and worst * self.circuit.base_mva < 1e3 * TOLERANCE_MVA
            if worst * self.circuit.base_mva < TOLERANCE_MVA or stalled:
                return voltage
            if not worst < 1e9:
                break
            if factors is None or worst > previous / 10:
                factors = factorise(self.jacobian(voltage))
            voltage, previous = self.moved(voltage, factors.solve(mismatch)), worst
        raise DivergedError("the power flow does not converge")

    def _direct_current_start(self, injection: Complexes) -> Complexes:
        """Angles from the linear approximation: a flat start fails behind a 150° transformer."""
        circuit, free = self.circuit, self.angles
        ends, weight = circuit.ends[self.closed], circuit.susceptance[self.closed]
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], len(ends)), (np.repeat(np.arange(len(ends)), 2), ends.ravel())),
            (len(ends), circuit.size),
        )
        laplacian = (incidence.T @ sparse.diags_array(weight) @ incidence).tocsr()
        angle = np.angle(circuit.setpoint)
        power = injection.real + incidence.T @ (weight * circuit.shift[self.closed])
        if len(free):
            angle[free] = factorise(laplacian[free][:, free]).solve(
                (power - laplacian @ angle)[free]
            )
        return np.asarray(np.abs(circuit.setpoint) * np.exp(1j * angle))
