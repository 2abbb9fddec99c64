"""Arithmetic on arrays with gaps."""

import numpy as np

from ..arrays import Floats


def mean(values: Floats) -> Floats:
    """Along the first axis; NaN, and no warning, where there is nothing."""
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(values.sum(axis=0, where=present, dtype=float) / present.sum(axis=0))


def ratio(above: Floats, below: Floats) -> Floats:
    """Zero where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.inf))


def toward(old: Floats, new: Floats, rate: float | Floats) -> Floats:
    """A step of exponential smoothing. Where either is missing, the other holds."""
    return np.where(np.isnan(old), new, old + rate * np.nan_to_num(new - old))
