from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ..errors import InputError
from ..times import Timeline, parse_duration, parse_time
from .options import parsed


def simulate(
    topology: Annotated[Path, typer.Option(help="A pandapower network.")],
    out: Annotated[Path, Option(help="The folder to write.")],
    sensors: Annotated[Path | None, Option(help="Use this sensor map.")] = None,
    metered: Annotated[float, Option(min=0, max=1, help="Else, the share of buses metered.")] = 0.3,
    currents: Annotated[bool, Option(help="Meter currents as well as voltages.")] = True,
    ticks: Annotated[int, Option(min=2, max=1_000_000)] = 1440,
    interval: Annotated[str, Option(metavar="DURATION")] = "1m",
    start: Annotated[str, Option(metavar="TIME")] = "2026-01-05T00:00:00Z",
    outages: Annotated[int, Option(min=0)] = 10,
    outage_ticks: Annotated[
        int, Option(min=0, help="Typical length; 0 leaves what trips out.")
    ] = 20,
    transients: Annotated[int, Option(min=0, help="Lines that trip and reclose.")] = 0,
    transient_ticks: Annotated[int, Option(min=1, help="How long each of those is out.")] = 1,
    blackouts: Annotated[bool, Option(help="Let an outage cut buses off.")] = True,
    sensor_faults: Annotated[int, Option(min=0)] = 0,
    noise: Annotated[float, Option(min=0, max=0.2, help="Relative error of currents.")] = 0.005,
    seed: Annotated[int, Option(min=0)] = 0,
    operated: Annotated[
        bool, Option(help="Let the grid differ from its model, and be operated all day.")
    ] = True,
) -> None:
    """Make telemetry with labelled outages for a pandapower grid."""
    from ..grid.formats.topology import load_topology
    from ..grid.sensors import load_sensors
    from ..simulation import simulator
    from ..simulation.scenario import Scenario, tick_times

    timeline = Timeline(parsed("--interval", interval, parse_duration))
    if not timeline.interval:
        raise InputError("--interval: must be longer than zero.")
    times = tick_times(timeline, parsed("--start", start, parse_time), ticks)
    scenario = Scenario(out)
    if scenario.readings.exists() or scenario.sensors.exists():
        raise InputError(f"{out} already holds readings or a sensor map. Choose another --out.")
    grid = load_topology(topology)
    sensor_map = (
        load_sensors(sensors, grid)
        if sensors
        else simulator.meter_some_buses(grid, metered, seed, currents)
    )
    plan = simulator.Plan(
        ticks,
        timeline.interval,
        outages,
        outage_ticks,
        blackouts,
        sensor_faults,
        meter_noise=noise,
        seed=seed,
        transients=transients,
        transient_ticks=transient_ticks,
        operated=operated,
    )
    scenario.write(topology, simulator.simulate(grid, sensor_map, plan), times)
    events = f"{outages} outages" + f" and {transients} transients" * bool(transients)
    print(f"Wrote {ticks} ticks of {len(sensor_map)} sensors, with {events}, to {out}.")
