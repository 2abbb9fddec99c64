"""`changedar audit` as a person and a script meet it, on files and on InfluxDB."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from audited import MINUTES

from changedar_plugin.audit import history
from changedar_plugin.simulation.scenario import Scenario, tick_times
from changedar_plugin.simulation.simulator import Plan, Telemetry, meter_some_buses, simulate
from changedar_plugin.times import format_time
from conftest import START, Morning
from small_town import NAMES

WRONG, SLOW = f"[bold]{NAMES[0]}", NAMES[3]


@pytest.fixture(scope="module")
def site(tmp_path_factory, example, example_path):
    """One meter reads double, and one is polled slowly, so that a pass would hold its values."""
    clean = simulate(example, meter_some_buses(example, 1, 0), Plan(ticks=150, outages=0))
    sensors, values = list(clean.sensors), clean.values
    wrong = next(n for n, sensor in enumerate(sensors) if sensor.element == "line:2")
    sensors[wrong], sensors[0] = replace(sensors[wrong], tag=WRONG), replace(sensors[0], tag=SLOW)
    values[:, wrong] *= 2
    values[np.arange(150) % 4 > 0, 0] = np.nan
    telemetry, times = Telemetry(sensors, values, []), tick_times(MINUTES, START, 150)
    scenario = Scenario(tmp_path_factory.mktemp("audit"))
    scenario.write(example_path, telemetry, times)
    return Morning(scenario, telemetry, times, [])


@pytest.fixture
def files(site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = "topology", "sensors", "readings"
    return [word for name in names for word in (f"--{name}", getattr(site.scenario, name))]


def test_a_person_gets_a_table_and_a_page_with_a_plot_for_each(changedar, files, tmp_path):
    result = changedar("audit", *files)
    assert (result.status, result.err) == (0, "")
    assert result.out.index(WRONG) < result.out.index(SLOW) < result.out.index("2 findings.")
    assert "Behaviour: not judged, which takes 384 ticks (6 hours)." in result.out
    page = (tmp_path / "audit.html").read_text()
    body = ElementTree.fromstring(page[page.index("<body>") : page.index("</html>")])
    assert body.find(".//script") is None
    ratio, gaps, _ = body.findall("section")
    assert WRONG in ratio.find("h2").text and SLOW in gaps.find("h2").text
    assert ratio.find(".//path[@class='trace read']").get("d").count("L") > 50
    assert gaps.find(".//path[@class='lost']").get("d").count("M") > 30


def test_influxdb_gives_what_the_file_does(changedar, files, site, influxd, bucket, tmp_path):
    site.upload(influxd.url, bucket)
    config = site.configure(tmp_path, influxd.url, bucket, readings={"stale_after": "1h"})
    end = format_time(site.times[-1] + MINUTES.interval)
    stored = json.loads(changedar("audit", "--config", config, "--end", end, "--json").out)
    assert stored == json.loads(changedar("audit", *files, "--json").out)
    assert [(one["kind"], one["elements"], one["tags"]) for one in stored["findings"]] == [
        ("wrong_ratio", ["line:2"], [WRONG]),
        ("odd_reporting", ["bus:0"], [SLOW]),
    ]
    assert not (tmp_path / "audit.html").exists()
    empty = changedar("audit", "--config", config, "--end", format_time(START))
    assert empty.status == 2
    assert "From 2026-02-23T00:00:00Z to 2026-03-02T00:00:00Z (see --start" in empty.err


def test_a_clean_site_is_told_what_was_looked_at(changedar, tmp_path):
    rows = np.random.default_rng(0).normal(10, 1, 400)
    times = map(format_time, tick_times(MINUTES, START, 400))
    content = {
        "topology": "source,target\nA,B\n",
        "sensors": "tag,element,index,quantity\nT,node,A,pressure\n",
        "readings": "time,T\n" + "".join(f"{t},{x}\n" for t, x in zip(times, rows, strict=True)),
    }
    for name, text in content.items():
        (tmp_path / f"{name}.csv").write_text(text)
    options = [word for name in content for word in (f"--{name}", tmp_path / f"{name}.csv")]
    result = changedar("audit", *options, "--out", tmp_path)
    assert result.out.startswith("Nothing found.\nRead: 400 ticks of 1 sensor, from 2026-03-02")
    assert "too few to be each other's peers" in result.out
    assert "Nothing found." in (tmp_path / "audit.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--end", "2026-03-02T01:00Z"], "readings in 60 ticks. An audit needs 144 (2 hours)"),
        (["--start", "2026-03-03", "--end", "2026-03-02"], "is not after the start"),
        (["--start", "soon"], '--start: "soon" is not a time'),
        (["--out", "sensors.csv"], "neither a folder nor a name that ends in .html"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changedar, files, options, message):
    result = changedar("audit", *files, *options)
    assert result.status == 2 and message in result.err


def test_of_too_much_history_the_newest_is_kept(monkeypatch):
    monkeypatch.setattr(history, "MOST_VALUES", 25)
    blocks = (history.Block(np.arange(n, n + 10), np.ones((10, 1))) for n in range(0, 50, 10))
    kept = history.History.of(None, [None], MINUTES, blocks)
    assert kept.is_cut and kept.ticks.tolist() == list(range(30, 50))
