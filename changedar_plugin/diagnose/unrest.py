"""The grid's motion as it is around a change, rather than as calibration learned it.

Every switching changes how the meters follow the loads, and calibration takes hours to catch up.
It may also have learned the shape of an event, which must not then pass for common motion.

Loads and wind wander, and over a window that adds up to several times a meter's noise. But the
wandering is there to be seen in every move but the change's own, and can be taken out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Flags, Floats, zeroed
from ..detect.calibration import Calibration
from ..detect.levels import carried_forward, median, spread
from ..detect.shape import MOST_REPEATS

RECENT_TICKS = 24
SLOPE_NOISE = 0.3  # of a window's slope, in moves, and a little more
NEW_PATTERNS = 4
WILD = 3.5  # standard deviations: a spike, or another event
HUGE = 1e12
STEP_FOR_A_MOVE = 1.2  # between that of independent noise, 0.45, and that of a random walk, 2
LEARNED_SHARE = 0.1  # of its room that a learned pattern keeps, however still it has been
MOVE_ROOM, LEAST_MOVE = 1.25, 0.6  # on what the patterns leave of a move, and its least share


@dataclass(frozen=True)
class Unrest:
    """By sensor, in its own unit."""

    patterns: Floats  # × patterns: the common motion that may be in the step
    growth: Floats  # how many times noisier it has become
    common: Floats  # the window's rows × sensors: how far it has wandered since the change
    own: Floats  # the same, beyond the common motion
    move_noise: Floats  # of its own part in one move; infinite where that says nothing


def unrest(rows: Floats, span: int, calibration: Calibration, change_ticks: int) -> Unrest:
    """The change is at the first of the last `span` of the `rows`, and takes so many ticks; none
    where the rows are not those of one tick after another."""
    scale = np.sqrt(2) * calibration.jitter
    scale = np.where(scale > 0, scale, np.nan)
    every = _single((rows[1:] - carried_forward(rows[:-1])) / scale)
    learned = _single(calibration.patterns * zeroed(1 / scale)[:, None])
    still, unknown = np.zeros((2 * span, len(scale))), np.full(len(scale), np.inf)
    moves: Floats = np.delete(every, [-span, 1 - span], axis=0)
    moves = moves[np.isfinite(moves).any(axis=1)]
    if len(moves) < span or not (moves != 0).any():
        return Unrest(calibration.patterns, np.ones(len(scale)), still, still, unknown)
    limit = _single(WILD * np.fmax(spread(moves), 0.5))
    moves = zeroed(np.clip(moves, -limit, limit))
    basis = _basis(moves, learned, int(np.isfinite(scale).sum()))
    along = moves @ basis
    left = spread(moves - along @ basis.T)
    growth = np.fmax(left - 0.2, 1)  # some are noisier by chance alone

    # A ramp that runs through the window, or begins or ends in it, adds its shape to the step.
    trends = np.column_stack([_slope(every[1 - 2 * span : -span]), _slope(every[1 - span :])])
    ramps = -np.diff(trends) * change_ticks / 2 if change_ticks else trends * (span / 2)
    amounts = [
        along.T * (STEP_FOR_A_MOVE / len(moves) ** 0.5),
        basis.T @ _single(ramps),
        basis.T @ learned * (LEARNED_SHARE / (1 + bool(change_ticks))),
    ]
    turn, room, _ = np.linalg.svd(np.hstack(amounts), full_matrices=False)
    patterns = basis @ (turn * room)
    if not change_ticks:
        others = trends - basis @ (basis.T @ trends)
        others = np.sign(others) * np.maximum(np.abs(others) - SLOPE_NOISE, 0) * (span / 2)
        patterns = zeroed(np.hstack([patterns, others]) * scale[:, None])
        return Unrest(patterns, growth, still, still, unknown)

    # A sensor that is polled a little later shows the change in its next move.
    is_late = ~(np.abs(every[1 - span]) < limit) | np.isnan(every[-span]) | (change_ticks > 1)
    walk = _walk(np.clip(every[1 - 2 * span :], -limit, limit), trends.mean(axis=1), is_late)
    common, scale = _single(walk) @ basis @ basis.T, zeroed(scale)
    move_noise = scale * np.maximum(MOVE_ROOM * left, LEAST_MOVE) * np.sqrt(1 + is_late)
    move_noise[~(calibration.repeats < MOST_REPEATS)] = np.inf
    return Unrest(
        patterns * scale[:, None], growth, common * scale, (walk - common) * scale, move_noise
    )


def _single(values: Floats) -> Floats:
    """In single precision, which halves the work on a large grid. Squares must not overflow."""
    return np.asarray(np.clip(values, -HUGE, HUGE, out=np.empty_like(values, np.float32)))


def _walk(moves: Floats, trend: Floats, is_late: Flags) -> Floats:
    """The window's readings as they would be without the change, from that of its own tick."""
    moves, span = zeroed(moves), (len(moves) + 1) // 2
    moves[span - 1], moves[span] = trend, np.where(is_late, trend, moves[span])
    walk = np.vstack([0 * trend, np.cumsum(moves, axis=0)])
    return np.asarray(walk - walk[span])


def _basis(moves: Floats, learned: Floats, sensors: int) -> Floats:
    """The learned patterns, and those that stand out of what they leave."""
    known = linalg.qr(learned, mode="economic", check_finite=False)[0]
    beyond = moves - moves @ known @ known.T
    sizes, mixes = np.linalg.eigh(beyond @ beyond.T)
    edge = (np.sqrt(len(moves)) + np.sqrt(sensors)) ** 2  # of Marchenko and Pastur
    count = min(int((sizes > edge).sum()), NEW_PATTERNS, len(learned) // 4)
    new = beyond.T @ mixes[:, ::-1][:, :count]
    return np.hstack([known, new / np.linalg.norm(new, axis=0)])


def _slope(moves: Floats) -> Floats:
    """Of the line through the readings, by least squares, with no say for what is wild."""
    middle, place = zeroed(median(moves)), np.arange(1, len(moves) + 1)
    weights = place * place[::-1]
    return np.asarray(
        weights @ np.clip(zeroed(moves), middle - WILD, middle + WILD) / weights.sum()
    )
