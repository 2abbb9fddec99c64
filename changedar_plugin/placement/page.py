"""A placement as one HTML page without scripts: the curve, the map and the choices."""

from typing import Any

import jinja2
import numpy as np

from ..grid.network import Grid
from ..report.positions import lay_out
from .greedy import Placement

ASSETS = ("changedar_plugin.placement", "changedar_plugin.report")
MAP_WIDTH, MAP_HEIGHT, MAP_MARGIN = 800, 600, 45
CURVE_WIDTH, CURVE_HEIGHT = 420, 220
MOST_NAMED_BUSES, MOST_NUMBERED_CHOICES, MOST_LISTED_OUTAGES = 40, 40, 200


def render_placement(grid: Grid, placement: Placement) -> str:
    environment = jinja2.Environment(
        # The report's assets hold the style that both pages share.
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name, "assets") for name in ASSETS]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"share": "{:.1%}".format, "amount": "{:,.10g}".format}
    unseen = [placement.coverage.outages[n] for n in np.flatnonzero(placement.after == 0)]
    return environment.get_template("placement.html").render(
        grid=grid,
        placement=placement,
        has_costs=placement.has_costs,
        curve=_curve(placement),
        map=_map(grid, placement),
        unseen=unseen[:MOST_LISTED_OUTAGES],
        unlisted=len(unseen[MOST_LISTED_OUTAGES:]),
    )


def _curve(placement: Placement) -> dict[str, Any]:
    spent = np.cumsum([0, *(choice.cost for choice in placement.choices)])
    shares = np.array([placement.at_first, *(choice.detectable for choice in placement.choices)])
    xs, ys = CURVE_WIDTH * spent / (spent[-1] or 1), CURVE_HEIGHT * (1 - shares)
    marks = np.unique(np.searchsorted(spent, np.linspace(0, spent[-1], 6)))
    return {
        "width": CURVE_WIDTH,
        "height": CURVE_HEIGHT,
        "points": list(zip(xs.round(1), ys.round(1), shares, strict=True)),
        "marks": [(xs[n].round(1), spent[n]) for n in marks],
    }


def _map(grid: Grid, placement: Placement) -> dict[str, Any]:
    drawing, coverage = lay_out(grid), placement.coverage
    points = np.array([drawing.positions.real, -drawing.positions.imag]).T
    room, extent = np.array([MAP_WIDTH, MAP_HEIGHT]) - 2 * MAP_MARGIN, np.ptp(points, axis=0)
    scale = 1 / ((extent / room).max() or 1)
    points = (
        (points - points.min(axis=0)) * scale + MAP_MARGIN + [(room - extent * scale)[0] / 2, 0]
    )
    at = dict(zip((bus.key for bus in drawing.buses), points.round(1).tolist(), strict=True))
    states = np.select([placement.before > 0, placement.after > 0], ["known", "gained"], "unseen")
    state = dict(zip(coverage.outages, states.tolist(), strict=True))
    wires = [
        (state.get(branch.key, "other"), grid.label(branch.key), at[branch.ends[0]], at[end])
        for branch in grid.elements
        if branch.conducts
        for end in branch.ends[1:]
    ]
    is_small = len(at) <= MOST_NAMED_BUSES
    return {
        "width": MAP_WIDTH,
        "height": round(extent[1] * scale) + 2 * MAP_MARGIN,
        "is_schematic": drawing.guessed is None,
        "stroke": 2.5 if len(at) <= 300 else 0.8,
        "at": at,
        "wires": sorted(wires, key=lambda wire: wire[0] != "known"),  # the news lies on top
        "named": list(at) if is_small else [],
        "metered": coverage.metered,
        "is_numbered": len(placement.choices) <= MOST_NUMBERED_CHOICES,
    }
