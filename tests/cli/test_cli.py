import json
import subprocess
import sys
from pathlib import Path

import pytest

from changedar_plugin.config.loading import load_config
from changedar_plugin.pipeline.passes import Site

ROOT = Path(__file__).parents[2]


def files(folder):
    names = {"--topology": "grid.json", "--sensors": "sensors.csv", "--readings": "readings.csv"}
    return [part for option, name in names.items() for part in (option, folder / name)]


def test_simulate_detect_and_evaluate_work_together(changedar, tmp_path):
    grid, out = ROOT / "topology/region.json", tmp_path / "day"
    options = "--ticks", 300, "--outages", 3, "--sensor-faults", 2, "--metered", 0.8
    assert changedar("simulate", "--topology", grid, "--out", out, *options).status == 0
    (tmp_path / "events").write_text(changedar("detect", *files(out)).out)
    result = changedar(
        "evaluate",
        "--events",
        tmp_path / "events",
        "--labels",
        out / "truth.csv",
        "--interval",
        "1m",
    )
    figures = json.loads(result.out)
    assert (figures["changes"], figures["f"], figures["sensor_faults_found"]) == (6, 1, 1)
    again = changedar("simulate", "--topology", grid, "--out", out)
    assert again.status == 2 and "already holds" in again.err


def test_evaluate_counts_each_kind_of_mistake(changedar, morning, tmp_path):
    outage, restoration, second, *_ = (event.to_json() for event in morning.events)
    events = [
        outage,
        outage | {"id": "again"},
        restoration | {"kind": "outage", "suspects": []},
        second | {"id": "late", "time": "2026-03-02T23:00:00Z"},
        second | {"id": "routine", "kind": "change", "severity": "info"},
        second | {"id": "blame", "kind": "sensor_fault"},
    ]
    (tmp_path / "events").write_text("\n".join(map(json.dumps, events)))
    options = "--labels", morning.scenario.labels, "--interval", "1m"
    assert json.loads(changedar("evaluate", "--events", tmp_path / "events", *options).out) == {
        "f": 0.4,
        "changes": 6,
        "found": 2,
        "false_alarms": 2,
        "right_kind": 0.167,
        "top1": 0.167,
        "top3": 0.167,
        "named": 0.167,
        "listed": 0.167,
        "sure": 3,
        "surely_wrong": 2,
        "left_open": 3,
        "delay_ticks": 5,
        "sensor_faults_found": None,
        "sensors_wrongly_blamed": 1,
        "info_events": 1,
    }


def test_detect_prints_the_fixed_fields(changedar, morning):
    first = json.loads(changedar("detect", *files(morning.scenario.folder)).out.splitlines()[0])
    fixed = "id grid time reported_at kind severity score elements suspects summary"
    assert set(fixed.split()) <= set(first)
    assert list(first["suspects"][0]) == ["element", "name", "probability"]


def test_check_counts_a_topology(changedar):
    counts = json.loads(
        changedar("check", "--topology", ROOT / "topology/region.json", "--json").out
    )
    assert (counts["buses"], counts["branches"], counts["islands"]) == (19, 26, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "--topology", "absent.json"], "absent.json"),
        (["check"], "--config or --topology"),
        (["detect", "--readings", "r.csv", "--set", "detection.windw=3"], 'mean "window"'),
        (["backfill", "--config", "c.yaml", "--start", "noon", "--end", "2026-01-01"], "--start"),
    ],
)
def test_bad_input_exits_with_two_and_a_sentence(changedar, arguments, message):
    result = changedar(*arguments)
    assert (result.status, result.out) == (2, "") and message in result.err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "changedar_plugin", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "backfill" in result.stdout
    assert not any(name in result.stderr for name in ("numpy", "pandapower", "pydantic"))


@pytest.mark.parametrize(
    "overrides", [[], ["topology=../topology/plant.csv", "sensors=../topology/plant-sensors.csv"]]
)
def test_the_example_configuration_and_grids_load(monkeypatch, overrides):
    monkeypatch.setenv("INFLUX_TOKEN", "anything")
    site = Site(load_config(ROOT / "config/changedar.yaml", overrides))
    assert site.grid.counts()["islands"] == 1 and len(site.sensors) > 5
    site.close()


def test_detect_says_what_a_short_file_leaves_unjudged(changedar, morning, tmp_path):
    folder = morning.scenario.folder
    lines = (folder / "readings.csv").read_text().splitlines()
    (tmp_path / "short.csv").write_text("\n".join(lines[:51]))
    result = changedar("detect", *files(folder), "--readings", tmp_path / "short.csv")
    assert result.status == 0 and "short.csv is too short to learn the noise" in result.err
    assert "too short" not in changedar("detect", *files(folder)).err
