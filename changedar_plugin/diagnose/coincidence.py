"""Several causes in one tick: find the routine step that makes the rest easiest to explain.

Taps, capacitors and loads step all day, so one of them often shares its minute with an outage, and
some third thing may fit the sum better than either does.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .hypothesis import Hypothesis
from .likelihood import Likelihood

ROUTINE = ("load", "tap", "capacitor", "setpoint")
SIZE_BITS, SHAPE_BITS = -3.0, -6.0  # for what is taken from the readings
TAPS_BITS = 6.0  # what sets off one regulator sets off its neighbours in the same minute
MOST_ALIKE = 0.95  # the squared correlation of two steps that can still be told apart
WORTH_BITS = 3.0


def companion(
    likelihood: Likelihood,
    hypotheses: Sequence[Hypothesis],
    steps: Floats,
    beside: Floats | None,
) -> tuple[Hypothesis, Floats] | None:
    """With its steps, if a pair beats every single one of these `hypotheses`."""
    products, along = likelihood.products(steps, beside)
    size, priors = np.diag(products) + 1e-9, np.array([one.prior for one in hypotheses])
    is_routine = np.array([one.cause in ROUTINE or bool(one.habit) for one in hypotheses])
    if not len(routine := np.flatnonzero(is_routine & (size > 1e-6))):
        return None
    # Rows are the routine one, columns the other.
    shared, own = products[routine], size[routine, None]
    determinant = np.maximum(own * size - shared**2, 1e-30)
    first = (size * along[routine, None] - shared * along) / determinant
    second = (own * along - shared * along[routine, None]) / determinant
    is_tap = np.array([one.cause == "tap" for one in hypotheses])
    bits = (first * along[routine, None] + second * along) / (2 * math.log(2))
    bits += np.array([[_prior(hypotheses[n])] for n in routine.tolist()]) + priors
    bits += TAPS_BITS * (is_tap[routine, None] & is_tap)
    # A switching is as large as it is; and of two routine steps the clearer is taken out.
    possible = np.where(
        is_routine, first**2 * own >= second**2 * size, (second > 0.5) & (second < 2)
    )
    bits[~possible | (shared**2 > MOST_ALIKE * own * size)] = -np.inf
    row, column = np.unravel_index(np.round(bits, 6).argmax(), bits.shape)
    if not bits[row, column] > (along**2 / size / (2 * math.log(2)) + priors).max() + WORTH_BITS:
        return None
    return hypotheses[routine[row]], steps[routine[row]] * first[row, column]


def prior(one: Hypothesis, beside: Sequence[Hypothesis]) -> float:
    """Of all these in one tick."""
    taps = sum(other.cause == "tap" for other in (one, *beside))
    return sum(map(_prior, beside)) + one.prior + TAPS_BITS * max(taps - 1, 0)


def is_known(one: Hypothesis) -> bool:
    """Whether its shape owes nothing to the readings in question."""
    return bool(one.habit) or one.cause == "tap"


def _prior(one: Hypothesis) -> float:
    return one.prior + SIZE_BITS + SHAPE_BITS * (not is_known(one))
