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
    ordered = np.sort(values, axis=0)
    inner = np.isfinite(ordered[2:])  # a value is inner if another follows it
    count = inner.sum(axis=0)
    total = np.where(inner, ordered[1:-1], 0).sum(axis=0)
    return np.asarray(total / np.where(count > 0, count, np.nan))


def spread(values: Floats) -> Floats:
    """The standard deviation around zero, unmoved by up to a quarter of wild values."""
    size = np.abs(values)
    limit = 3.5 * quantile(size, 0.75) / 1.15  # 1.15 is that quantile of a normal variable
    kept = size <= limit
    squares = np.where(kept, size, 0) ** 2
    return np.asarray(np.sqrt(squares.sum(axis=0) / np.maximum(kept.sum(axis=0), 1)))


def carried_forward(values: Floats) -> Floats:
    """Each gap filled with the value before it."""
    latest = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(latest, axis=0), axis=0)


def unwrapped(values: Floats, is_angle: Flags) -> Floats:
    """Angles in degrees, continued across their wrap. Changes `values` in place."""
    if is_angle.any():
        angles = values[:, is_angle]
        moves = np.diff(carried_forward(angles), axis=0, prepend=np.nan)
        values[:, is_angle] = angles - 360 * np.nancumsum(np.round(moves / 360), axis=0)
    return values
