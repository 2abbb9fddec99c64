"""The main job on a simulated day of the example grid."""

import os
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from ..config.loading import load_config
from ..config.settings import Settings
from ..grid.formats.topology import load_topology
from ..historian.influxql import quote
from ..pipeline.passes import Site
from ..report.content import Report
from ..report.gather import report_on_files, report_on_site
from ..service.live import LiveJob
from ..times import Timeline, format_duration, format_time, utc_now
from .example import write_example_grid
from .scenario import Scenario, tick_times, upload
from .simulator import Plan, meter_some_buses, simulate

NAME = "demo"
PLAN = Plan(outages=6, sensor_faults=2, seed=2, operated=True)
METERED_SHARE = 0.5


@dataclass(frozen=True)
class Demo:
    scenario: Scenario
    report: Report


def run_demo(folder: Path, url: str | None, bucket: str) -> Demo:
    scenario = Scenario(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_example_grid(scenario.topology)
    grid = load_topology(scenario.topology)
    telemetry = simulate(grid, meter_some_buses(grid, METERED_SHARE, PLAN.seed), PLAN)
    # Yesterday: recent enough for any retention policy, and a repeat writes the same points.
    start = utc_now().replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
    times = tick_times(Timeline(PLAN.interval), start, PLAN.ticks)
    scenario.write(scenario.topology, telemetry, times)
    if url is None:
        files = scenario.topology, scenario.sensors, scenario.readings
        return Demo(scenario, report_on_files(*files, Settings(name=NAME)))

    config = {
        "name": NAME,
        "topology": scenario.topology.name,
        "sensors": scenario.sensors.name,
        "interval": format_duration(PLAN.interval),
        "start": format_time(start),
        "influxdb": {"url": url, "bucket": bucket}
        | ({"token": "${INFLUX_TOKEN}"} if "INFLUX_TOKEN" in os.environ else {}),
        "readings": {"measurement": "changedar_demo"},
    }
    path = folder / "changedar.yaml"
    path.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    with (
        TemporaryDirectory() as state,
        closing(Site(load_config(path, [f"state={state}"]))) as site,
    ):
        if site.connection.server.number[:1] == (1,):
            list(site.connection.query(f"CREATE DATABASE {quote(bucket)}"))
        upload(site.connection, site.config.readings, telemetry, times)
        with closing(LiveJob(site)) as job:
            job.run_pass()
        return Demo(scenario, report_on_site(site, start, start + PLAN.ticks * PLAN.interval))
