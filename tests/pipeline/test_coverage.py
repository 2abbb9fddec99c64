"""No false all-clear: `detect`, `backfill` and the report say what they judged."""

import json
import sys

import numpy as np
import pytest

import compression
from changedar_plugin.simulation.plan import Telemetry
from changedar_plugin.simulation.scenario import Scenario
from conftest import Morning

CALM = 110  # ticks before the morning's first outage
LEARNING = "60 ticks while still learning the noise"
SCANT = "Next to nothing could be judged, so this is no all-clear."


@pytest.fixture
def files(morning, tmp_path):
    def write(values):
        scenario, telemetry = Scenario(tmp_path), Telemetry(morning.telemetry.sensors, values, [])
        scenario.write(morning.scenario.topology, telemetry, morning.times[: len(values)])
        paths = scenario.topology, scenario.sensors, scenario.readings
        return [
            f"--{n}={p}" for n, p in zip(("topology", "sensors", "readings"), paths, strict=True)
        ]

    return write


def test_no_events_comes_with_what_was_judged(morning, files, changedar):
    values = morning.telemetry.values[:CALM].copy()
    values[:, 2] = np.interp(range(CALM), [0, 50, CALM], values[0, 2] * np.array([1, 1.004, 1]))
    values[:, 0], values[20:, 1], values[90:93] = 3.4e38, np.nan, np.nan
    result, sensors = changedar("detect", *files(values)), values.shape[1]
    assert result.out == ""
    assert result.err.splitlines()[-1] == (
        f"No events. Judged {sensors - 3} of {sensors} sensors, at 42 of 110 ticks. Not judged: "
        f"{LEARNING}, when only dead lines and buses show; 5 ticks too near the end; 3 ticks "
        "without readings; 1 sensor interpolated; 1 sensor too sparse; "
        "1 sensor absent or unreadable."
    )


def test_a_short_export_is_no_all_clear(morning, files, changedar, tmp_path, monkeypatch):
    options = files(morning.telemetry.values[:40])
    assert changedar("report", *options, "--out", tmp_path).out.startswith(SCANT)
    page = (tmp_path / "report.html").read_text()
    assert f"<strong>{SCANT}</strong>" in page and "No events in" not in page
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    told = changedar("detect", *options).out
    assert told.startswith(f"{SCANT} Judged 0 of") and "No events" not in told


def test_a_report_on_part_of_a_file_counts_that_part(morning, files, changedar, tmp_path):
    options = *files(morning.telemetry.values[:CALM]), "--out", tmp_path
    assert changedar("report", *options, "--end", morning.times[50]).out.startswith(SCANT)
    assert "at 45 of 50 ticks" in changedar("report", *options, "--start", morning.times[60]).out


def test_a_backfill_and_its_report_count_the_stretch_that_was_asked_for(
    morning, influxd, bucket, changedar, tmp_path
):
    morning.upload(influxd.url, bucket, slice(CALM))
    config = "--config", morning.configure(tmp_path, influxd.url, bucket)
    calm, day = (
        ("--start", morning.times[30], "--end", end) for end in (morning.times[100], "2026-03-03")
    )
    sensors = len(morning.telemetry.sensors)
    judged = f"No events. Judged {sensors} of {sensors} sensors, at 40 of 70 ticks. Not judged: 30"
    assert changedar("backfill", *config, *calm).err.startswith(judged)
    assert changedar("report", *config, *calm, "--out", tmp_path).out.startswith(judged)
    told = changedar("report", *config, *day, "--out", tmp_path).out
    assert told.startswith(SCANT) and "1,340 ticks without readings, or for which" in told
    told = changedar("backfill", *config, *day).err
    assert told.startswith(SCANT) and "1,330 ticks without readings" in told


def test_interpolated_readings_in_influxdb_get_no_sensor_faults(
    morning, influxd, bucket, changedar, tmp_path
):
    values = morning.telemetry.values.copy()
    values[np.arange(len(values)) % 25 > 0], values[201:] = np.nan, np.nan  # flat from then on
    telemetry = Telemetry(morning.telemetry.sensors, compression.interpolated(values), [])
    Morning(morning.scenario, telemetry, morning.times, []).upload(influxd.url, bucket)
    config = morning.configure(tmp_path, influxd.url, bucket)
    span = "--start", morning.times[0], "--end", morning.times[-1]
    result = changedar("backfill", "--config", config, *span, "--dry-run")
    assert "sensor_fault" not in [json.loads(line)["kind"] for line in result.out.splitlines()]
    assert SCANT in result.err and f"{values.shape[1]} sensors interpolated" in result.err
