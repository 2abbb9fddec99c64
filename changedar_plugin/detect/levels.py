"""Robust statistics along the first axis, for arrays with missing values."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Flags, Floats, Integers

MANY_COLUMNS, MANY_ROWS = 256, 64  # from here on, selecting is quicker than sorting
CACHED_VALUES = 10_000


def count(flags: Flags) -> Integers:
    # Small integers are added several times faster.
    return np.asarray(flags.view(np.uint8).sum(axis=0, dtype=np.int32))


def quantile(values: Floats, share: float) -> Floats:
    """As `numpy.nanquantile`, but many times faster, and silent where there are no values."""
    missing = count(np.isnan(values))
    place = np.maximum(len(values) - missing - 1, 0) * share
    rank = place.astype(int)
    is_wide = values.ndim == 2 and values.shape[1] >= MANY_COLUMNS
    if is_wide and len(values) >= MANY_ROWS and missing.sum() < values.size / 8:
        below, above = _selected(values, missing, rank)
        above = np.where(place > rank, above, below)
    else:
        ordered = np.sort(values, axis=0)  # NaN sorts last
        below, above = np.take_along_axis(ordered, np.array([rank, rank + (place > rank)]), 0)
    return np.asarray(below + (above - below) * (place - rank))


def _selected(values: Floats, missing: Integers, rank: Integers) -> tuple[Floats, Floats]:
    """Each column's value of that rank, and the next, without a sort.

    Selection needs one rank for all, so some of each column's gaps are put below its values.
    """
    series, common = values.T.copy(), int(rank.max())
    gaps = np.flatnonzero(np.isnan(series))
    ends_low = np.cumsum(missing) - missing + common - rank
    is_low = np.arange(len(gaps)) < np.repeat(ends_low, missing)
    series.reshape(-1)[gaps] = np.where(is_low, -np.inf, np.inf)
    series.partition(common)
    below = np.where(missing < len(values), series[:, common], np.nan)
    return below, series[:, common + 1 :].min(axis=1, initial=np.inf)


def median(values: Floats) -> Floats:
    return quantile(values, 0.5)


def level(values: Floats | Iterator[Floats]) -> Floats:
    """The mean without the highest and the lowest value, so that a spike has no say."""
    # One pass and no subtraction, so that a wild value leaves no rounding error behind either.
    # `fmin` and `fmax` skip a NaN, while `minimum` and `maximum` pass it on: so `highest` is NaN
    # until there are two values, and `inner` until there are three.
    rows = iter(values)
    first = next(rows)
    second = next(rows, first * np.nan)
    lowest, highest = np.fmin(first, second), np.maximum(first, second)
    total, added = np.zeros(first.shape), np.zeros(first.shape, np.int16)
    for row in rows:
        upper = np.maximum(lowest, row)
        inner = np.minimum(upper, highest)
        np.fmin(lowest, row, out=lowest)
        np.fmax(highest, upper, out=highest)
        absent = np.isnan(inner)
        inner[absent] = 0
        total += inner
        added += ~absent
    with np.errstate(invalid="ignore"):
        return np.asarray(total / added)


def levels_from(values: Floats, starts: Integers, span: int) -> Floats:
    """The level of the `span` rows from each of `starts`; a few at a time, to stay in the cache."""
    levels, together = (
        np.empty((len(starts), values.shape[1])),
        CACHED_VALUES // values.shape[1] + 1,
    )
    for first in range(0, len(starts), together):
        part = slice(first, first + together)
        levels[part] = level(values[starts[part] + offset] for offset in range(span))
    return levels


def spread(values: Floats) -> Floats:
    """The standard deviation around zero, unmoved by up to a quarter of wild values."""
    size = np.abs(values)
    limit = 3.5 * quantile(size, 0.75) / 1.15  # 1.15 is that quantile of a normal variable
    kept = size <= limit
    size[~kept] = 0
    size *= size
    return np.asarray(np.sqrt(size.sum(axis=0) / np.maximum(count(kept), 1)))


def carried_forward(values: Floats) -> Floats:
    """Each gap filled with the value before it."""
    filled = values.copy()
    for row in range(1, len(filled)):
        np.copyto(filled[row], filled[row - 1], where=np.isnan(filled[row]))
    return filled


def unwrapped(values: Floats, is_angle: Flags) -> Floats:
    """Angles in degrees, continued across their wrap. Changes `values` in place."""
    if is_angle.any():
        angles = values[:, is_angle]
        anchor, previous = np.full((2, angles.shape[1]), np.nan)
        for row in angles:
            row -= 360 * np.nan_to_num(np.round((row - anchor) / 360))
            # A wild reading anchors nothing, or half a turn and back could add up to a whole one.
            is_wild = (np.abs(row - anchor) > 90) & ~(np.abs(row - previous) < 90)
            anchor = np.where(is_wild | np.isnan(row), anchor, row)
            previous = np.where(np.isnan(row), previous, row)
        values[:, is_angle] = angles
    return values
