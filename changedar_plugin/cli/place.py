import json
import logging
import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import InputError
from .options import AsJson, OptionalConfigFile, Overrides
from .terminal import print_table, printable, progress_bar


class Measure(StrEnum):
    current = "current"
    power = "power"
    voltage = "voltage"


FLOWS = {"current": ("i_{}_ka",), "power": ("p_{}_mw", "q_{}_mvar"), "voltage": ()}
log = logging.getLogger(__name__)


def place(
    budget: Annotated[float, Option(help="How many buses to meter; with --costs, what to spend.")],
    topology: Annotated[Path | None, Option(help="A pandapower export or a MATPOWER case.")] = None,
    sensors: Annotated[Path | None, Option(help="The sensors that exist, if any.")] = None,
    config: OptionalConfigFile = None,
    costs: Annotated[Path | None, Option(help="A table of bus,cost.")] = None,
    exclude: Annotated[
        list[str] | None, Option(metavar="BUS", help="Buses to leave out, by index or name.")
    ] = None,
    measure: Annotated[
        Measure, Option(help="What a new meter reads besides its bus's voltage.")
    ] = Measure.current,
    noise: Annotated[float, Option(min=1e-5, max=0.2, help="Relative error of flows.")] = 0.005,
    outages: Annotated[int, Option(min=1, help="Sample this many, if there are more.")] = 5_000,
    seed: Annotated[int, Option(min=0)] = 0,
    out: Annotated[Path, Option(help="The folder for the rows and the page.")] = Path("placement"),
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Choose the buses at which new sensors would reveal the most outages."""
    from ..config.loading import load_settings
    from ..events.wording import count
    from ..grid.formats.topology import load_topology
    from ..grid.sensors import load_sensors
    from ..placement.command import PAGE_NAME, ROWS_NAME, plan_placement, write_placement
    from ..placement.costs import EVERY_OTHER_BUS, excluded_buses, load_costs
    from ..placement.coverage import Study

    settings = load_settings(config, overrides or ())
    topology, sensors = topology or settings.topology, sensors or settings.sensors
    if topology is None:
        raise InputError("Give --topology, or a --config that names it.")
    if not 0 < budget < math.inf or not (costs or budget.is_integer()):
        raise InputError(f"--budget: must be a {'' if costs else 'whole '}number above zero.")
    if math.isnan(noise):
        raise InputError("--noise: must be a number.")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out: {out} is a file, not a folder.")
    if sensors and sensors.resolve() == (out / ROWS_NAME).resolve():
        raise InputError(f"{sensors} would be overwritten. Choose another --out.")
    grid = load_topology(topology, encoding := settings.readings.encoding)
    existing = load_sensors(sensors, grid, encoding) if sensors else []
    prices = load_costs(costs, grid, encoding) if costs else {}
    if costs and EVERY_OTHER_BUS not in prices:
        log.warning('A bus that is not in %s costs 1. A row for "*" sets that cost.', costs)
    prices |= excluded_buses(exclude or (), grid)
    study = Study(FLOWS[measure], noise, outages=outages, seed=seed)
    with progress_bar("Simulating outages") as progress:
        placement = plan_placement(grid, existing, budget, prices, study, progress)
    if unused := placement.coverage.unused:
        log.warning("Left out %s that the model cannot predict.", count(unused, "sensor"))
    write_placement(grid, placement, out)
    if as_json:
        print(json.dumps(placement.to_json(grid)))
        return
    header = ("Choice", "Bus", "Name", "Sensors", *["Cost"] * bool(costs), "Detectable", "Twice")
    rows = [
        (
            f"{number}",
            choice.site.buses[0],
            grid.label(choice.site.buses[0]),
            f"{len(choice.site.sensors)}",
            *[f"{choice.cost:,.10g}"] * bool(costs),
            f"{choice.detectable:.1%}",
            f"{choice.twice:.1%}",
        )
        for number, choice in enumerate(placement.choices, 1)
    ]
    if rows:
        print_table(header, rows)
    print(placement.summary)
    print(
        printable(f"Rows for the sensor map: {out / ROWS_NAME}. Curve and map: {out / PAGE_NAME}.")
    )
