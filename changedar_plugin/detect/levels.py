"""Robust statistics along the first axis, for arrays with missing values."""

import math

import numpy as np

from ..arrays import Flags, Floats, Integers, zeroed
from ..machine_code import compiled, inner

FEW_ROWS = 24
NO_READINGS = 0.0, math.inf, -math.inf, 0.0  # as `with_reading` takes them
COLUMNS_AT_ONCE = 128  # so many stay in the processor's cache
INFINITE, GAP = 0x7F800000, 0x7FFFFFFF  # as bits of single precision; the second is a NaN
HALF = 1 << 15  # of what 16 bits can count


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
    """That of their absolute values, to single precision."""
    if values.ndim != 2 or not FEW_ROWS < len(values) < HALF:
        return quantile(np.where(with_zeros | (values != 0), np.abs(values), np.nan), share)
    with np.errstate(over="ignore"):
        bits = np.ascontiguousarray(values, np.float32).view(np.int32)
    around, between = np.empty((2, bits.shape[1]), np.int32), np.empty(bits.shape[1])
    _select(around, between, bits, share * 1.0, int(not with_zeros))
    below, above = around.view(np.float32).astype(float)
    return np.asarray(below + (np.where(between > 0, above, below) - below) * between)


@compiled
def _select(around: Integers, between: Floats, bits: Integers, share: float, least: int) -> None:
    """The sizes on either side of each column's quantile, and how far `between` them it lies.

    Sizes are in the order of their bits, which are found one by one by counting. That needs no
    branches, so many columns are done side by side.
    """
    for first in range(0, len(between), COLUMNS_AT_ONCE):
        width = min(len(between) - first, COLUMNS_AT_ONCE)
        sizes = np.empty((len(bits), width), np.int32)
        found, ranks = np.zeros(width, np.int32), np.zeros(width, np.int32)
        for row in range(len(bits)):
            given, own = bits[row, first : first + width], sizes[row]
            for n in range(width):
                size = given[n] & GAP
                is_read = (size >= least) & (size <= INFINITE)
                own[n], ranks[n] = size if is_read else GAP, ranks[n] + is_read
        for n in range(width):
            place = max(ranks[n] - 1, 0) * share
            ranks[n], between[first + n] = int(place), place - int(place)
        for shift in (16, 0):  # twice as many halves fit side by side
            _find_half(found, sizes, ranks, shift)
        up_to, larger = np.zeros(width, np.int32), np.full(width, GAP, np.int32)
        for own in sizes:
            for n in range(width):
                size, lowest, is_above = own[n], larger[n], own[n] > found[n]
                up_to[n] += not is_above
                larger[n] = size if is_above & (size < lowest) else lowest
        for n in range(width):
            around[0, first + n] = found[n]
            around[1, first + n] = found[n] if up_to[n] > ranks[n] + 1 else larger[n]


@inner
def _find_half(found: Integers, sizes: Integers, ranks: Integers, shift: int) -> None:
    """Add the 16 bits from `shift` on to those above them, which have been `found`."""
    width = len(found)
    halves = np.full((len(sizes) + -len(sizes) % 4, width), HALF - 1, np.int16)
    for row in range(len(sizes)):
        own, half = sizes[row], halves[row]
        for n in range(width):
            left = np.int32(np.int32(own[n] - found[n]) >> np.int32(shift))
            half[n] = min(max(left, np.int32(0)), np.int32(2 * HALF - 1)) - HALF
    trial, below = np.zeros(width, np.int16), np.empty(width, np.int16)
    for bit in range(15, -1, -1):
        below[:] = 0
        for row in range(0, len(halves), 4):
            for n in range(width):
                bar = trial[n]
                one, two = halves[row, n] < bar, halves[row + 1, n] < bar
                below[n] += one + two + (halves[row + 2, n] < bar) + (halves[row + 3, n] < bar)
        for n in range(width):
            trial[n] += (1 << bit >> 1) - (1 << bit) * (below[n] > ranks[n])
    for n in range(width):
        found[n] += (trial[n] + HALF) << shift


def median(values: Floats) -> Floats:
    return quantile(values, 0.5)


def level(values: Floats) -> Floats:
    """The mean without the highest and the lowest value, so that a spike has no say."""
    return np.asarray(levels_of(values, np.arange(len(values)).reshape(1, -1))[0])


def levels_of(values: Floats, stretches: Integers) -> Floats:
    """Each of the `stretches` lists the rows of one level. NaN with fewer than three values."""
    rows = np.ascontiguousarray(values, float)
    levels, columns = np.empty((len(stretches), *rows.shape[1:])), rows[0].size
    _levels(levels.reshape(len(stretches), columns), rows.reshape(len(rows), columns), stretches)
    return levels


@compiled
def _levels(levels: Floats, rows: Floats, stretches: Integers) -> None:
    columns = rows.shape[1]
    lowest, highest, seen = np.empty(columns), np.empty(columns), np.empty(columns)
    for number in range(len(stretches)):
        total = levels[number]
        total[:], lowest[:], highest[:], seen[:] = NO_READINGS
        for row in stretches[number]:
            values = rows[row]
            for n in range(columns):
                total[n], lowest[n], highest[n], seen[n] = with_reading(
                    total[n], lowest[n], highest[n], seen[n], values[n]
                )
        for n in range(columns):
            total[n] = trimmed_mean(total[n], seen[n])


@inner
def with_reading(
    total: float, lowest: float, highest: float, seen: float, value: float
) -> tuple[float, float, float, float]:
    """The `total` is of all but the lowest and the highest. With no subtraction, a wild value
    leaves no rounding error behind; and with no branch, sensors are done in parallel."""
    middle, is_read = value if value > lowest else lowest, 1.0 if value == value else 0.0
    middle = middle if middle < highest else highest
    total += middle if is_read * seen >= 2 else 0.0
    lowest, highest = value if value < lowest else lowest, value if value > highest else highest
    return total, lowest, highest, seen + is_read


@inner
def trimmed_mean(total: float, seen: float) -> float:
    mean = total / (seen - 2)
    return mean if seen > 2 else np.nan


def spread(values: Floats) -> Floats:
    """The standard deviation around zero, unmoved by up to a quarter of wild values."""
    limit = 3.5 * size_quantile(values, 0.75) / 1.15  # 1.15 is that quantile of a normal variable
    rows = np.ascontiguousarray(values, np.result_type(values, np.float32))
    rows = rows.reshape(len(values), limit.size)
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
