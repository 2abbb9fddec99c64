"""Robust statistics along the first axis, for arrays with missing values."""

import numpy as np

from ..arrays import Floats


def quantile(values: Floats, share: float) -> Floats:
    """As `numpy.nanquantile`, but many times faster, and silent where there are no values."""
    ordered = np.sort(values, axis=0)  # NaN sorts last
    place = np.maximum(len(values) - np.isnan(ordered).sum(axis=0) - 1, 0)[None] * share
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=0)
    return np.asarray((below + (above - below) * (place % 1))[0])


def median(values: Floats) -> Floats:
    return quantile(values, 0.5)
