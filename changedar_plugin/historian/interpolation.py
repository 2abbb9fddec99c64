"""Series that an export has filled in with straight lines, and which so show no noise or step."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Flags, Floats
from ..detect.levels import carried_forward, count
from ..machine_code import compiled
from .source import Block

LEAST_STRAIGHT = 10
FEW_TURNS = 0.2  # of the readings; noise turns round at two moves of three
SLIGHT, MOST_ROUNDING = 0.05, 1 / 3  # shares of the slope: a bend that is rounding, and that may be
SINGLE_PRECISION, SIX_DIGITS = 4e-7, 1.5e-5
RECURRING = 4


def is_interpolated(readings: Floats) -> Flags:
    """By sensor: whether most of its moves equal the one before, but for rounding."""
    read, moved, turned, nearly_straight = _counts(np.ascontiguousarray(readings, float))
    least = np.maximum(moved / 2, LEAST_STRAIGHT)
    found = nearly_straight >= least  # this settles most sensors at little cost
    if found.any():
        own = readings[:, found]
        moves, (bends, slopes) = np.diff(own, axis=0), _bends(own)
        rounding = np.minimum(_rounding(own, bends), MOST_ROUNDING * slopes)
        straight = (moves[1:] * moves[:-1] > 0) & (bends <= np.maximum(rounding, SLIGHT * slopes))
        found[found] = count(straight) >= least[found]
    if found.mean() > 0.5:  # then so are those whose lines are too flat to show it
        found |= turned < FEW_TURNS * read
    return np.asarray(found)


@compiled
def _counts(rows: Floats) -> Floats:
    read, moved, turned, nearly_straight = counts = np.zeros((4, rows.shape[1]))
    last, earlier = np.full((2, rows.shape[1]), np.nan)
    for row in range(len(rows)):
        values = rows[row]
        for n in range(len(values)):
            move, before = values[n] - last[n], earlier[n]
            last[n], earlier[n] = values[n], move
            read[n] += values[n] == values[n]
            moved[n] += abs(move) > 0
            turned[n] += move * before < 0
            is_slight = abs(move - before) <= MOST_ROUNDING * max(abs(move), abs(before))
            nearly_straight[n] += (move * before > 0) & is_slight
    return counts


def has_own_corners(readings: Floats) -> bool:
    """Whether each series bends at times of its own, as where a historian kept a reading.

    Those of a simulation without noise bend all at once, or never.
    """
    bends, _ = _bends(readings)
    around = np.fmax(bends[:-4], bends[4:])
    corners = bends[2:-2] > np.fmax(3 * around, 2 * _rounding(readings, bends)[2:-2])
    is_own = corners.mean(axis=1, keepdims=True) < 0.25
    return bool((corners & is_own).any(axis=0).mean() > 0.5)


def as_recorded(blocks: Iterable[Block], which: Flags) -> Iterator[Block]:
    """The same, with each corner of these series held up to the next, as it was recorded."""
    before = held = np.full((1, np.count_nonzero(which)), np.nan)
    waiting: list[Block] = []  # a corner shows only in the row after it
    for block in blocks:
        block = Block.join([*waiting, block])
        rows = np.vstack([before, block.values[:, which]])
        bends, slopes = _bends(rows)
        is_straight = bends <= np.maximum(_rounding(rows, bends), SLIGHT * slopes)
        corners = np.where(is_straight, np.nan, rows[1:-1])
        recorded, values = carried_forward(np.vstack([held, corners])), block.values.copy()
        values[:-1, which] = np.where(np.isnan(rows[1:-1]), np.nan, recorded[1:])
        before, held = rows[-2:-1], recorded[-1:]
        waiting = [Block(block.ticks[-1:], values[-1:])]
        yield from [Block(block.ticks[:-1], values[:-1])] if len(values) > 1 else []
    yield from waiting


def _bends(readings: Floats) -> tuple[Floats, Floats]:
    """At each row but the outer two: how much the move changes, and the larger of the two."""
    moves = np.diff(readings, axis=0)
    return np.abs(np.diff(moves, axis=0)), np.maximum(np.abs(moves[1:]), np.abs(moves[:-1]))


def _rounding(readings: Floats, bends: Floats) -> Floats:
    """The bends that a last digit may cause. It shows as the smallest bend, over and over."""
    size = np.abs(readings[1:-1])
    real = np.where(bends > SINGLE_PRECISION * size, bends, np.inf)
    digit = 1.5 * real.min(axis=0, initial=np.inf)
    return np.maximum(np.where(count(real < digit) >= RECURRING, digit, 0), SIX_DIGITS * size)
