"""Write a scenario into a real InfluxDB in each layout, and score what is found there.

    PYTHONPATH=tests python benchmarks/historian_layouts.py SCENARIO [FORM]...

SCENARIO is a folder such as `changedar simulate` writes, with its readings in pandapower's units.
"""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pandas as pd

import layouts
from changedar_plugin import detect_events
from changedar_plugin.config.settings import Config
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensors import load_sensors
from changedar_plugin.pipeline.passes import Site, scan_to_the_end
from changedar_plugin.simulation.evaluation import evaluate, read_labels
from servers import Influxd

FIGURES = ("f", "f_loose", "found", "false_alarms", "top1", "sensors_wrongly_blamed")


def events_in(config, times):
    with closing(Site(config)) as site:
        span = site.timeline.tick(times[0]), site.timeline.tick(times[-1]) + 1
        outcomes = scan_to_the_end(site.historian, site.new_monitor(), *span)
        return sorted((e for outcome in outcomes for e in outcome.events), key=lambda e: e.time)


def main(scenario, names, influxd, folder):
    topology, readings = scenario / "grid.json", next(scenario.glob("readings.csv*"))
    grid, labels = load_topology(topology), read_labels(scenario / "truth.csv")
    sensors = load_sensors(scenario / "sensors.csv", grid)
    frame = pd.read_csv(readings, index_col="time", parse_dates=True, float_precision="round_trip")
    times, values = frame.index.to_pydatetime(), frame[[s.tag for s in sensors]].to_numpy()
    table = layouts.Table(grid, sensors, frame.index.as_unit("ns").asi8.tolist(), values)
    interval = times[1] - times[0]
    clean = detect_events(topology, scenario / "sensors.csv", readings)

    def show(name, events):
        figures = evaluate(events, labels, interval)
        figures["f_loose"] = evaluate(events, labels, interval, tolerance=5)["f"]
        same = [(e.id, e.kind) for e in events] == [(e.id, e.kind) for e in clean]
        verdict = "identical" if events == clean else "same ids" if same else "different"
        print(f"{name:28}", *(f"{key}={figures[key]}" for key in FIGURES), verdict, flush=True)

    show("the file", clean)
    for form in layouts.SAME_READINGS + layouts.OTHER_READINGS:
        if names and form.__name__ not in names:
            continue
        influxd.rows("CREATE DATABASE trial")
        stored = form(table)
        stored.write(influxd, "trial")
        config = Config(
            topology=topology,
            sensors=stored.write_map(folder / "sensors.csv"),
            interval=interval,
            influxdb={"url": influxd.url, "bucket": "trial"},
            readings=stored.readings,
        )
        show(form.__name__, events_in(config, times))
        influxd.rows("DROP DATABASE trial")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        server = Influxd(Path(scratch)).start()
        try:
            main(Path(sys.argv[1]), sys.argv[2:], server, Path(scratch))
        finally:
            server.stop()
