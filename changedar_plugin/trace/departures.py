"""How far each sensor is from its earlier state at each tick, as evidence for the subset scan."""

import numpy as np

from ..arrays import Floats
from ..detect.calibration import JUMP, UNSEEN_RESOLUTION, Calibration
from ..detect.common_motion import Patterns
from ..detect.levels import carried_forward, level
from ..detect.shape import PATTERN_ERROR

EVEN_ODDS = 3.0  # standard deviations, at which a residual speaks neither for nor against
# Less than it costs to enter a region for one tick, so that a spike cannot.
MOST_NATS = 5.0
USUAL_FALSE_RATE, PRIOR_TICKS = 0.1, 10  # what is believed of a binary sensor with no history


def residuals(readings: Floats, span: int, calibration: Calibration) -> Floats:
    """Of each row after the first `span`, which give the level. In standard deviations.

    The grid's common motion is taken out. The noise widens as the level grows older.
    """
    before, jitter = level(readings[:span]), calibration.jitter
    # What the steps in the history had beyond independent noise is the sensor's own wandering.
    wandering = np.maximum(calibration.noise**2 - jitter**2 * 2 / span, 0)
    # The common motion is smooth. Fitted to sensors that have jumped, it would swallow the event.
    steps, bar = np.diff(carried_forward(readings), axis=0), JUMP * np.sqrt(2) * jitter
    jumped = np.abs(np.cumsum(np.where(np.abs(steps) > bar, steps, 0), axis=0)) > bar
    rows = []
    for age, reading in enumerate(readings[span:], span):
        size = np.maximum(np.abs(before), np.abs(reading))
        noise = np.sqrt(jitter**2 + calibration.noise**2 + wandering * age / span)
        unseen = UNSEEN_RESOLUTION * size * (size > 4 * calibration.usual)
        noise = np.maximum(noise * calibration.growth(size), unseen) + 1e-100
        moves = (reading - before) / noise
        patterns = calibration.patterns * np.nan_to_num(age / span / noise)[:, None]
        common = patterns @ Patterns(patterns).amounts(np.where(jumped[age - 1], np.nan, moves))
        rows.append((moves - common) / np.hypot(1, PATTERN_ERROR * common))
    return np.array(rows)


def residual_evidence(residuals: Floats, showing: Floats) -> Floats:
    """`showing` is the chance that a sensor of an affected place shows it. Missing is zero."""
    odds = np.exp(np.minimum((residuals**2 - EVEN_ODDS**2) / 2, 2 * MOST_NATS))
    return np.nan_to_num(np.minimum(np.log(1 - showing + showing * odds), MOST_NATS))


def binary_evidence(triggers: Floats, true_rate: float, false_rate: Floats | float) -> Floats:
    """The terms of the expectation-based binomial statistic: the paper's Theorem 1.

    >>> binary_evidence(np.array([1, 0, np.nan]), 0.9, 0.1).round(1).tolist()
    [2.2, -2.2, 0.0]
    """
    on, off = np.log(true_rate / false_rate), np.log((1 - true_rate) / (1 - false_rate))
    return np.nan_to_num(np.clip(triggers * on + (1 - triggers) * off, -MOST_NATS, MOST_NATS))


def learned_rate(triggers: Floats) -> Floats:
    """How often each binary sensor is on."""
    seen = np.isfinite(triggers).sum(axis=0) + PRIOR_TICKS
    return np.asarray((np.nansum(triggers, axis=0) + USUAL_FALSE_RATE * PRIOR_TICKS) / seen)
