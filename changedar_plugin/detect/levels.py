"""Robust statistics along the first axis, for arrays with missing values."""

import numpy as np

from ..arrays import Flags, Floats


def quantile(values: Floats, share: float) -> Floats:
    """As `numpy.nanquantile`, but many times faster, and silent where there are no values."""
    ordered = np.sort(values, axis=0)  # NaN sorts last
    place = np.maximum(len(values) - np.isnan(ordered).sum(axis=0) - 1, 0)[None] * share
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=0)
    return np.asarray((below + (above - below) * (place % 1))[0])


def median(values: Floats) -> Floats:
    return quantile(values, 0.5)


def level(values: Floats) -> Floats:
    """The mean without the highest and the lowest value, so that a spike has no say."""
    # One pass and no subtraction, so that a wild value leaves no rounding error behind either.
    lowest, highest = values[0].copy(), values[0].copy()
    total, count = np.zeros(values.shape[1:]), np.isfinite(values[0]).astype(np.int8)
    for row in values[1:]:
        present = ~np.isnan(row)
        np.add(total, np.clip(row, lowest, highest), out=total, where=present & (count > 1))
        np.fmin(lowest, row, out=lowest)
        np.fmax(highest, row, out=highest)
        count += present
    return np.asarray(total / np.where(count > 2, count - 2, np.nan))


def spread(values: Floats) -> Floats:
    """The standard deviation around zero, unmoved by up to a quarter of wild values."""
    size = np.abs(values)
    limit = 3.5 * quantile(size, 0.75) / 1.15  # 1.15 is that quantile of a normal variable
    kept = size <= limit
    squares = np.where(kept, size, 0) ** 2
    return np.asarray(np.sqrt(squares.sum(axis=0) / np.maximum(kept.sum(axis=0), 1)))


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
        moves = np.diff(carried_forward(angles), axis=0, prepend=np.nan)
        values[:, is_angle] = angles - 360 * np.nancumsum(np.round(moves / 360), axis=0)
    return values
