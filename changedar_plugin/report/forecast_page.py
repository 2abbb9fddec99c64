"""A forecast as one HTML page without scripts: its plots, SMF's components and the odd days."""

from datetime import timedelta
from typing import Any

import jinja2
import numpy as np

from ..arrays import Floats
from ..events.wording import Wording
from ..forecast import wording
from ..forecast.forecast import Forecast
from ..forecast.oddities import Oddities, find_oddities
from ..forecast.streamcast import UNCHANGED

WIDTH, HEIGHT = 400, 120  # of a sensor's plot
SMALL_WIDTH, SMALL_HEIGHT = 200, 36  # of a component's
MOST_PLOTS, FIRST_COMPONENTS = 12, 4
PAST_SHOWN = timedelta(days=3)


def render_forecast(forecast: Forecast) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    is_chosen = len(forecast.wanted) < len(forecast.sensors)
    shown = forecast.columns if is_chosen else forecast.largest_first[:MOST_PLOTS]
    rows = min(PAST_SHOWN // forecast.past.steps.interval, len(forecast.past.levels))
    oddities = find_oddities(forecast.past, forecast.followed)
    return environment.get_template("forecast.html").render(
        forecast=forecast,
        tags=[sensor.tag for sensor in forecast.sensors],
        headline=wording.headline(forecast),
        record=wording.record(forecast),
        notes=[*filter(None, [wording.effect(forecast)]), *wording.caveats(forecast)],
        axis=_axis(forecast, rows),
        plots=[_plot(forecast, column, rows) for column in shown],
        odd_days=oddities.odd_days,
        days=oddities.days,
        components=_components(oddities),
        size={"width": WIDTH, "height": HEIGHT},
        small={"width": SMALL_WIDTH, "height": SMALL_HEIGHT},
    )


def _axis(forecast: Forecast, rows: int) -> dict[str, Any]:
    ahead = len(forecast.projection.value)
    times = [forecast.time_of(row).astimezone(forecast.zone) for row in range(-rows, ahead)]
    midnights = [n for n in range(1, len(times)) if times[n].date() != times[n - 1].date()]
    return {
        "now": round(WIDTH * rows / len(times), 1),
        "days": [(round(WIDTH * n / len(times), 1), f"{times[n]:%a}") for n in midnights],
    }


def _plot(forecast: Forecast, column: int, rows: int) -> dict[str, Any]:
    projection, read = forecast.projection, forecast.past.levels[-rows:, column]
    value, low, high, unchanged = (
        part[:, column]
        for part in (projection.value, projection.low, projection.high, projection.unchanged)
    )
    everything = np.concatenate([read, low, high, unchanged])
    least, most = np.nanmin(everything), np.nanmax(everything)
    xs = WIDTH * (np.arange(rows + len(value)) + 0.5) / (rows + len(value))

    def heights(values: Floats) -> Floats:
        return np.asarray(HEIGHT * (most - values) / (most - least or 1))

    scale, ahead = wording.Scale(forecast, column), xs[rows:]
    return dict(zip(wording.HEADER, wording.row(forecast, column), strict=True)) | {
        "signal": Wording(forecast.grid, forecast.sensors).signal(column),
        "read": _path(xs[:rows], heights(read)),
        "value": _path(ahead, heights(value)),
        "unchanged": _path(ahead, heights(unchanged)) if forecast.what_if != UNCHANGED else "",
        "band": _path(np.append(ahead, ahead[::-1]), heights(np.append(low, high[::-1]))),
        "marks": [(round(float(heights(y)), 1), scale.number(y)) for y in {least, most}],
    }


def _components(oddities: Oddities) -> list[dict[str, Any]]:
    """The largest, and any other that is first to speak for an odd day."""
    loudest = {day.components[0] for day in oddities.odd_days}
    shown = []
    for number, component in enumerate(oddities.components):
        if number < FIRST_COMPONENTS or number in loudest:
            shape, voted = (
                component.shape,
                {d.day for d in oddities.odd_days if number in d.components},
            )
            heights = SMALL_HEIGHT * (shape.max() - shape) / (np.ptp(shape) or 1)
            shown.append(
                {
                    "number": number + 1,
                    "share": component.share,
                    "sensors": component.sensors,
                    "shape": _path(np.linspace(0, SMALL_WIDTH, len(shape)), heights),
                    "weekdays": _bars(component.weekdays),
                    "oddness": zip(
                        _bars(component.oddness), component.oddness, oddities.days, strict=True
                    ),
                    "voted": voted,
                }
            )
    return shown


def _bars(values: Floats) -> list[float]:
    return list((SMALL_HEIGHT * values.clip(0) / (values.max() or 1)).round(1).tolist())


def _path(xs: Floats, ys: Floats) -> str:
    """It breaks off at a gap."""
    is_there = ~np.isnan(ys)
    moves = np.where(np.append(False, is_there[:-1]), "L", "M")
    points = zip(moves[is_there], xs[is_there], ys[is_there], strict=True)
    return "".join(f"{move}{x:.1f} {y:.1f}{'h0' * (move == 'M')}" for move, x, y in points)
