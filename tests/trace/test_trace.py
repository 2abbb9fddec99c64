"""`changedar trace`: stories with a known course, from arrays, from files and from a site."""

import json
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from changedar_plugin.config.loading import load_config
from changedar_plugin.pipeline.passes import Site
from changedar_plugin.service.backfill import backfill
from changedar_plugin.simulation.simulator import meter_some_buses
from changedar_plugin.times import format_time
from changedar_plugin.trace import area
from changedar_plugin.trace.command import trace, trace_each
from changedar_plugin.trace.tracer import Tracing
from servers import free_port
from small_town import event
from staging import MINUTES, block, chain, noisy, restore, stage, switch, watch


def source_of(grid, sensors, values):
    historian = SimpleNamespace(read=lambda first, end: [block(values)])
    return SimpleNamespace(grid=grid, sensors=sensors, timeline=MINUTES, historian=historian)


def change(tick, node):
    time, elements = MINUTES.time(tick), (f"node:{node}",)
    return event("abcd", 0, time=time, kind="change", elements=elements, suspects=(), sensors=())


def traced(values, tick, node, **tracing):
    source = source_of(*chain(values.shape[1], "pressure"), values)
    return trace(source, [change(tick, node)], "abcd", Tracing(**tracing))


def arrivals(spread):
    return {
        int(bus.partition(":")[2]): MINUTES.tick(stage.time)
        for stage in spread.ticks
        for bus in stage.reached
    }


def stepped(course, nodes=20):
    values = noisy(260, nodes)
    for node, tick in course.items():
        values[tick:, node] += 2
    return values


def test_a_spread_is_followed_back_to_its_source_and_on_to_its_end():
    course = {9: 186, 8: 193, 10: 193, 11: 200, 12: 207, 13: 214}
    spread = traced(stepped(course), 200, 11)
    assert arrivals(spread) == course
    assert spread.summary.startswith(
        "First seen at 1970-01-01T03:06:00Z, 14m before this event, at N9. It affected 1 node at "
        "once, and reached 5 more within 28m: "
    )
    assert (spread.source.element, spread.source.buses) == ("node:9", ("node:9",))


@pytest.mark.parametrize("earlier", range(184, 190))
def test_a_change_before_a_calm_is_another_disturbance(earlier):
    values = stepped({9: earlier, 10: 200})
    assert arrivals(traced(values, 200, 10)) == {10: 200}
    assert traced(values, 200, 10, calm=20).source.element == "node:9"


def test_a_spike_a_ramp_a_gap_and_a_change_far_away_are_not_the_source():
    values = stepped({9: 200, 10: 200, 0: 196})
    values[197, 10] = 500
    values[190:, 11] += 0.04 * np.arange(70)
    values[170:188] = values[200, 9] = np.nan
    spread = traced(values, 200, 10)
    assert spread.source.time == MINUTES.time(200)
    assert {9, 10} <= arrivals(spread).keys() <= {9, 10, 11}


def test_what_all_sensors_do_together_is_no_spread():
    values = stepped({5: 200}) + 3 * np.sin(np.arange(260) / 40)[:, None]
    assert arrivals(traced(values, 200, 5)) == {5: 200}


def test_the_end_is_told():
    values = stepped({5: 200, 6: 200})
    values[204:, 5:7] -= 2
    spread = traced(values, 200, 5)
    assert spread.summary.endswith("2 nodes at once, and did not spread. It was over after 4m.")


def test_a_cascade_is_traced_from_its_last_trip_to_its_first(example, example_path):
    sensors = meter_some_buses(example, 1, 0)
    story = {150: switch("line:4"), 159: switch("line:10"), 168: switch("line:22")}
    values = stage(pp.from_json(str(example_path)), sensors, story)
    first, _, last = events = watch(example, sensors, values).events
    spread = trace(source_of(example, sensors, values), events, last.id, Tracing())
    assert (spread.source.element, spread.source.time) == ("line:4", first.time)
    assert [stage.events for stage in spread.ticks if stage.events] == [(e.id,) for e in events]


def test_a_region_that_outgrows_the_neighbourhood_is_searched_for_everywhere(monkeypatch):
    monkeypatch.setattr(area, "NEAREST_SENSORS", 7)
    values, events = stepped(dict.fromkeys(range(4, 16), 200), nodes=70), [change(200, 5)]
    source = source_of(*chain(70), values)
    (near,) = trace_each(source, events, events)
    assert near.cut_off and "beyond the part of the grid" in near.summary
    whole = trace(source, events, "abcd", Tracing())
    assert not whole.cut_off and sorted(arrivals(whole)) == list(range(4, 16))


def test_no_readings_and_no_change_are_said():
    assert traced(noisy(100, 5), 200, 2).summary == "There are no readings from that time."
    assert traced(noisy(260, 5), 200, 2).summary.startswith("No region stands out")


def test_binary_sensors_are_traced_from_a_time(changedar, tmp_path):
    pipes = pd.DataFrame({"source": range(29), "target": range(1, 30)})
    tags = {"tag": [f"s{n}" for n in range(30)], "element": "node", "index": range(30)}
    truth = 100 + 2 * np.abs(np.arange(30) - 12) <= np.arange(116)[:, None]
    triggers = np.random.default_rng(0).random(truth.shape) < np.where(truth, 0.95, 0.05)
    triggers[:, ::2] ^= True  # contacts that are usually closed
    times = pd.date_range("2026-03-02", periods=116, freq="min", tz="UTC", name="time")
    pipes.to_csv(tmp_path / "topology.csv", index=False)
    pd.DataFrame(tags | {"quantity": "alarm"}).to_csv(tmp_path / "sensors.csv", index=False)
    pd.DataFrame(triggers.astype(int), times, tags["tag"]).to_csv(tmp_path / "readings.csv")
    files = [f"--{name}={tmp_path / name}.csv" for name in ("topology", "sensors", "readings")]
    for rates in ([], ["--true-rate=0.95", "--false-rate=0.05"]):
        spread = json.loads(changedar("trace", "2026-03-02T01:48Z", *files, *rates, "--json").out)
        assert (spread["event"], spread["source"]["element"]) == (None, "node:12")
        assert spread["source"]["time"] == "2026-03-02T01:40:00Z"
        assert 13 <= len(spread["ticks"][-1]["buses"]) <= 17
    assert changedar("trace", "2026-03-02T01:00Z", *files).out.startswith("No region stands out")


@pytest.fixture(scope="module")
def site(morning, influxd, tmp_path_factory):
    influxd.rows("CREATE DATABASE traced")
    morning.upload(influxd.url, "traced", slice(200))
    config = morning.configure(tmp_path_factory.mktemp("site"), influxd.url, "traced")
    with closing(Site(load_config(config))) as opened:
        backfill(opened, morning.times[0], morning.times[200])
    return config


def test_a_site_and_a_file_give_the_same_trace(changedar, site, morning):
    outage, files = morning.events[0], ("--readings", morning.scenario.readings)
    stored = changedar("trace", outage.id[:6], "--config", site, "--json")
    assert (
        changedar("trace", format_time(outage.time), "--config", site, *files, "--json") == stored
    )
    spread = json.loads(stored.out)
    assert spread["source"]["element"] == morning.telemetry.labels[0].element
    assert spread["ticks"][0]["events"] == [spread["event"]] == [outage.id]
    lines = changedar("trace", outage.id, "--config", site).out.splitlines()
    assert lines[:2] == [f"{format_time(outage.time)} {outage.title}", spread["summary"]]
    assert lines[5].split()[:2] == [format_time(outage.time), str(len(spread["source"]["buses"]))]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["ffff"], 2, '"ffff" is neither a time'),
        ([""], 2, '"changedar events --json" gives their ids'),
        (["2026-03-02", "--true-rate", "1"], 2, "--true-rate: 1 is not between 0 and 1."),
        (["2026-03-02", "--false-rate", "nan"], 2, "--false-rate: nan is not between 0 and 0.9."),
        (["2026-03-02", "--set", "NOBODY"], 1, "InfluxDB at"),
    ],
)
def test_mistakes_are_explained(changedar, site, arguments, status, message):
    nobody = f"influxdb.url=http://127.0.0.1:{free_port()}"
    spelled = [nobody if argument == "NOBODY" else argument for argument in arguments]
    result = changedar("trace", "--config", site, *spelled)
    assert (result.status, result.out) == (status, "")
    assert message in result.err


def test_a_trip_and_reclose_is_traced_though_it_lasts_one_tick(example, example_path):
    sensors = meter_some_buses(example, 1, 0)
    story = {150: switch("line:4"), 151: restore("line:4")}
    values = stage(pp.from_json(str(example_path)), sensors, story)
    events = watch(example, sensors, values).events
    spread = trace(source_of(example, sensors, values), events, events[0].id, Tracing())
    assert spread.source.element == "line:4"
    assert set(example["line:4"].ends) <= set(spread.source.buses)
    assert spread.summary.endswith("It was over after 1m.")
