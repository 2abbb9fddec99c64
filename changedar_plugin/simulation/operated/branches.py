"""The true impedances, charging and ratios, which the model has only roughly."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Complexes, Flags, Floats
from ...physics.circuit import Circuit

# Deviations of the logarithm. Resistance follows the conductor's temperature.
RESISTANCE, REACTANCE, CHARGING, RATIO = 0.08, 0.04, 0.08, 0.01
GROSS_SHARE = 0.02
GROSS_IMPEDANCE, GROSS_RATIO = (0.3, 0.6), (0.03, 0.05)


@dataclass(frozen=True)
class BranchErrors:
    """For each row of the circuit, the true value as a multiple of the model's."""

    resistance: Floats  # of a line; a transformer's follows its reactance
    reactance: Floats
    charging: Floats
    ratio: Floats

    @classmethod
    def drawn(cls, circuit: Circuit, severity: float, rng: np.random.Generator) -> "BranchErrors":
        rows = len(circuit.ends)
        is_line, is_transformer = rows_of(circuit, "line"), rows_of(circuit, "trafo", "trafo3w")
        has_impedance = is_line | is_transformer | rows_of(circuit, "impedance")
        gross = _gross(has_impedance, GROSS_IMPEDANCE, rng, least=1)
        # By the node that they feed, since transformers in parallel are kept on one tap.
        fed = np.isin(np.arange(circuit.size), circuit.ends[is_transformer, 1])
        ratio = rng.normal(0, RATIO, circuit.size) + _gross(fed, GROSS_RATIO, rng, least=0)
        logarithms = (
            (rng.normal(0, RESISTANCE, rows) + gross) * is_line,
            (rng.normal(0, REACTANCE, rows) + gross) * has_impedance,
            rng.normal(0, CHARGING, rows) * is_line,
            ratio[circuit.ends[:, 1]] * is_transformer,
        )
        return cls(*(np.exp(severity * logarithm) for logarithm in logarithms))

    def applied(self, circuit: Circuit) -> Circuit:
        admittance = circuit.admittance / self.reactance[:, None, None]
        lines, across = rows_of(circuit, "line"), np.array([[1, -1], [-1, 1]])
        model = circuit.admittance[lines]
        series = -model[:, 0, 1]
        shunts = (model - series[:, None, None] * across) * self.charging[lines, None, None]
        resistance, reactance = (1 / series).real, (1 / series).imag
        impedance = resistance * self.resistance[lines] + 1j * reactance * self.reactance[lines]
        admittance[lines] = across / impedance[:, None, None] + shunts
        return replace(
            circuit,
            admittance=with_ratio(admittance, self.ratio),
            open_admittance=circuit.open_admittance * self.charging[:, None, None],
        )


def rows_of(circuit: Circuit, *tables: str) -> Flags:
    rows = [row for key, own in circuit.rows.items() if key.split(":")[0] in tables for row in own]
    return np.isin(np.arange(len(circuit.ends)), rows)


def with_ratio(admittance: Complexes, ratio: Floats) -> Complexes:
    """Behind an ideal transformer on the high side: a greater ratio lowers the low side."""
    sides = np.column_stack([1 / ratio, np.ones(len(ratio))])
    return np.asarray(admittance * sides[:, :, None] * sides[:, None, :])


def _gross(among: Flags, size: tuple[float, float], rng: np.random.Generator, least: int) -> Floats:
    count = max(int(rng.binomial(among.sum(), GROSS_SHARE)), least)
    picks, errors = rng.permutation(np.flatnonzero(among))[:count], np.zeros(len(among))
    errors[picks] = rng.uniform(*size, len(picks)) * rng.choice([-1, 1], len(picks))
    return errors
