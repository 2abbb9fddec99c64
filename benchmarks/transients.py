"""How well short outages are found.

    python benchmarks/transients.py [GRID]...
    python benchmarks/transients.py --rank FOLDER BUS...

The first form simulates one-tick outages on grids of `pandapower.networks`. The second ranks the
ticks of a labelled scenario by GridWatch's score at the given buses, calibrated on all of it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks

from changedar_plugin.config.detection import Detection
from changedar_plugin.detect.gridwatch import GridWatch
from changedar_plugin.diagnose.stations import Metering
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensor_map import SensorMap
from changedar_plugin.grid.sensors import load_sensors
from changedar_plugin.historian.files import FileHistorian
from changedar_plugin.historian.source import Block
from changedar_plugin.pipeline.monitor import Monitor
from changedar_plugin.pipeline.passes import ALL_TICKS
from changedar_plugin.simulation.evaluation import KnownEvent, evaluate, read_labels
from changedar_plugin.simulation.simulator import Plan, meter_some_buses, simulate
from changedar_plugin.times import Timeline

GRIDS = ("case118", "case300", "mv_oberrhein", "case1354pegase")
SEEDS = (11, 12)


def named_grid(name):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "grid.json"
        pandapower.to_json(getattr(pandapower.networks, name)(), str(path))
        return load_topology(path)


def gridwatch_scores(grid, sensors, values):
    """One for each tick, as the paper has it, with medians and ranges from the whole series."""
    stations = Metering(SensorMap(grid, sensors)).stations
    powers = stations.powers(values)
    return GridWatch(stations, powers).pulses(powers).max(axis=1)


def hits_at_the_top(scores, ticks):
    """With as many guesses as there are true ticks, precision, recall and F are all this share."""
    return np.isin(np.argsort(-scores, kind="stable")[: len(ticks)], ticks).mean()


def scored(grid, telemetry, plan):
    timeline = Timeline(plan.interval)
    monitor = Monitor("trial", grid, telemetry.sensors, timeline, Detection())
    events = monitor.feed(Block(np.arange(plan.ticks), telemetry.values)).events
    labels = [KnownEvent(timeline.time(x.tick), x.kind, x.element) for x in telemetry.labels]
    return evaluate(events + monitor.settle().events, labels, plan.interval)


def simulated(grid, seed):
    plan = Plan(ticks=900, outages=0, transients=40, sensor_faults=4, seed=seed)
    sensors = meter_some_buses(grid, 0.3, seed)
    telemetry = simulate(grid, sensors, plan)
    figures = scored(grid, telemetry, plan)
    ticks = [label.tick for label in telemetry.labels if label.kind == "transient"]
    plain = hits_at_the_top(gridwatch_scores(grid, sensors, telemetry.values), ticks)
    return *(figures[key] for key in ("f", "found", "false_alarms", "top1", "top3")), plain


def rank(folder, buses):
    grid = load_topology(next(folder.glob("grid.*")))
    everywhere = load_sensors(folder / "sensors.csv", grid)
    historian = FileHistorian(next(folder.glob("readings.csv*")), everywhere)
    blocks = list(historian.read(*ALL_TICKS))
    kept = [n for n, s in enumerate(everywhere) if buses & {s.element, *grid[s.element].ends}]
    values = np.vstack([block.values for block in blocks])[:, kept]
    scores = gridwatch_scores(grid, [everywhere[n] for n in kept], values)
    true = [historian.timeline.tick(label.time) for label in read_labels(folder / "truth.csv")]
    rows = np.flatnonzero(np.isin(np.concatenate([block.ticks for block in blocks]), true))
    print(f"{hits_at_the_top(scores, rows):.0%} of the {len(rows)} highest scores are true.")


def main(names):
    print("| Grid | F | Found of 40 | False | Named first | Among three | F of plain GridWatch |")
    print("|---" * 7 + "|")
    for name in names:
        grid = named_grid(name)
        means = np.mean([simulated(grid, seed) for seed in SEEDS], axis=0)
        print(f"| `{name}` |", *(f"{mean:.3g} |" for mean in means), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        rank(Path(sys.argv[2]), set(sys.argv[3:]))
    else:
        main(sys.argv[1:] or GRIDS)
