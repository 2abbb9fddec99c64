"""The grid's common motion as it is around a change, rather than as calibration learned it.

Every switching changes how the meters follow the loads, and calibration takes hours to catch up.
It may also have learned the shape of an event, which must not then pass for common motion.
"""

import numpy as np

from ..arrays import Floats
from ..detect.calibration import Calibration
from ..detect.levels import carried_forward, median, spread

RECENT_TICKS = 24
SLOPE_NOISE = 0.3  # of a window's slope, in moves, and a little more
NEW_PATTERNS = 4
WILD = 3.5  # standard deviations: a spike, or another event
STEP_FOR_A_MOVE = 1.2  # between that of independent noise, 0.45, and that of a random walk, 2
LEARNED_SHARE = 0.1  # of its room that a learned pattern keeps, however still it has been


def unrest(rows: Floats, span: int, calibration: Calibration) -> tuple[Floats, Floats]:
    """Patterns of common motion, and how many times noisier each sensor has become.

    The change is at the first of the last `span` of the `rows`.
    """
    scale = np.sqrt(2) * calibration.jitter
    scale = np.where(scale > 0, scale, np.nan)
    moves = (rows[1:] - carried_forward(rows[:-1])) / scale
    learned = np.nan_to_num(calibration.patterns / scale[:, None])
    # A ramp that runs through the window, or begins or ends in it, adds its shape to the step.
    sides = moves[1 - 2 * span : -span], moves[1 - span :]
    trends = np.column_stack([_slope(side) for side in sides])
    moves = np.delete(moves, [-span, 1 - span], axis=0)
    moves = moves[np.isfinite(moves).any(axis=1)]
    if len(moves) < span or not (moves != 0).any():
        return calibration.patterns, np.ones(len(scale))
    limit = WILD * np.fmax(spread(moves), 0.5)
    moves = np.nan_to_num(np.clip(moves, -limit, limit))

    known = np.linalg.qr(learned)[0]
    beyond = moves - moves @ known @ known.T
    sizes, mixes = np.linalg.eigh(beyond @ beyond.T)
    edge = (np.sqrt(len(moves)) + np.sqrt(np.isfinite(scale).sum())) ** 2  # of Marchenko and Pastur
    mixes = mixes[:, ::-1][:, : min(int((sizes > edge).sum()), NEW_PATTERNS, len(scale) // 4)]
    basis = np.linalg.qr(np.hstack([known, beyond.T @ mixes]))[0]
    amounts = np.hstack(
        [
            basis.T @ moves.T * (STEP_FOR_A_MOVE / np.sqrt(len(moves))),
            basis.T @ trends * (span / 2),
            basis.T @ learned * LEARNED_SHARE,
        ]
    )
    turn, room, _ = np.linalg.svd(amounts, full_matrices=False)
    others = trends - basis @ (basis.T @ trends)
    others = np.sign(others) * np.maximum(np.abs(others) - SLOPE_NOISE, 0) * (span / 2)
    left = spread(moves - moves @ basis @ basis.T)
    patterns = np.hstack([basis @ (turn * room), others]) * scale[:, None]
    return np.nan_to_num(patterns), np.fmax(left - 0.2, 1)  # some are noisier by chance alone


def _slope(moves: Floats) -> Floats:
    """Of the line through the readings, by least squares, with no say for what is wild."""
    middle, place = np.nan_to_num(median(moves)), np.arange(1, len(moves) + 1)
    weights = place * place[::-1]
    return np.asarray(
        weights @ np.clip(np.nan_to_num(moves), middle - WILD, middle + WILD) / weights.sum()
    )
