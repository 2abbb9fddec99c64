"""A finding's plot as the coordinates of an SVG."""

import math
from typing import Any

import numpy as np

from ..arrays import Floats, Integers
from ..times import Timeline
from .finding import Curves, Gaps

WIDTH, HEIGHT, STRIP = 860, 170, 15
TIME_MARKS, VALUE_MARKS = 5, 4
BREAK = 5  # usual steps: a curve is not drawn across a longer gap


def drawn(plot: Curves | Gaps, timeline: Timeline) -> dict[str, Any]:
    first, span = int(plot.ticks[0]), max(int(np.ptp(plot.ticks)), 1)
    xs, shares = (plot.ticks - first) * (WIDTH / span), np.linspace(0, 1, TIME_MARKS)
    times = [
        (round(WIDTH * share), f"{timeline.time(first + round(span * share)):%Y-%m-%d %H:%M}")
        for share in shares
    ]
    own = _curves(plot, xs) if isinstance(plot, Curves) else _strips(plot, xs, WIDTH / span)
    return {"width": WIDTH, "times": times, "values": [], "curves": [], "strips": []} | own


def _curves(plot: Curves, xs: Floats) -> dict[str, Any]:
    known = np.concatenate([curve.values[np.isfinite(curve.values)] for curve in plot.curves])
    # A spike, or a stretch in which the model is astray, must not flatten the rest.
    low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 0)
    margin = float(high - low) / 8 or abs(float(high)) / 8 or 1
    low, high = low - margin, high + margin
    decade = 10.0 ** math.floor(math.log10((high - low) / VALUE_MARKS))
    step = next(n * decade for n in (1, 2, 5, 10) if n * decade * (VALUE_MARKS + 1) >= high - low)

    def y(values: Any) -> Any:
        return np.clip(HEIGHT * (high - values) / (high - low), 0, HEIGHT)

    marks = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return {
        "height": HEIGHT,
        "unit": plot.unit,
        "values": [(round(y(mark), 1), f"{mark:z,.8g}") for mark in marks],
        "curves": [(c.label, c.role, _path(plot.ticks, xs, y(c.values))) for c in plot.curves],
    }


def _path(ticks: Integers, xs: Floats, ys: Floats) -> str:
    shown = np.flatnonzero(np.isfinite(ys))
    shown = shown[:: len(shown) // (2 * WIDTH) + 1]
    if len(shown) < 2:
        return ""
    steps = np.diff(ticks[shown])
    pens = np.where(np.append(True, steps > BREAK * np.median(steps)), "M", "L")
    return "".join(f"{pen}{xs[n]:.1f} {ys[n]:.1f}" for pen, n in zip(pens, shown, strict=True))


def _strips(plot: Gaps, xs: Floats, tick_width: float) -> dict[str, Any]:
    """A gap is drawn at least a pixel wide, and gaps within one pixel are drawn once."""
    strips = []
    for number, (label, lost) in enumerate(zip(plot.labels, plot.lost.T, strict=True)):
        edges = np.zeros(WIDTH + 2, int)
        np.add.at(edges, xs[lost].astype(int), 1)
        np.add.at(edges, np.minimum(xs[lost] + max(tick_width, 1), WIDTH + 1).astype(int), -1)
        starts, ends = np.flatnonzero(np.diff(np.cumsum(edges) > 0, prepend=False)).reshape(-1, 2).T
        y = STRIP * (number + 0.5)
        path = "".join(f"M{start} {y}H{end}" for start, end in zip(starts, ends, strict=True))
        strips.append((label, y, path))
    return {"height": STRIP * len(strips), "unit": "", "strips": strips}
