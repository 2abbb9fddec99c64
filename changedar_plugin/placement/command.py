"""`changedar place`: from the grid and its sensors to new rows for the sensor map, and a page."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..physics.circuit import NoModelError
from .costs import EVERY_OTHER_BUS
from .coverage import Study, simulate_coverage
from .greedy import Placement, place
from .page import render_placement

ROWS_NAME, PAGE_NAME = "new-sensors.csv", "placement.html"


def plan_placement(
    grid: Grid,
    existing: Sequence[Sensor],
    budget: float,
    costs: dict[str, float],
    study: Study,
    on_progress: Callable[[float], None],
) -> Placement:
    try:
        coverage = simulate_coverage(grid, existing, study, on_progress=on_progress)
    except NoModelError as error:
        raise InputError(
            f"The outages of {grid.source} cannot be simulated, because {error}."
        ) from None
    usual = costs.get(EVERY_OTHER_BUS, 1.0)
    listed = ([costs[bus] for bus in site.buses if bus in costs] for site in coverage.sites)
    return place(coverage, budget, np.array([max(own, default=usual) for own in listed]))


def write_placement(grid: Grid, placement: Placement, folder: Path) -> None:
    sensors = [sensor for choice in placement.choices for sensor in choice.site.sensors]
    rows = ["tag,element,index,quantity"]
    rows += [",".join([s.tag, *s.element.split(":"), s.quantity]) for s in sensors]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / ROWS_NAME).write_text("\n".join(rows) + "\n", encoding="utf-8")
    page = render_placement(grid, placement)
    (folder / PAGE_NAME).write_text(page, encoding="utf-8", errors="replace")
