"""Robust statistics along the first axis, for arrays with missing values."""

import math

import numpy as np

from ..arrays import Flags, Floats, Integers, zeroed
from ..machine_code import compiled

MANY_COLUMNS, MANY_ROWS = 32, 32  # from here on, selecting is quicker than sorting
FEW_ROWS, COLUMNS_AT_ONCE = 24, 128  # so many columns stay in the processor's cache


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
    if values.ndim == 2 and values.shape[1] >= MANY_COLUMNS and len(values) >= MANY_ROWS:
        return _selected(values, share, -np.inf, False)
    place = np.maximum(count(~np.isnan(values)) - 1, 0) * share
    rank, ordered = place.astype(int), np.sort(values, axis=0)  # NaN sorts last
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


def size_quantile(values: Floats, share: float, with_zeros: bool = True) -> Floats:
    """That of their absolute values."""
    if values.ndim == 2 and len(values) > FEW_ROWS:
        return _selected(values, share, -np.inf if with_zeros else 0.0, True)
    return quantile(np.where(with_zeros | (values != 0), np.abs(values), np.nan), share)


def _selected(values: Floats, share: float, ignored: float, is_size: bool) -> Floats:
    """Each column's quantile, without a sort. A value that equals `ignored` is a gap."""
    values, rank = np.ascontiguousarray(values, float), int((len(values) - 1) * share)
    series, result = np.empty((COLUMNS_AT_ONCE, len(values))), np.empty(values.shape[1])
    for first in range(0, len(result), COLUMNS_AT_ONCE):
        own = result[first : first + COLUMNS_AT_ONCE]
        _lay_out(part := series[: len(own)], own, values, first, share * 1.0, ignored, is_size)
        part.partition(rank)
        _read_off(own, part, rank)
    return result


@compiled
def _lay_out(
    series: Floats,
    between: Floats,
    values: Floats,
    first: int,
    share: float,
    ignored: float,
    is_size: bool,
) -> None:
    """Selection needs one rank for all, so some of each column's gaps are put below its values.
    `between` gets how far its quantile lies from the value of that rank towards the next."""
    length = len(values)
    for start in range(0, length, 8):  # a few rows at a time, since both sides are read in lines
        for n in range(len(series)):
            for row in range(start, min(start + 8, length)):
                series[n, row] = values[row, first + n]
    for n in range(len(series)):
        own, seen = series[n], 0
        for row in range(length):
            value = abs(own[row]) if is_size else own[row]
            is_read = (value == value) & (value != ignored)
            own[row], seen = value if is_read else np.inf, seen + is_read
        place = max(seen - 1, 0) * share
        between[n], low = place - int(place), int((length - 1) * share) - int(place)
        if not seen:
            own[:], between[n] = 0.0, np.nan
        for row in range(length if seen else 0):
            if not low:
                break
            if own[row] == np.inf:
                own[row], low = -np.inf, low - 1


@compiled
def _read_off(between: Floats, series: Floats, rank: int) -> None:
    for n, share in enumerate(between):
        above = np.inf if share > 0 else series[n, rank]
        for row in range(rank + 1, series.shape[1] if share > 0 else 0):
            above = min(above, series[n, row])
        between[n] = series[n, rank] + (above - series[n, rank]) * share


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
    limit = 3.5 * size_quantile(values, 0.75) / 1.15  # 1.15 is that quantile of a normal variable
    rows = np.ascontiguousarray(values, float).reshape(len(values), limit.size)
    return _root_mean_square(rows, limit.reshape(-1)).reshape(limit.shape)


@compiled
def _root_mean_square(rows: Floats, limit: Floats) -> Floats:
    total, kept = np.zeros(len(limit)), np.zeros(len(limit))
    for row in rows:
        for n in range(len(limit)):
            is_kept = abs(row[n]) <= limit[n]
            total[n] += row[n] ** 2 if is_kept else 0.0
            kept[n] += is_kept
    for n in range(len(limit)):
        total[n] = math.sqrt(total[n] / max(kept[n], 1.0))
    return total


def carried_forward(values: Floats) -> Floats:
    """Each gap filled with the value before it."""
    filled = np.array(values, float, order="C")
    if filled.size:
        _carry_forward(filled.reshape(len(filled), -1))
    return filled


@compiled
def _carry_forward(rows: Floats) -> None:
    for row in range(1, len(rows)):
        own, last = rows[row], rows[row - 1]
        for n in range(len(own)):
            value, earlier = own[n], last[n]
            own[n] = value if value == value else earlier


def unwrapped(values: Floats, is_angle: Flags) -> Floats:
    """Angles in degrees, continued across their wrap. Changes `values` in place."""
    if is_angle.any():
        angles = values[:, is_angle]
        anchor, previous = np.full((2, angles.shape[1]), np.nan)
        for row in angles:
            row -= 360 * zeroed(np.round((row - anchor) / 360))
            # A wild reading anchors nothing, or half a turn and back could add up to a whole one.
            is_wild = (np.abs(row - anchor) > 90) & ~(np.abs(row - previous) < 90)
            anchor = np.where(is_wild | np.isnan(row), anchor, row)
            previous = np.where(np.isnan(row), previous, row)
        values[:, is_angle] = angles
    return values
