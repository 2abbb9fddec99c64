"""Whether one sensor's segments really part into calm and restless ones, and where."""

import numpy as np
from scipy.stats import rankdata

from ...arrays import Floats
from ..algorithms.bnb import Forest, change_scores

WINDOW = 6  # segments on each side
SHUFFLES = 19  # so chance beats them all once in twenty times
STEP = 4.0  # times the new unrest, or the usual move: a level that moves further has stepped


def find_onset(power: Floats, level: Floats, split: int) -> int | None:
    """The first restless segment, which is thought to be near `split`. None if it has a step."""
    known = np.flatnonzero(np.isfinite(level))
    power, level, split = power[known], level[known], int(np.searchsorted(known, split))
    if not WINDOW <= split <= len(known) - WINDOW:
        return None
    points, rng = np.log(power + 1e-6 * power.mean()), np.random.default_rng(0)
    # The bands that did not change would only take up cuts.
    rise = np.median(points[split:], axis=0) - np.median(points[:split], axis=0)
    points = points[:, rise >= min(rise.max() / 2, rise.max())]
    start = _start(points, rng)
    moves = np.abs(np.diff(level))
    allowed = STEP * max(np.sqrt(np.median(power[start:].sum(axis=1))), np.median(moves))
    if moves[start - 2 : start + 1].max() > allowed or not _are_apart(points, start, rng):
        return None
    return int(known[start])


def _start(points: Floats, rng: np.random.Generator) -> int:
    """The moment that best parts both its own windows and the whole history."""
    forest = Forest.grown(points, rng)
    starts = np.arange(WINDOW, len(points) - WINDOW + 1)
    scores, ranks = change_scores(forest, points, WINDOW), rankdata(points.mean(axis=1))
    parting = np.cumsum(ranks.mean() - ranks)[starts - 1] / np.sqrt(starts * (len(points) - starts))
    return int(starts[np.argmax(parting * (1 + scores[starts] / forest.depth))])


def _are_apart(points: Floats, start: int, rng: np.random.Generator) -> bool:
    """Noise may grow slowly, and a switching is restless too: so each window has the medians of
    parts of its whole side."""
    parts = [part for side in np.split(points, [start]) for part in np.array_split(side, WINDOW)]
    drawn = np.array([np.median(part, axis=0) for part in parts])
    orders = np.vstack([drawn, *(rng.permutation(drawn) for _ in range(SHUFFLES))])
    score, *shuffled = change_scores(Forest.grown(drawn, rng), orders, WINDOW)[WINDOW :: 2 * WINDOW]
    return bool(score > max(shuffled))
