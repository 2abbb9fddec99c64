"""`changedar report`: what reaches the page, from files and from the service."""

import json
import re
from contextlib import closing
from dataclasses import replace

import pytest

from changedar_plugin.config.loading import load_config
from changedar_plugin.config.settings import Settings
from changedar_plugin.pipeline.passes import Site
from changedar_plugin.report import excerpts
from changedar_plugin.report.gather import report_on_files, write_report
from changedar_plugin.service.backfill import backfill
from changedar_plugin.times import format_time
from servers import free_port
from small_town import FAULT, OUTAGE, RESTORATION


def content(path):
    (text,) = re.findall(r'id="data">(.*?)</script>', path.read_text(encoding="utf-8"))
    return json.loads(text)


def files(morning):
    scenario = morning.scenario
    names = ("topology", "sensors", "readings")
    return [part for name in names for part in (f"--{name}", getattr(scenario, name))]


def milliseconds(time):
    return time.timestamp() * 1000


@pytest.fixture(scope="module")
def from_files(morning, tmp_path_factory):
    scenario, page = morning.scenario, tmp_path_factory.mktemp("report") / "report.html"
    paths = scenario.topology, scenario.sensors, scenario.readings
    write_report(report_on_files(*paths, Settings(name="north")), page)
    return content(page)


@pytest.fixture(scope="module")
def backfilled(morning, influxd, tmp_path_factory):
    influxd.rows("CREATE DATABASE reported")
    morning.upload(influxd.url, "reported")
    config = morning.configure(tmp_path_factory.mktemp("site"), influxd.url, "reported")
    with closing(Site(load_config(config))) as site:
        backfill(site, morning.times[0], morning.times[-1])
    return config


def test_files_give_the_events_of_detect_with_the_readings_around_them(from_files, morning):
    assert [event["id"] for event in from_files["events"]] == [e.id for e in morning.events]
    assert from_files["start"] == milliseconds(morning.times[0])
    assert from_files["guessed"] == 0
    outage = next(event for event in from_files["events"] if event["kind"] == "outage")
    tick = [milliseconds(time) for time in morning.times].index(outage["time"])
    assert from_files["scores"]["values"][tick] > 0
    assert outage["ending"]["reason"] == "restored"
    current = next(sensor for sensor in outage["sensors"] if sensor["unit"] == "A")
    column, sensor = next(
        (n, s) for n, s in enumerate(morning.telemetry.sensors) if s.tag == current["tag"]
    )
    read = morning.telemetry.values[tick - 30 : tick + 31, column] * sensor.scale
    amperes = read * (1000 if sensor.shown_unit == "kA" else 1)
    assert current["excerpt"] == [pytest.approx(a, rel=1e-5) if a == a else None for a in amperes]


def test_the_service_gives_the_same_page(changedar, backfilled, from_files, tmp_path):
    page = tmp_path / "new" / "site.html"
    result, stored = changedar("report", "--config", backfilled, "--out", page), content(page)
    said = f"The report on {len(stored['events'])} events is in {page}.\n"
    assert (result.out, result.err) == (said, "")
    assert stored["events"] == from_files["events"]
    outage = next(event for event in stored["events"] if event["kind"] == "outage")
    assert outage["spread"]["source"] == outage["suspects"][0]["element"]
    assert stored["scores"]["values"][:200] == from_files["scores"]["values"][:200]


def test_start_and_end_choose_events_and_a_later_restoration_is_still_told(
    changedar, backfilled, morning, tmp_path
):
    outage = [event for event in morning.events if event.kind == "outage"][1]
    after = morning.times[morning.times.index(outage.time) + 1]
    stretch = "--start", format_time(outage.time), "--end", format_time(after)
    for source in (["--config", backfilled], files(morning)):
        assert changedar("report", *source, *stretch, "--out", tmp_path).status == 0
        (shown,) = content(tmp_path / "report.html")["events"]
        assert (shown["id"], shown["ending"]["reason"]) == (outage.id, "restored")


def test_without_influxdb_the_events_and_their_levels_remain(
    changedar, backfilled, morning, tmp_path
):
    nobody = f"influxdb.url=http://127.0.0.1:{free_port()}"
    result = changedar("report", "--config", backfilled, "--set", nobody, "--out", tmp_path)
    page = tmp_path / "report.html"
    assert result.status == 0
    assert "missing or partial. InfluxDB at" in result.err
    assert "missing or partial. InfluxDB at" in page.read_text(encoding="utf-8")
    events = content(page)["events"]
    assert len(events) == len(morning.events)
    assert events[0]["sensors"][0]["before"] is not None
    assert events[0]["sensors"][0]["excerpt"] is None
    assert events[0]["ending"]["reason"] == "restored"


def test_only_the_gravest_events_are_traced(changedar, backfilled, tmp_path):
    assert changedar("report", "--config", backfilled, "--spreads", 1, "--out", tmp_path).err == ""
    events = content(tmp_path / "report.html")["events"]
    assert [event["kind"] for event in events if event["spread"]] == ["outage"]


def test_a_file_is_read_with_the_readings_settings(changedar, morning, tmp_path):
    local = tmp_path / "local.csv"
    local.write_text(
        morning.scenario.readings.read_text().split("2026-03-02T00:20")[0].replace("Z,", ",")
    )
    arguments = *files(morning)[:4], "--readings", local, "--set", "readings.timezone=Asia/Tokyo"
    assert changedar("report", *arguments, "--out", tmp_path).status == 0
    assert content(tmp_path / "report.html")["start"] == milliseconds(morning.times[0]) - 9 * 3600e3


def test_when_events_are_too_many_the_gravest_are_plotted(monkeypatch):
    monkeypatch.setattr(excerpts, "MOST_EVENTS_PLOTTED", 2)
    events = [RESTORATION, FAULT, replace(OUTAGE, sensors=()), OUTAGE]
    assert excerpts.worth_plotting(events) == [OUTAGE, FAULT]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give --config for the stored events"),
        (["--readings", "r.csv"], "give --topology and --sensors"),
        (["--config", "CONFIG"], "holds no state"),
        (["FILES", "--out", "readings.csv"], "neither a folder nor a name that ends in .html"),
        (["FILES", "--start", "2026-03-03", "--end", "2026-03-02"], "is not after the start"),
        (["FILES", "--start", "2026-04-01"], "covers 2026-03-02T00:00:00Z to 2026-03-02T06:00:00Z"),
        (["FILES", "--end", "soon"], '--end: "soon"'),
    ],
)
def test_mistakes_are_explained(changedar, morning, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    config = morning.configure(tmp_path, f"http://127.0.0.1:{free_port()}", "scada")
    spelled = {"CONFIG": [config], "FILES": files(morning)}
    result = changedar("report", *(part for a in arguments for part in spelled.get(a, [a])))
    assert (result.status, list(tmp_path.iterdir())) == (2, [config])
    assert message in result.err


def test_the_demo_writes_a_report_and_says_so(changedar, tmp_path):
    assert f"Open {tmp_path / 'report.html'}" in changedar("demo", "--out", tmp_path).out
    kinds = {event["kind"] for event in content(tmp_path / "report.html")["events"]}
    assert kinds >= {"outage", "restoration", "sensor_fault"}
