"""State estimation: the voltages that fit the meters best, and how well they are known.

A model file holds one snapshot, usually the peak. Whether an outage raises or lowers a neighbour's
current depends on the flows of the moment. There are too few meters to fix those, so the model's
loads and generation serve as a loose prior. The normal equations are solved in Hachtel's augmented
form, which has the Jacobian's pattern and takes nodes without any load exactly.
"""

from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers, zeroed
from ..machine_code import compiled
from .meters import Meters
from .powerflow import PowerFlow, moved
from .sparsity import DivergedError, Factors

# Prior standard deviations, as shares of the model's own values: of each, and of all together.
LOAD_ERROR, POWER_FACTOR_ERROR, GENERATION_ERROR, SETPOINT_ERROR = 0.3, 0.1, 0.25, 0.002
OVERALL_ERROR = 0.5
INFEED_ERROR = 0.02  # per unit; it stands for the taps below the slack too
BANK_ERROR = 0.015  # reactive power of capacitors that the model lacks, as a share of the load
# A meter's error against the model, which is mostly the model's: wrong impedances and taps.
FLOW_ERROR, VOLTAGE_ERROR = 0.04, 0.007
DEGREES_OF_FREEDOM = 3.0
FIRST_SHARES = (0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
MOST_ROUNDS, SETTLED = 12, 0.04  # and the share of the bits that a round must save
SETTLED_BITS = 10.0  # however large the grid, since two states are compared by their bits
SAMPLES = 16
# The meters' equations dwarf the balances, and a pivot taken from them ruins the solution.
ADJOINT_SCALE = 1e-9


class OperatingPoint:
    """`readings` are in the meters' units, NaN where absent. `banks` has, by node, the size of a
    capacitor that may be on or off, and below it the chance that there is one. Raises
    `DivergedError`."""

    def __init__(
        self,
        flow: PowerFlow,
        meters: Meters,
        readings: Floats,
        banks: Floats,
        start: Complexes | None = None,
    ) -> None:
        self.flow, self.meters, circuit = flow, meters, flow.circuit
        self.used = used = np.flatnonzero(np.isfinite(readings) & flow.supplied[meters.node])
        self._probes, self._measured = meters.probes(flow.closed, used), readings[used]
        self._slots, errors = meters.slots[used], self._meter_errors(readings)
        self._error, (self._banks, self._bank_chances) = errors[used], banks
        self._dark = np.flatnonzero(np.isfinite(readings) & ~flow.supplied[meters.node])
        self._dark_bits = _misfit_bits(readings[self._dark] / errors[self._dark])
        self._overall = OVERALL_ERROR * flow.balances(
            np.column_stack(
                [circuit.generation - circuit.load, circuit.other_injection, circuit.generation / 5]
            )
        )
        self._expected = circuit.injection + 0.5j * self._banks * self._bank_chances
        self._held = np.flatnonzero(flow.supplied & circuit.is_regulated)
        self._move_to(self._first_guess() if start is None else start)
        self._covariance_root = self._injection_errors()
        previous = np.inf
        for _ in range(MOST_ROUNDS):
            self._improve()
            self.bits = self._bits()
            if previous - self.bits < min(SETTLED * (self.bits + 100), SETTLED_BITS):
                break
            previous = self.bits
        if not np.abs(self.voltage[flow.supplied]).min(initial=1) > 0.3:
            raise DivergedError("the readings fit no state of the grid")

    def _move_to(self, voltage: Complexes) -> None:
        """`misfit` is of each meter that was `used`, in its errors."""
        self.voltage, self._linearised = voltage, self._probes.linearised(voltage)
        self.misfit = (self._measured - self._probes.readings(self._linearised[0])) / self._error

    @property
    def meter_bits(self) -> Floats:
        """What each meter's misfit costs. One that has no supply should read nothing."""
        bits = np.zeros(len(self.meters.columns))
        bits[self.used], bits[self._dark] = _misfit_bits(self.misfit), self._dark_bits
        return bits

    def _bits(self) -> float:
        """How unlikely these readings are in this switching state, but for a constant."""
        root, active, reactive = self._covariance_root, self.strain[::2], self.strain[1::2]
        own = root[:, 0, 0] * active + root[:, 1, 0] * reactive, root[:, 1, 1] * reactive
        squares = sum(part @ part for part in (*own, self.strain @ self._overall))
        return float(_misfit_bits(self.misfit).sum() + self._dark_bits.sum() + squares / np.log(4))

    @property
    def banks(self) -> Floats:
        """What the capacitors that the model lacks are giving, by node."""
        circuit = self.flow.circuit
        beyond = self.flow.power(self.voltage) + self.share * circuit.load - circuit.other_injection
        return np.asarray(np.clip(beyond.imag, 0, 3 * self._banks))

    def errors(self, which: Integers) -> Floats:
        """Of some meters' readings against the model, in their units."""
        errors = np.zeros(len(self.meters.columns))
        errors[self.used] = self._error
        return errors[which]

    @cached_property
    def samples(self) -> tuple[Floats, Floats]:
        """Draws of the error in the unknowns, and of `strain` as chance would have it."""
        root, size = self._covariance_root, self.flow.free.size
        draws = _draws(size + self._overall.shape[1] + len(self.meters.columns))
        own, overall, errors = np.split(draws, [size, size + self._overall.shape[1]])
        injections = (root @ own.reshape(-1, 2, SAMPLES)).reshape(
            size, -1
        ) + self._overall @ overall
        right = self._right(injections)
        _add_pull(right, 0, self._probes.nodes, self._slopes, errors)
        return self._with_overall(*_halves(self._factors.solve(right)))

    def _meter_errors(self, readings: Floats) -> Floats:
        meters = self.meters
        size = zeroed(np.abs(readings)) / meters.unit * ~meters.is_voltage
        # Wrong impedances shift a share of the flows nearby, however small this one is.
        busiest = np.zeros(self.flow.circuit.size)
        np.maximum.at(busiest, meters.node, size)
        floor = np.median(size[size > 0]) if size.any() else np.abs(self.flow.circuit.load).mean()
        nearby = 0.15 * busiest[meters.node] + 0.15 * floor + 1e-9
        errors = np.where(meters.is_voltage, VOLTAGE_ERROR, FLOW_ERROR * (size + nearby))
        return np.asarray(errors * meters.unit)

    def _first_guess(self) -> Complexes:
        """The model as it stands, at the time of day that fits best."""
        circuit, probes, guesses, voltage = self.flow.circuit, self._probes, [], None
        for share in FIRST_SHARES[::-1]:
            injection = circuit.other_injection + share * (circuit.generation - circuit.load)
            try:
                voltage = self.flow.solve_roughly(injection, voltage)
            except DivergedError:
                continue
            misfit = (self._measured - probes.readings(probes.phasors(voltage))) / self._error
            guesses.append((np.log1p((misfit / 10) ** 2).sum(), voltage))
        if not guesses:
            raise DivergedError("the power flow does not converge")
        return min(guesses, key=lambda guess: guess[0])[1]

    def _injection_errors(self) -> Floats:
        """For each node, a square root of the covariance of its two equations."""
        flow, circuit = self.flow, self.flow.circuit
        self.share = share = max(flow.load_share(self.voltage), FIRST_SHARES[0])
        load, other = share * circuit.load, circuit.other_injection
        units = np.hypot(share * circuit.generation, other.real) * GENERATION_ERROR
        reactive = POWER_FACTOR_ERROR * np.hypot(np.abs(load), np.abs(other))
        reactive = np.hypot(reactive, GENERATION_ERROR * np.hypot(other.imag, circuit.shunt.imag))
        active = np.hypot(LOAD_ERROR * load.real, units)
        tied = LOAD_ERROR**2 * load.real * load.imag / np.where(active > 0, active, 1)
        root = np.zeros((circuit.size, 2, 2))
        root[:, 0, 0], root[:, 1, 0] = active, tied
        root[:, 1, 1] = np.sqrt(
            np.maximum(reactive**2 + (LOAD_ERROR * load.imag) ** 2 - tied**2, 0)
        )
        banks = BANK_ERROR * np.abs(load).sum() / np.sqrt(circuit.all_nodes) * (np.abs(load) > 0)
        root[:, 1, 1] = np.hypot(
            root[:, 1, 1], np.hypot(banks, self._banks * 0.6 * self._bank_chances**0.5)
        )
        root *= flow.free[:, :, None]
        root[flow.supplied & circuit.is_regulated, 1, 1] = SETPOINT_ERROR
        root[circuit.is_slack, 1, 1] = (
            INFEED_ERROR if not len(circuit.generators) else SETPOINT_ERROR
        )
        return root

    def _improve(self) -> None:
        """One step of Gauss and Newton."""
        flow, probes, pattern = self.flow, self._probes, self.flow.circuit.pattern
        (phasors, slopes), misfit = self._linearised, self.misfit
        # Misfits far above the rest are taken for bad meters, or for flows of the wrong sign.
        middle = len(misfit) // 2
        scale = max(2 * np.partition(np.abs(misfit), middle)[middle], 1) if len(misfit) else 1
        trust = 1 / np.sqrt(scale**2 + misfit**2 / DEGREES_OF_FREEDOM)
        slots, jacobian = pattern.slots(4), flow.jacobian(self.voltage)
        _fill_balances(
            slots, pattern.slot, pattern.mirror, jacobian, pattern.rank, self._covariance_root
        )
        self._slopes = np.empty(slopes.shape)
        meters = phasors, slopes, self._measured, trust / self._error, probes.is_magnitude
        _add_meters(slots, self._slopes, self._slots, *meters)
        self._factors = Factors(pattern, slots)

        mismatch, held = flow.balances(self._expected - flow.power(self.voltage)), self._held
        mismatch[2 * held + 1] = np.abs(flow.circuit.setpoint[held] / self.voltage[held]) - 1
        right, last = (
            self._right(np.column_stack([self._overall, mismatch])),
            self._overall.shape[1],
        )
        _add_pull(right, last, probes.nodes, self._slopes, (misfit * trust).reshape(-1, 1))
        solved = self._factors.solve(right)
        steps, strains = _halves(solved)
        self._followed = steps[:, :last], strains[:, :last]
        step, self.strain = self._with_overall(steps[:, last], strains[:, last])
        if not np.isfinite(step).all():
            raise DivergedError("the readings fit no state of the grid")
        # Far from the solution a full step can overshoot into a collapsed one.
        excess_step = max(np.abs(step[1::2]).max() / 0.1, np.abs(step[::2]).max() / 1.0, 1)
        self._move_to(moved(self.voltage, step / excess_step))

    def _right(self, mismatch: Floats) -> Floats:
        """Nodes × 4 × cases, as the equations take it, with no pull of the meters yet."""
        right = np.zeros((self.flow.circuit.size, 4, mismatch.shape[1]))
        right[:, :2] = mismatch.reshape(len(right), 2, -1)
        return right

    def _with_overall(self, step: Floats, strain: Floats) -> tuple[Floats, Floats]:
        """The step in the unknowns, and the *strain*: how hard the meters pull at each balance.

        What all loads do together would fill the matrix, so it comes in by Woodbury's identity.
        """
        steps, strains = self._followed
        core = np.eye(strains.shape[1]) - self._overall.T @ strains
        amounts = np.linalg.solve(core, self._overall.T @ strain)
        return step + steps @ amounts, strain + strains @ amounts


def _misfit_bits(misfit: Floats) -> Floats:
    return np.asarray(np.log2(1 + misfit**2 / DEGREES_OF_FREEDOM) * ((DEGREES_OF_FREEDOM + 1) / 2))


def _halves(solved: Floats) -> tuple[Floats, Floats]:
    return solved[:, :2].reshape(2 * len(solved), -1), solved[:, 2:].reshape(2 * len(solved), -1)


@lru_cache(4)
def _draws(rows: int) -> Floats:
    return np.random.default_rng(0).standard_normal((rows, SAMPLES))


@compiled
def _add_pull(right: Floats, first: int, nodes: Integers, slopes: Floats, misfit: Floats) -> None:
    """Of the meters at the unknowns, for the cases from the `first` on."""
    for meter in range(len(slopes)):
        for i in range(4):
            node, slope = nodes[meter, i // 2], ADJOINT_SCALE * slopes[meter, i]
            for case in range(misfit.shape[1]):
                right[node, 2 + i % 2, first + case] += slope * misfit[meter, case]


@compiled
def _fill_balances(
    slots: Floats, slot: Integers, mirror: Integers, jacobian: Floats, rank: Integers, root: Floats
) -> None:
    for entry, own in enumerate(slot):
        for i in range(2):
            for j in range(2):
                slots[own, i, j] = jacobian[entry, i, j]
                slots[own, 2 + i, 2 + j] = ADJOINT_SCALE * jacobian[mirror[entry], j, i]
    for node, own in enumerate(rank):
        for i in range(2):
            for j in range(2):
                covariance = (
                    root[node, i, 0] * root[node, j, 0] + root[node, i, 1] * root[node, j, 1]
                )
                slots[own, i, 2 + j] = -covariance


@compiled
def _add_meters(
    slots: Floats,
    along: Floats,
    own: Integers,
    phasors: Complexes,
    slopes: Complexes,
    measured: Floats,
    weights: Floats,
    is_magnitude: Flags,
) -> None:
    """It leaves the weighted slopes of the readings in `along`."""
    for meter, phasor in enumerate(phasors):
        size, turn, excess = np.sqrt(phasor.real**2 + phasor.imag**2), weights[meter] + 0j, 0.0
        if is_magnitude[meter] and size > 0:  # one that is too large also resists being turned
            turn = phasor.conjugate() * (weights[meter] / size)
            excess = min(max(1 - measured[meter] / size, 0), 1)
        near = slopes[meter, 0] * turn, slopes[meter, 1] * turn
        far = slopes[meter, 2] * turn, slopes[meter, 3] * turn
        for end, mine in enumerate((near, far)):
            along[meter, 2 * end], along[meter, 2 * end + 1] = mine[0].real, mine[1].real
            for other_end, theirs in enumerate((near, far)):
                slot = own[meter, end, other_end]
                for i in range(2):
                    for j in range(2):
                        gain = (
                            mine[i].real * theirs[j].real + excess * mine[i].imag * theirs[j].imag
                        )
                        slots[slot, 2 + i, j] += ADJOINT_SCALE * gain
