"""Whether a wiring that fits better than the map could just be making up for a wrong model.

One that could is never told on its own, though it may still be the rival of another.
"""

import numpy as np

from ...arrays import Floats
from .panel import Panel, Wiring
from .suspects import Suspects

CONTRADICTED = 6.0  # standard deviations from what its own place should read
FOLLOWS = 0.35  # of a meter's moves are left unexplained, at most
SHARP = 0.04  # of its reading: the error of what is expected of a place that is known well
MOSTLY = 0.75  # of the stretches


def is_proven(wiring: Wiring, panel: Panel, suspects: Suspects) -> bool:
    """No wrong model makes two meters fit each other's places."""
    meter, place, _ = wiring[0]
    if meter == place:
        return _is_beyond_the_model(meter, panel, suspects)
    return len(wiring) > 1 or _belongs(meter, place, panel, suspects)


def _is_beyond_the_model(meter: int, panel: Panel, suspects: Suspects) -> bool:
    """A wrong impedance changes a flow's level and its moves alike, just as a wrong ratio does."""
    down, up = suspects.reach[meter]
    off = np.nanmedian(panel.readings(meter) - panel.expected([meter]).levels[..., 0])
    return not -down < off < up


def _belongs(meter: int, place: int, panel: Panel, suspects: Suspects) -> bool:
    """Among thousands of unmetered places, one always fits fairly well."""
    readings, expectation = panel.readings(meter), panel.expected([meter, place])
    known = np.isfinite(readings[:, 0])
    readings, (here, there) = readings[known], np.moveaxis(expectation.levels[known], 2, 0)
    level, due = np.median(readings, axis=1), np.median(here, axis=1)
    if (due * level > 0).mean() < MOSTLY:
        return False  # the estimate has the flow turned round, and proves nothing
    errors = np.sqrt(np.abs(np.diagonal(expectation.covariance[known], axis1=1, axis2=2)))
    off = np.abs(np.median(readings - there, axis=1))
    is_sharp = (np.maximum(errors[:, 1], off) < SHARP * np.abs(level)).mean() >= MOSTLY
    neighbours = (panel.readings(other)[known] for other in suspects.neighbours[meter])
    return bool(
        (np.abs(level - due) > CONTRADICTED * errors[:, 0]).mean() >= MOSTLY
        and (is_sharp or _follows(readings, there))
        and not any(_follows(readings, other) for other in neighbours)
    )


def _follows(readings: Floats, others: Floats) -> bool:
    own, left = np.abs(np.diff(readings)), np.abs(np.diff(readings - others))
    known = np.isfinite(left)
    return bool(known.any() and np.median(left[known]) < FOLLOWS * np.median(own[known]))
