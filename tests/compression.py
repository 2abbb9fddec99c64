"""What historians keep of a series. Each takes ticks by sensors, and puts NaN for what it drops."""

import numpy as np


def _each(keep):
    def compress(values, widths):
        kept = np.full(values.shape, np.nan)
        for column, width in enumerate(widths):
            ticks = np.flatnonzero(np.isfinite(values[:, column]))
            chosen = ticks[sorted({0, len(ticks) - 1, *keep(ticks, values[ticks, column], width)})]
            kept[chosen, column] = values[chosen, column]
        return kept

    compress.__name__ = keep.__name__
    return compress


def _passing(series, width):
    sent = series[0]
    for place, value in enumerate(series):
        if abs(value - sent) > width:
            sent = value
            yield place


@_each
def deadband(ticks, series, width):
    return _passing(series, width)


@_each
def exception(ticks, series, width):
    """As PI's interfaces report: the reading that passes the deadband, and the one before."""
    return [place - back for place in _passing(series, width) for back in (0, 1)]


@_each
def swinging_door(ticks, series, width):
    """A reading is kept when no straight line from the last kept one fits those since."""
    start, low, high = 0, -np.inf, np.inf
    for place in range(1, len(series)):
        rise, run = series[place] - series[start], ticks[place] - ticks[start]
        if not low <= rise / run <= high:
            yield (start := place - 1)
            rise, run = series[place] - series[start], ticks[place] - ticks[start]
            low, high = -np.inf, np.inf
        low, high = max(low, (rise - width) / run), min(high, (rise + width) / run)


def interpolated(values):
    ticks = np.arange(len(values))
    known = np.isfinite(values).T
    return np.column_stack(
        [np.interp(ticks, ticks[has], own[has]) for has, own in zip(known, values.T, strict=True)]
    )
