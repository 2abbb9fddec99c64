"""Robust statistics along the first axis, for arrays with missing values."""

from collections.abc import Callable

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..machine_code import compiled

MANY_COLUMNS, MANY_ROWS = 256, 64  # from here on, selecting is quicker than sorting
FEW_ROWS, COLUMNS_AT_ONCE = 24, 320


def in_parts(statistic: Callable[..., Floats], *tables: Floats) -> Floats:
    """One of each column on its own, for so few at a time that they stay in the cache."""
    starts = range(0, max(tables[0].shape[-1], 1), COLUMNS_AT_ONCE)
    parts = ([table[..., n : n + COLUMNS_AT_ONCE] for table in tables] for n in starts)
    return np.concatenate([statistic(*part) for part in parts], axis=-1)


def count(flags: Flags) -> Integers:
    # Small integers are added several times faster.
    return np.asarray(flags.view(np.uint8).sum(axis=0, dtype=np.int32))


def quantile(values: Floats, share: float) -> Floats:
    """As `numpy.nanquantile`, but many times faster, and silent where there are no values."""
    if 0 < len(values) <= FEW_ROWS:
        result = np.empty(values.shape[1:])
        _quantiles(
            result.reshape(-1),
            np.array(values, float, order="C").reshape(len(values), -1),
            share * 1.0,
        )
        return result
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


@compiled
def _quantiles(result: Floats, rows: Floats, share: float) -> None:
    """It sorts all the columns at once, in place, since comparing whole rows needs no branches."""
    result[:] = -1
    for row in range(len(rows)):
        for n in range(len(result)):
            result[n] += rows[row, n] == rows[row, n]
            rows[row, n] = rows[row, n] if rows[row, n] == rows[row, n] else np.inf
        for place in range(row, 0, -1):
            low, high = rows[place - 1], rows[place]
            for n in range(len(result)):
                low[n], high[n] = min(low[n], high[n]), max(low[n], high[n])
    for n in range(len(result)):
        between = max(result[n], 0) * share
        rank = int(between)
        below, above = rows[rank, n], rows[rank + (between > rank), n]
        result[n] = below + (above - below) * (between - rank) if result[n] >= 0 else np.nan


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


def level(values: Floats) -> Floats:
    """The mean without the highest and the lowest value, so that a spike has no say."""
    return np.asarray(levels_from(values, np.zeros(1, dtype=np.int64), len(values))[0])


def levels_from(values: Floats, starts: Integers, span: int) -> Floats:
    """The level of the `span` rows from each of `starts`; NaN with fewer than three values."""
    levels, rows = np.empty((len(starts), *values.shape[1:])), np.ascontiguousarray(values, float)
    _levels(
        levels.reshape(len(starts), rows[0].size),
        rows.reshape(len(rows), rows[0].size),
        starts,
        span,
    )
    return levels


@compiled
def _levels(levels: Floats, rows: Floats, starts: Integers, span: int) -> None:
    """One pass and no subtraction, so that a wild value leaves no rounding error behind either."""
    columns = rows.shape[1]
    lowest, highest, seen = np.empty(columns), np.empty(columns), np.empty(columns)
    for number, start in enumerate(starts):
        total = levels[number]
        lowest[:], highest[:], seen[:], total[:] = np.inf, -np.inf, 0, 0
        for row in range(start, start + span):
            values = rows[row]
            for n in range(columns):  # with no branch, so that it runs in parallel
                value, low, high = values[n], lowest[n], highest[n]
                inner, is_read = value if value > low else low, 1.0 if value == value else 0.0
                inner = inner if inner < high else high
                total[n] += inner if is_read * seen[n] >= 2 else 0.0
                lowest[n] = value if value < low else low
                highest[n] = value if value > high else high
                seen[n] += is_read
        for n in range(columns):
            mean = total[n] / (seen[n] - 2)
            total[n] = mean if seen[n] > 2 else np.nan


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
