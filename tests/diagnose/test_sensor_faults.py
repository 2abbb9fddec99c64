"""Faults and dead nodes on an edge list, where only neighbours can tell them apart."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensors import Sensor
from staging import chain, noisy, restore, stage, switch, watch

FAULTS = {
    "stuck": lambda tail: tail[0],
    "misreading": lambda tail: tail * 1.03,
    "reading zero": lambda tail: 0,
    "silent": lambda tail: np.nan,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_event_for_a_fault_and_none_for_its_end(fault):
    values = noisy(700, 12)
    values[120:560, 5] = FAULTS[fault](values[120:560, 5])
    values[620:, 5] *= 0.9  # seen only if the sensor is back in use
    watched = watch(*chain(12), values)
    assert watched.story == [(120, "sensor_fault", "node:5"), (620, "sensor_fault", "node:5")]
    assert fault in watched.events[0].title
    assert [(alert.status, alert.reason) for alert in watched.alerts][:2] == [
        ("firing", ""),
        ("resolved", "recovered"),
    ]


def test_a_group_of_sensors_with_the_same_error_is_isolated():
    values = noisy(200, 20)
    values[120:, 7:10] *= 1.05
    (event,) = watch(*chain(20), values).events
    assert (event.kind, event.elements) == ("sensor_fault", ("node:7", "node:8", "node:9"))


def test_a_sag_that_fades_with_distance_is_the_grids():
    values = noisy(200, 40)
    values[120:] *= 1 - 0.06 * 0.6 ** np.abs(np.arange(40) - 8)
    (event,) = watch(*chain(40), values).events
    assert (event.kind, event.severity) == ("change", "warning")


def test_faults_far_apart_in_one_tick_are_one_event_each():
    values = noisy(200, 30)
    values[120:, [3, 25]] = np.nan
    assert [element for *_, element in watch(*chain(30), values).story] == ["node:3", "node:25"]


def test_a_sensor_that_reports_by_exception_is_never_stuck():
    grid, sensors = chain(12)
    sensors[5] = replace(sensors[5], held=True)
    values = noisy(200, 12)
    values[120:, 5] = values[120, 5]
    assert watch(grid, sensors, values).events == []


def test_a_feed_that_stops_blames_no_sensor():
    values = noisy(400, 12)
    values[120:200] = np.nan
    assert watch(*chain(12), values).events == []


def test_a_dead_stretch_is_one_loss_of_supply():
    grid, sensors = chain(12)
    sensors.append(Sensor("feed", "edge:0", "current"))
    values = noisy(220, 13)
    values[120:170, 9:12] = 0
    values[120:170, 12] -= 30
    watched = watch(grid, sensors, values)
    assert watched.kinds == [(120, "outage"), (170, "restoration")]
    assert watched.events[0].severity == "critical"
    assert "N9, N10 and N11" in watched.events[0].summary


def test_meters_that_fall_silent_in_a_blackout_are_not_blamed():
    values = noisy(220, 12)
    values[120:, 9:], values[130:, 9:] = 0, np.nan
    assert watch(*chain(12), values).kinds == [(120, "outage")]


def test_a_flow_that_doubles_because_its_twin_tripped_is_no_fault(tmp_path):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 40, 110)
    pp.create_ext_grid(net, buses[0])
    pp.create_loads(net, buses[1:], 1.5, q_mvar=0.4)
    pp.create_lines(net, [*buses[:-1], 20], [*buses[1:], 21], 0.2, "243-AL1/39-ST1A 110.0")
    pp.to_json(net, str(tmp_path / "grid.json"))
    sensors = [Sensor(f"s{line}", f"line:{line}", "i_from_ka") for line in range(0, 39, 2)]
    values = stage(net, sensors, {120: switch("line:39"), 150: restore("line:39")}, noise=0.05)
    story = watch(load_topology(tmp_path / "grid.json"), sensors, values).story
    assert story == [(120, "outage", "line:39"), (150, "restoration", "line:39")]


def test_a_station_that_falls_silent_is_one_event_though_one_sensor_is_patchy():
    values = noisy(260, 12)
    values[::7, 6] = np.nan
    values[120:, 4:7] = np.nan
    (event,) = watch(*chain(12), values).events
    assert event.elements == ("node:4", "node:5", "node:6")


@pytest.mark.parametrize(("late", "faults"), [(8, 0), (40, 1)])
def test_a_flow_that_steps_just_after_an_outage_may_have_a_wrong_clock(late, faults):
    grid, sensors = chain(30)
    sensors += [Sensor(side, "edge:1", f"current_{side}") for side in ("from", "to")]
    values = noisy(200, 32)
    values[120:, 27:30] = 0
    values[120 + late :, 30] *= 0.8
    assert [kind for _, kind in watch(grid, sensors, values).kinds].count("sensor_fault") == faults


def test_a_slow_sensor_that_dies_just_after_an_outage_is_no_echo_of_it():
    values = noisy(200, 30)
    values[:, 5] = np.repeat(values[::4, 5], 4)
    values[120:, 27:], values[124:, 5] = 0, 0
    assert watch(*chain(30), values).kinds == [(120, "outage"), (124, "sensor_fault")]
