"""The figures in docs/audit.md.

PYTHONPATH=tests python -m benchmarks.audit map FOLDER...   scenarios with a truth.csv
PYTHONPATH=tests python -m benchmarks.audit faults          faults written into a clean day
PYTHONPATH=tests python -m benchmarks.audit speed [FOLDER]...  beside `detect`; by default a week
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from changedar_plugin.config.influxdb import InfluxDB
from changedar_plugin.config.readings import Readings
from changedar_plugin.historian.connection import Connection
from changedar_plugin.simulation.scenario import Scenario, upload
from changedar_plugin.times import format_time
from servers import Influxd

from .speed.data import FEEDER, MEDIUM, MINUTES, Library
from .speed.timing import WRAPPER, row

DAY, WEEK = 1_440, 10_080  # ticks
MAP_KINDS = {
    "map_ratio": {"wrong_ratio", "wrong_place"},
    "map_swapped": {"wrong_ratio", "wrong_place"},
    "map_out_of_service": {"out_of_service"},
}


def changedar(*words):
    """What it prints, its processor seconds and its megabytes."""
    command = [sys.executable, "-c", WRAPPER, sys.executable, "-m", "changedar_plugin", *words]
    *lines, usage = subprocess.check_output(list(map(str, command)), text=True).splitlines()
    seconds, peak = map(float, usage.split())
    return lines, seconds, peak / 1e6


def files(folder):
    names = {"--topology": "grid.*", "--sensors": "sensors.csv", "--readings": "readings.csv*"}
    return [word for option, name in names.items() for word in (option, next(folder.glob(name)))]


def findings(folder):
    return json.loads(changedar("audit", *files(folder), "--json")[0][0])["findings"]


def map_mistakes(options):
    """A finding is invented if none of its elements has a map mistake or a failed sensor."""
    total = Counter()
    for folder in options.folders:
        with (folder / "truth.csv").open() as file:
            truth = [(one["kind"], one["element"]) for one in csv.DictReader(file)]
        found, tally, missed = findings(folder), Counter(), []
        for kind, element in (one for one in truth if one[0] in MAP_KINDS):
            hit = any(f["kind"] in MAP_KINDS[kind] and element in f["elements"] for f in found)
            tally.update([kind, f"{kind} found"] if hit else [kind])
            missed += [] if hit or kind == "map_out_of_service" else [f"{kind} {element}"]
        faulty = {element for kind, element in truth if kind.startswith(("map_", "sensor_"))}
        tally["invented"] = sum(faulty.isdisjoint(one["elements"]) for one in found)
        row(folder.name, _tallied(tally), ", ".join(missed))
        total += tally
    row("All", _tallied(total))


def _tallied(tally):
    shares = (f"{kind} {tally[f'{kind} found']}/{tally[kind]}" for kind in MAP_KINDS)
    return f"{', '.join(shares)}, invented {tally['invented']}"


def faults(options):
    day = Library(options.data).resized(FEEDER, DAY)
    for seed in range(options.runs):
        rng, values = np.random.default_rng(seed), day.telemetry.values.copy()
        *group, polled, bursty, hunter = rng.choice(values.shape[1], 15, replace=False)
        for tick in rng.choice(DAY, 14, replace=False):
            values[tick : tick + rng.integers(1, 4), np.array(group)[rng.random(12) < 0.8]] = np.nan
        values[:: rng.integers(3, 10), polled] = np.nan
        for tick in rng.choice(DAY, 8):
            values[tick : tick + rng.integers(5, 20), bursty] = np.nan
        noise = 1.05 * np.nanmedian(np.abs(np.diff(values[:, hunter])))
        start, period = rng.integers(400, 1_100), rng.uniform(3, 15)
        values[start:, hunter] += 3 * noise * np.sin(2 * np.pi * np.arange(DAY - start) / period)
        with tempfile.TemporaryDirectory() as folder:
            Scenario(Path(folder)).write(
                day.topology, replace(day.telemetry, values=values), day.times
            )
            found = findings(Path(folder))
        tags = [sensor.tag for sensor in day.telemetry.sensors]
        planted = {tags[column] for column in group}
        groups = [set(one["tags"]) for one in found if one["kind"] == "shared_dropout"]
        overlap = max((len(one & planted) / len(one | planted) for one in groups), default=0)
        named = {(one["kind"], tag) for one in found for tag in one["tags"]}
        wanted = ("odd_reporting", polled), ("odd_reporting", bursty), ("behaviour_change", hunter)
        singles = sum((kind, tags[column]) in named for kind, column in wanted)
        row(f"Seed {seed}", f"overlap {overlap:.2f}, {singles} of 3", f"{len(found)} findings")


def speed(options):
    week = None if options.folders else Library(options.data).resized(MEDIUM, WEEK)
    for folder in options.folders or [week.folder]:
        _, detecting, _ = changedar("detect", *files(folder))
        _beside(f"{folder.name}, from files", detecting, *files(folder))
    if not week:
        return
    with tempfile.TemporaryDirectory() as folder:
        server, config = Influxd(Path(folder)).start(), Path(folder) / "changedar.yaml"
        try:
            server.rows("CREATE DATABASE scada")
            influxdb = {"url": server.url, "bucket": "scada"}
            with closing(Connection(InfluxDB(**influxdb))) as connection:
                upload(connection, Readings(), week.telemetry, week.times)
            site = {"topology": week.topology.resolve(), "sensors": week.sensors.resolve()}
            site = {key: str(path) for key, path in site.items()}
            config.write_text(yaml.safe_dump(site | {"interval": "1m", "influxdb": influxdb}))
            end = format_time(week.times[-1] + MINUTES.interval)
            _beside("The same from InfluxDB", detecting, "--config", config, "--end", end)
        finally:
            server.stop()


def _beside(name, detecting, *source):
    with tempfile.TemporaryDirectory() as folder:
        _, seconds, megabytes = changedar("audit", *source, "--out", folder)
    figures = f"{seconds:.1f} s and {megabytes:,.0f} MB; `detect` {detecting:.1f} s"
    row(name, figures, f"{seconds / detecting:.2f}×")


if __name__ == "__main__":
    measures = {"map": map_mistakes, "faults": faults, "speed": speed}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--runs", type=int, default=10, help="for `faults`")
    parser.add_argument(
        "--data", type=Path, default=Path("benchmark-data"), help="kept between runs"
    )
    arguments = parser.parse_args()
    measures[arguments.measure](arguments)
