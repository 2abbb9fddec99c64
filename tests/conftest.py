import gc
import logging
import sys
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime

import pytest
import yaml
from hypothesis import settings

from changedar_plugin import cli, detect_events
from changedar_plugin.config.influxdb import InfluxDB
from changedar_plugin.config.readings import Readings
from changedar_plugin.config.settings import Settings
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.historian.connection import Connection
from changedar_plugin.simulation.example import write_example_grid
from changedar_plugin.simulation.scenario import Scenario, tick_times, upload
from changedar_plugin.simulation.simulator import Plan, Telemetry, meter_some_buses, simulate
from changedar_plugin.times import Timeline
from servers import Influxd

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

START = datetime(2026, 3, 2, tzinfo=UTC)


def pytest_collection_finish():
    gc.freeze()  # else each full collection goes through all the imported libraries


@pytest.fixture(scope="session")
def influxd(tmp_path_factory):
    server = Influxd(tmp_path_factory.mktemp("influxd")).start()
    yield server
    server.stop()


@pytest.fixture
def bucket(influxd):
    name = f"test_{uuid.uuid4().hex}"
    influxd.rows(f"CREATE DATABASE {name}")
    return name


@pytest.fixture(scope="session")
def example_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("example") / "grid.json"
    write_example_grid(path)
    return path


@pytest.fixture(scope="session")
def example(example_path):
    return load_topology(example_path)


@dataclass
class Morning:
    """Six simulated hours on the example grid, with three outages and their restorations."""

    scenario: Scenario
    telemetry: Telemetry
    times: list
    events: list  # what `detect` finds in the file, for a grid named north

    def upload(self, url, bucket, ticks=slice(None)):
        part = Telemetry(self.telemetry.sensors, self.telemetry.values[ticks], [])
        connection = Connection(InfluxDB(url=url, bucket=bucket))
        upload(connection, Readings(), part, self.times[ticks])
        connection.close()

    def configure(self, folder, url, bucket, **changes):
        content = {
            "name": "north",
            "topology": str(self.scenario.topology),
            "sensors": str(self.scenario.sensors),
            "interval": "1m",
            "start": self.times[0],
            "influxdb": {"url": url, "bucket": bucket},
        }
        path = folder / "changedar.yaml"
        path.write_text(yaml.safe_dump(content | changes))
        return path


@pytest.fixture(scope="session")
def morning(tmp_path_factory, example, example_path):
    plan = Plan(ticks=360, outages=3, seed=3)
    telemetry = simulate(example, meter_some_buses(example, 0.6, plan.seed), plan)
    times = tick_times(Timeline(plan.interval), START, plan.ticks)
    scenario = Scenario(tmp_path_factory.mktemp("morning"))
    scenario.write(example_path, telemetry, times)
    files = scenario.topology, scenario.sensors, scenario.readings
    return Morning(scenario, telemetry, times, detect_events(*files, Settings(name="north")))


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture
def changedar(capsys, monkeypatch):
    """Run the command line in this process. A traceback fails the test."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["changedar", *map(str, arguments)])
        monkeypatch.setattr(logging.root, "handlers", [])
        monkeypatch.setattr("signal.signal", lambda *arguments: None)
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return Result(stopped.value.code or 0, *capsys.readouterr())

    return run
