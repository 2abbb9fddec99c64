"""A report as one HTML file. The page draws itself from JSON, and may load nothing."""

import base64
import hashlib
import math
from dataclasses import asdict
from datetime import datetime, timedelta
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from ..events.coverage import SCANT
from ..events.event import Event, SensorStep
from ..events.outlook import MARK
from ..grid.network import SIDES, Grid
from ..grid.quantities import parse_quantity
from ..times import EPOCH, format_duration, format_time
from ..trace.spread import Spread
from .content import Report
from .excerpts import TICKS_AROUND
from .positions import lay_out

SCRIPTS = ("common", "timeline", "surroundings", "marks", "map", "sensors", "spread", "page")
SCORE_BINS = 4_000
MAP_SIZE = 1_000_000  # positions are whole numbers up to this
MILLISECOND = timedelta(milliseconds=1)


def render(report: Report) -> str:
    data = {
        "start": _milliseconds(report.start),
        "end": _milliseconds(report.end),
        "interval": report.timeline.interval / MILLISECOND,
        "ticksAround": TICKS_AROUND,
        "scores": _scores(report),
        "events": [_event(event, report) for event in report.events],
    } | _network(report.grid)
    script = '"use strict";\n' + "".join(_asset(f"{name}.js") for name in SCRIPTS)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"time": format_time, "duration": format_duration}
    return environment.from_string(_asset("page.html")).render(
        report=report,
        scant=SCANT if report.coverage and report.coverage.is_scant else "",
        expected=MARK,
        data=data,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _milliseconds(time: datetime) -> int:
    return (time - EPOCH) // MILLISECOND


def _network(grid: Grid) -> dict[str, Any]:
    drawing = lay_out(grid)
    east, south = drawing.positions.real, -drawing.positions.imag
    scale = MAP_SIZE / (max(np.ptp(east), np.ptp(south)) or 1)
    xs, ys = (np.rint((axis - axis.min()) * scale).astype(int).tolist() for axis in (east, south))
    number = {bus.key: n for n, bus in enumerate(drawing.buses)}
    return {
        "guessed": drawing.guessed,
        "buses": [
            [bus.key, grid.name(bus.key), bus.nominal_kv, x, y]
            for bus, x, y in zip(drawing.buses, xs, ys, strict=True)
        ],
        "branches": [
            [branch.key, grid.name(branch.key), branch.conducts, [number[e] for e in branch.ends]]
            for branch in grid.elements
            if branch.ends
        ],
        "generators": [[key, number[unit.ends[0]]] for key, unit in grid.generators.items()],
    }


def _scores(report: Report) -> dict[str, Any]:
    """The highest score in each of a bounded number of bins, so that no peak is lost."""
    interval = report.timeline.interval
    step = interval * max(math.ceil((report.end - report.start) / interval / SCORE_BINS), 1)
    values: list[float | None] = [None] * math.ceil((report.end - report.start) / step)
    for time, score in report.scores:
        if report.start <= time < report.end and math.isfinite(score):
            number = (time - report.start) // step
            values[number] = max(values[number] or 0, round(score))
    return {"step": step / MILLISECOND, "values": values}


def _event(event: Event, report: Report) -> dict[str, Any]:
    ending = report.endings.get(event.id)
    return event.to_json() | {
        "time": _milliseconds(event.time),
        "reported_at": _milliseconds(event.reported_at),
        "ending": asdict(ending) | {"time": _milliseconds(ending.time)} if ending else None,
        "sensors": [_sensor(event, step, report) for step in event.sensors],
        "spread": _spread(report.spreads[event.id]) if event.id in report.spreads else None,
    }


def _spread(spread: Spread) -> dict[str, Any]:
    return {
        "summary": spread.summary,
        "source": spread.source and spread.source.element,
        "ticks": [
            {"time": _milliseconds(s.time), "joined": joined, "left": left, "events": s.events}
            for s, joined, left in spread.changes()
        ],
    }


def _sensor(event: Event, step: SensorStep, report: Report) -> dict[str, Any]:
    quantity, grid = parse_quantity(step.quantity), report.grid
    unit, factor = step.unit, 1
    if unit == "kA" and max(abs(step.before or 0), abs(step.after or 0)) < 1:
        unit, factor = "A", 1000  # as the event's summary has it

    def shown(value: float | None) -> float | None:
        return None if value is None or not math.isfinite(value) else float(f"{value * factor:.7g}")

    sides = SIDES.get(step.element.partition(":")[0], ("from", "to"))
    excerpt = report.excerpts.get((event.id, step.tag))
    return {
        "tag": step.tag,
        "element": step.element,
        "end": sides.index(quantity.side) if quantity.side in sides else 0,
        "what": step.quantity if quantity.kind == "other" else quantity.kind,
        "where": grid.label(step.element) if step.element in grid else step.element,
        "unit": unit,
        "before": shown(step.before),
        "after": shown(step.after),
        "excerpt": None if excerpt is None else [shown(value) for value in excerpt.tolist()],
    }
