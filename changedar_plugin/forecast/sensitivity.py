"""How a load answers to voltage and to temperature: StreamCast's TEMPFIT.

Smoothing is linear, so the load's errors are the sum of its causes' errors. One regression for each
threshold then takes the place of the paper's alternation.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .gaps import mean
from .smf import FIRST_DAYS
from .smoothing import Smoothing

THRESHOLDS = np.linspace(0.05, 0.95, 37)  # as quantiles of the temperatures seen
STEADY_RATES = np.array([0.05, 0, 0.15])  # a quick level would take up the weather itself
SIGNIFICANT = 3.0  # standard errors
# Of the share of impedance: a vaguer one, or one this far beyond what a load can have, is no fit.
VAGUEST = 0.25


@dataclass(frozen=True)
class Sensitivity:
    """Of one current. In the BIG model it is G·V + α, and `impedance` is G's share at the usual V:
    1 for a heater, and −1 for a drive that holds its power. None if the readings do not show it."""

    impedance: float | None = None
    threshold: float = 0
    cooling: float = 0  # for each degree above the threshold
    heating: float = 0  # and below it

    def voltage_factor(self, voltage: Floats) -> Floats:
        return 1 + (self.impedance or 0) * (voltage - 1)

    def weather(self, temperature: Floats) -> Floats | float:
        if not (self.cooling or self.heating):
            return 0
        above, below = _hinges(temperature, self.threshold)
        return self.cooling * above + self.heating * below


def fit_sensitivity(current: Floats, voltage: Floats, temperature: Floats | None) -> Sensitivity:
    """Each is days × steps, and the voltage is per unit of its usual."""
    causes: list[Floats] = [mean(current) * (voltage - 1)]
    thresholds = np.zeros(1)
    if temperature is None or np.isnan(temperature).all():
        causes += [0 * current] * 2
    else:
        thresholds = np.unique(np.nanquantile(temperature, THRESHOLDS))
        causes += [hinge for at in thresholds for hinge in _hinges(temperature, at)]
    days = np.stack([current, *causes], axis=2)
    days[np.isnan(days).any(axis=2)] = np.nan
    smoothing = Smoothing(days[:FIRST_DAYS], STEADY_RATES)
    errors = np.vstack([smoothing.learn(day) for day in days[FIRST_DAYS:]])
    errors = errors[~np.isnan(errors[:, 0])]
    if len(errors) < 10 * 3:  # ten for each slope
        return Sensitivity()
    fits = [_regress(errors[:, [1, n, n + 1]], errors[:, 0]) for n in range(2, days.shape[2], 2)]
    best = int(np.argmin([squares for squares, _, _ in fits]))
    _, slopes, doubts = fits[best]
    # A load that pulls its own voltage down shows a slope that no load has.
    is_known = 0 < doubts[0] < VAGUEST and abs(slopes[0]) < 1 + VAGUEST
    cooling, heating = (slopes * (np.abs(slopes) > SIGNIFICANT * doubts))[1:].tolist()
    impedance = float(np.clip(slopes[0], -1, 1)) if is_known else None
    return Sensitivity(impedance, float(thresholds[best]), cooling, heating)


def _hinges(temperature: Floats, threshold: float) -> tuple[Floats, Floats]:
    """The paper has only the first, for air conditioning. The second is for heating."""
    return np.maximum(temperature - threshold, 0), np.maximum(threshold - temperature, 0)


def _regress(causes: Floats, effect: Floats) -> tuple[float, Floats, Floats]:
    """The sum of squares that is left, the slopes, and their standard errors."""
    inverse = np.linalg.pinv(causes)
    slopes = inverse @ effect
    rest = effect - causes @ slopes
    # Errors that follow one another are worth fewer independent ones.
    memory = np.clip(rest[1:] @ rest[:-1] / (rest @ rest or 1), 0, 0.99)
    variance = rest.var() * (1 + memory) / (1 - memory)
    return float(rest @ rest), slopes, np.sqrt(variance * (inverse**2).sum(axis=1))
