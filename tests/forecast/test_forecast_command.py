"""What `changedar forecast` prints and writes."""

import io
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import yaml
from seasons import files, flows, times

from changedar_plugin.outputs.line_protocol import point
from changedar_plugin.times import format_time
from conftest import START

FORMULA, MARKUP = '=1+1,"x"', "<script>[b] ä"
SENSORS = [
    ("plain", "Works", "active_power", 1),
    (FORMULA, "Town", "active_power", -0.001),
    (MARKUP, "Town", "current", 1),
    ("absent", "Town", "current", 1),
]
EACH_DAY = 288
KNOWN = 9 * EACH_DAY + 40  # it ends within a step


@pytest.fixture
def readings():
    values = flows(index := times(11, EACH_DAY), sensors=4, noise=5)
    values[:, 3] = np.nan
    return index, values


def test_a_pipe_gets_every_tick_after_the_last_in_the_units_of_the_file(
    changedar, readings, tmp_path
):
    index, values = readings
    result = changedar("forecast", *files(tmp_path, index[:KNOWN], values[:KNOWN], SENSORS))
    table = pd.read_csv(io.StringIO(result.out))
    assert list(table) == ["time", "tag", "value", "low", "high"]
    assert list(table.tag[:3]) == ["plain", f"'{FORMULA}", MARKUP]
    assert list(table.time[::3]) == [format_time(time) for time in index[KNOWN:][:EACH_DAY]]
    truth = values[KNOWN:, :3][:EACH_DAY].ravel()
    assert (table.value - truth).std() < 8
    assert ((table.low < table.value) & (table.value < table.high)).all()
    assert ((table.low <= truth) & (truth <= table.high)).mean() > 0.85
    assert result.err.endswith("Left out, with too few readings: 1 sensor, absent.\n")


def test_a_terminal_gets_a_table_and_the_page_keeps_names_as_text(
    changedar, readings, tmp_path, monkeypatch
):
    index, values = readings
    options = files(tmp_path, index[:KNOWN], values[:KNOWN], SENSORS)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    text = changedar(
        "forecast", *options, "--out", tmp_path, "--set", "forecast.timezone=Asia/Tokyo"
    ).out
    assert text.startswith("24 hours from 2026-03-11 12:20 JST, learned from 9 days.")
    assert MARKUP in text and "Thu 0" in text and "Its parts alone" in text
    page = (tmp_path / "forecast.html").read_text()
    assert page.count("<figure>") == 3 and "&lt;script&gt;" in page
    assert "<script" not in page and "nan" not in page


def test_what_will_not_do_is_refused(changedar, readings, tmp_path):
    index, values = (part[::12] for part in readings)
    values[12:108] = np.nan
    options = files(tmp_path, index[:-12], values[:-12], SENSORS)
    for more, cause in (
        ((), f"needs 7 days of readings within the last 56, and {options[-1]} has 6."),
        (("--horizon", "3d"), "needs 9 days"),
        (("--horizon", "8d"), "--horizon: 8d is not from one tick, 1h, to 7 days."),
        (("--horizon", "soon"), '--horizon: "soon" is not a duration'),
        (("--set", "forecast.timezone=Mars"), "is not a time zone"),
        (("--write",), "not for --readings"),
    ):
        result = changedar("forecast", *options, *more)
        assert (result.status, cause in result.err, result.out) == (2, True, ""), result.err


def test_a_later_forecast_is_added_to_influxdb_and_is_the_last(
    changedar, influxd, bucket, tmp_path, monkeypatch
):
    values = flows(index := times(10), sensors=3)
    files(tmp_path, index, values, SENSORS[:3])
    lines = [
        point("scada", {"tag": sensor[0]}, {"value": value}, time.value)
        for time, row in zip(index, values.tolist(), strict=True)
        for sensor, value in zip(SENSORS, row, strict=False)
    ]
    influxd.write(lines, bucket)
    settings = {"topology": "grid.csv", "sensors": "sensors.csv", "interval": "1h"}
    config = tmp_path / "changedar.yaml"
    config.write_text(
        yaml.safe_dump(settings | {"influxdb": {"url": influxd.url, "bucket": bucket}})
    )

    def forecast(days, *options):
        now = START + timedelta(days=days, minutes=1)
        monkeypatch.setattr(sys.modules["changedar_plugin.cli.forecast"], "utc_now", lambda: now)
        return pd.read_csv(io.StringIO(changedar("forecast", "--config", config, *options).out))

    first, second = forecast(8, "--write"), forecast(8.5, "--write")
    assert (first.time[0], second.time[0]) == ("2026-03-10T00:00:00Z", "2026-03-10T12:00:00Z")
    assert len(influxd.rows("SELECT * FROM changedar_forecasts", bucket)) == 2 * 24 * 3
    span = "time >= '2026-03-10T12:00:00Z' AND time < '2026-03-11T12:00:00Z'"
    query = f'SELECT last(low) FROM changedar_forecasts WHERE {span} GROUP BY time(1h), "tag"'
    stored = [row["last"] for row in influxd.rows(query, bucket) if row["tag"] == FORMULA]
    assert stored == pytest.approx(list(second.low[1::3]), rel=1e-5)
    assert forecast(90).time[0] == "2026-03-12T00:00:00Z"  # long after the readings stopped
