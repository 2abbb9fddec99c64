"""Outages shorter than the window, on states computed by pandapower and on plain graphs."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from changedar_plugin.detect.gridwatch import GridWatch
from changedar_plugin.diagnose.stations import Metering
from changedar_plugin.grid.sensor_map import SensorMap
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.simulation.scenario import Scenario, tick_times
from changedar_plugin.simulation.simulator import Telemetry, meter_some_buses
from conftest import START, Morning
from staging import MINUTES, Watched, block, chain, monitor, noisy, restore, stage, switch, watch


@pytest.fixture(scope="module")
def sensors(example):
    return meter_some_buses(example, 0.6, seed=3)


@pytest.fixture(scope="module")
def play(example_path, sensors):
    net = pp.from_json(str(example_path))
    return lambda story, sensors=sensors, **more: stage(net, sensors, story, **more)


def trips(key, *ticks, length=1):
    return {t: switch(key) for t in ticks} | {t + length: restore(key) for t in ticks}


@pytest.fixture(scope="module")
def flapping(play):
    return play(trips("line:7", 100, 110, 140, 170) | trips("line:13", 125, length=2))


@pytest.fixture(scope="module")
def flaps(example, sensors, flapping):
    return watch(example, sensors, flapping)


@pytest.mark.parametrize("length", [1, 4])
def test_a_trip_and_reclose_is_one_transient_that_names_the_line(example, sensors, play, length):
    watched = watch(example, sensors, play(trips("line:7", 120, length=length)))
    assert watched.story == [(120, "transient", "line:7")]
    (event,) = watched.events
    assert event.title.startswith("Line tripped and reclosed") and "line:7" in event.elements
    assert f"It was over after {length}m." in event.summary
    assert MINUTES.tick(event.reported_at) == 125
    assert (event.severity, watched.alerts) == ("info", [])


@pytest.mark.parametrize(
    "story",
    [
        trips("line:7", 120, length=5),
        trips("line:7", 120, length=2) | trips("line:7", 123, length=30),  # a reclose that fails
    ],
)
def test_a_lasting_outage_is_not_also_a_transient(example, sensors, play, story):
    kinds = [kind for _, kind in watch(example, sensors, play(story)).kinds]
    assert kinds == ["outage", "restoration"]


def test_closing_onto_a_fault_does_not_end_the_outage(example, sensors, play):
    story = {120: switch("line:7"), 150: restore("line:7"), 151: switch("line:7")}
    watched = watch(example, sensors, play(story))
    assert watched.story == [(120, "outage", "line:7"), (150, "transient", "line:7")]
    assert "closed and tripped again" in watched.events[1].title
    assert [alert.status for alert in watched.alerts] == ["firing"]


def test_repeats_on_one_line_raise_the_severity_and_page(flaps):
    assert [(e.suspects[0].element, e.severity) for e in flaps.events] == [
        ("line:7", "info"),
        ("line:7", "warning"),
        ("line:13", "info"),
        ("line:7", "warning"),
        ("line:7", "critical"),
    ]
    assert "4 times within 1d" in flaps.events[-1].summary
    assert sum(alert.status == "firing" for alert in flaps.alerts) == 3


def test_restarts_change_nothing(example, sensors, flapping, flaps):
    outcomes, watcher, edges = [], monitor(example, sensors), [0, 101, 106, 174]
    for first, part in zip(edges, np.split(flapping, edges[1:]), strict=True):
        outcomes.append(watcher.feed(block(part, first)))
        stored, watcher = watcher.checkpoint(), monitor(example, sensors)
        watcher.restore(replace(stored, state=json.loads(json.dumps(stored.state))))
    events, alerts = (
        [e for o in outcomes for e in o.events],
        [a for o in outcomes for a in o.alerts],
    )
    assert Watched(events, alerts) == flaps


def test_they_can_be_switched_off(example, sensors, flapping):
    assert watch(example, sensors, flapping, transients=False).events == []


def test_bad_samples_are_no_transients(example, sensors, play):
    values, rng = play({}, ticks=600), np.random.default_rng(0)
    for tick in range(90, 590, 2):
        values[tick : tick + rng.integers(1, 3), rng.integers(len(sensors))] *= rng.choice([0, 1.5])
    values[rng.random(values.shape) < 0.01] = np.nan
    assert [e for e in watch(example, sensors, values).events if e.kind == "transient"] == []


def test_two_bad_samples_that_look_like_a_trip_are_none(example, sensors, play):
    values, column = play({}), {sensor.tag: n for n, sensor in enumerate(sensors)}
    pair = [column[tag] for tag in ("line7.i_to_ka", "line18.i_from_ka")]
    values[120, pair] = play(trips("line:7", 120))[120, pair]
    assert watch(example, sensors, values).events == []


def test_one_bad_sample_may_upset_all_that_a_transducer_reads(example, play):
    quantities = ("i_from_ka", "p_from_mw", "q_from_mvar")
    sensors = [Sensor(f"{n}{q}", f"line:{n}", q) for n in range(12) for q in quantities]
    values = play(trips("line:3", 150), sensors)
    values[120, 9:12] = 0
    assert watch(example, sensors, values).story == [(150, "transient", "line:3")]


@pytest.mark.parametrize("place", ["bus:16 line:22", "bus line trafo"])
def test_telemetry_that_keeps_dropping_to_zero_pages_nobody(example, sensors, play, place):
    values = play({}, ticks=150)
    values[100::15, [s.element.startswith(tuple(place.split())) for s in sensors]] = 0
    watched = watch(example, sensors, values)
    assert watched.alerts == [] and not any(event.suspects for event in watched.events)


def test_without_a_model_a_dip_has_a_place_unless_it_is_routine():
    values = noisy(200, 40)
    values[100::20, 3:7] *= [0.96, 0.9, 0.8, 0.93]
    watched = watch(*chain(40), values)
    assert watched.kinds == [(100, "transient"), (120, "transient")]
    assert watched.events[0].title == "Brief disturbance near N5" and watched.alerts == []


def test_without_a_model_the_branch_before_the_dead_nodes_is_the_suspect():
    values = noisy(150, 12)
    values[100:102, 9:] = 0
    (event,) = watch(*chain(12), values).events
    assert event.suspects[0].element == "edge:8"
    assert "Supply was interrupted at N9, N10 and N11." in event.summary


def test_a_sensor_that_shows_it_a_tick_late_makes_no_second_event():
    values = noisy(150, 12)
    values[100, 2:8:2] *= [0.9, 0.7, 0.8]
    values[101, 3:9:2] *= [0.8, 0.7, 0.9]
    assert watch(*chain(12), values).kinds == [(100, "transient")]


def test_power_comes_from_phasors_or_p_and_q_and_else_from_magnitudes():
    readings = {
        ("node:1", "voltage"): 2,
        ("node:1", "voltage_angle"): 170,
        ("edge:0", "current"): 3,
        ("edge:0", "current_angle"): 80,
        ("edge:1", "p_from_mw"): 4,
        ("edge:1", "q_from_mvar"): -5,
        ("edge:1", "i_from_ka"): 9,
        ("edge:2", "i_to_ka"): 7,
    }
    sensors = [Sensor(f"s{n}", *place) for n, place in enumerate(readings)]
    metering = Metering(SensorMap(chain(4)[0], sensors))
    powers = metering.stations.powers(np.array([list(readings.values())], dtype=float))
    assert metering.station_buses == ["node:1", "node:3", "node:1"]
    assert powers[0] == pytest.approx([6j, 4 - 5j, 7, 2])


def test_the_three_detectors_follow_their_definitions():
    sensors = [Sensor(f"s{n}", "node:0", "current") for n in range(3)]
    stations = Metering(SensorMap(chain(2)[0], sensors)).stations
    # Moves of -1, -0.5, 0, 0.5 and 1: a median of zero and an inter-quartile range of one.
    past = np.cumsum(np.repeat([[10], [-1], [-0.5], [0], [0.5], [1]], 3, axis=1), axis=0)
    detectors = GridWatch(stations, stations.powers(past)).detectors(np.array([[5, -1, 2 + 0j]]))
    assert detectors[0, 0] == pytest.approx([5, 6, 6])


def test_a_repeat_is_annotated_and_alerted_in_influxdb(
    changedar, example_path, sensors, flapping, influxd, bucket, tmp_path
):
    telemetry, scenario = Telemetry(sensors, flapping[:120], []), Scenario(tmp_path)
    morning = Morning(scenario, telemetry, tick_times(MINUTES, START, 120), [])
    scenario.write(example_path, telemetry, morning.times)
    morning.upload(influxd.url, bucket)
    config = morning.configure(tmp_path, influxd.url, bucket)
    assert changedar("run", "--config", config, "--once").status == 0
    rows = influxd.rows("SELECT tags FROM changedar_events", bucket)
    assert [row["tags"] for row in rows] == [
        f"north,transient,{severity},line:7" for severity in ("info", "warning")
    ]
    (alert,) = influxd.rows("SELECT status, suspect FROM changedar_alerts", bucket)
    assert (alert["status"], alert["suspect"]) == ("firing", "line:7")


def test_simulate_labels_them_and_evaluate_scores_them(changedar, example_path, tmp_path):
    plan = "--ticks", 330, "--outages", 1, "--transients", 4, "--metered", 0.6, "--seed", 3
    assert changedar("simulate", "--topology", example_path, "--out", tmp_path, *plan).status == 0
    files = [(f"--{name}", tmp_path / f"{name}.csv") for name in ("sensors", "readings")]
    events, labels = tmp_path / "events.jsonl", tmp_path / "truth.csv"
    events.write_text(changedar("detect", "--topology", example_path, *files[0], *files[1]).out)
    scored = changedar("evaluate", "--events", events, "--labels", labels, "--interval", "1m")
    figures = json.loads(scored.out)
    assert labels.read_text().count("transient") == 4
    assert (figures["changes"], figures["f"], figures["right_kind"]) == (6, 1, 1)
