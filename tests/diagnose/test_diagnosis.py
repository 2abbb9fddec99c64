"""Naming the element, on states computed by pandapower."""

import numpy as np
import pandapower as pp
import pytest

from changedar_plugin.diagnose.visibility import unseen_outages
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.network import Grid
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.simulation.simulator import meter_some_buses
from staging import restore, stage, switch, watch


@pytest.fixture(scope="module")
def net(example_path):
    return pp.from_json(str(example_path))


@pytest.fixture(scope="module")
def sensors(example):
    return meter_some_buses(example, 0.6, seed=3)


@pytest.fixture
def tell(net, example, sensors):
    def run(story, grid=example, sensors=sensors, **more):
        return watch(grid, sensors, stage(net, sensors, story, **more))

    return run


def scale_loads(factor, which=slice(None)):
    def step(net):
        net.load.loc[which, "scaling"] *= factor

    return step


def saved(net, folder):
    pp.to_json(net, str(folder / "grid.json"))
    return load_topology(folder / "grid.json")


@pytest.mark.parametrize("key", ["line:1", "line:7", "line:13", "line:19", "trafo:1"])
def test_an_outage_and_its_restoration_are_one_event_each(tell, key):
    watched = tell({0: scale_loads(0.6), 120: switch(key), 160: restore(key)})
    assert watched.story == [(120, "outage", key), (160, "restoration", key)]
    outage, restoration = watched.events
    assert outage.suspects[0].probability > 0.8 and key in outage.elements
    assert (restoration.severity, restoration.resolves) == ("info", (outage.id,))
    assert [(a.status, a.event.id) for a in watched.alerts] == [
        ("firing", outage.id),
        ("resolved", outage.id),
    ]


def test_the_summary_is_a_sentence_with_names_and_values(tell, example):
    (event,) = tell(
        {120: switch("line:21")}, sensors=meter_some_buses(example, 1, 0), noise=0
    ).events
    assert event.severity == "critical"
    assert event.summary.startswith(
        "Line outage near Kaltenberg (110 kV). Most likely line 21 (Kaltenberg–Fichtenau), 99%. "
        "Supply is lost at Fichtenau. "
    )
    assert " A to 0.0 A; " in event.summary or " pu to 0.00 pu; " in event.summary


def test_voltages_alone_are_enough(tell, example):
    voltages = meter_some_buses(example, 1, 0, currents=False)
    watched = tell({120: switch("line:7")}, sensors=voltages, noise=0.001)
    assert watched.story == [(120, "outage", "line:7")]
    assert watched.events[0].severity == "warning"


def test_power_meters_are_enough(tell):
    meters = [
        Sensor(f"{name}{line}", f"line:{line}", name)
        for line in (1, 4, 8, 10, 15, 19)
        for name in ("p_from_mw", "q_to_mvar")
    ]
    assert tell({120: switch("line:7")}, sensors=meters).story == [(120, "outage", "line:7")]


def test_circuits_that_no_sensor_tells_apart_share_the_probability(tell, sensors):
    others = [sensor for sensor in sensors if sensor.element not in ("line:0", "line:23")]
    (event,) = tell({120: switch("line:23")}, sensors=others).events
    assert {s.element: s.probability for s in event.suspects[:2]} == pytest.approx(
        {"line:0": 0.5, "line:23": 0.5}, abs=0.03
    )


@pytest.mark.parametrize(
    "keys", [("line:0", "line:23"), ("line:13", "line:14"), ("line:9", "line:10")]
)
def test_branches_at_one_bus_that_trip_together_are_one_event(tell, keys):
    watched = tell({120: switch(*keys), 160: restore(*keys)})
    assert watched.kinds == [(120, "outage"), (160, "restoration")]
    for event in watched.events:
        assert {s.element for s in event.suspects if s.probability > 0.8} == set(keys)
    assert watched.alerts[-1].status == "resolved"


@pytest.mark.parametrize("keys", [("line:1", "line:7"), ("line:2", "line:7", "line:14")])
def test_distant_branches_that_trip_together_are_each_named(tell, keys):
    watched = tell({0: scale_loads(0.6), 120: switch(*keys), 160: restore(*keys)})
    expected = [(t, kind, k) for t, kind in ((120, "outage"), (160, "restoration")) for k in keys]
    assert sorted(watched.story) == sorted(expected)
    assert [alert.status for alert in watched.alerts].count("resolved") == len(keys)


def test_what_is_out_shapes_the_next_diagnosis(tell):
    # With line 9 out, line 10 is all that feeds Moosbach.
    watched = tell({110: switch("line:9"), 140: switch("line:10"), 170: restore("line:9")})
    assert watched.story == [
        (110, "outage", "line:9"),
        (140, "outage", "line:10"),
        (170, "restoration", "line:9"),
    ]
    assert "Supply is lost at Moosbach" in watched.events[1].summary
    assert watched.events[2].resolves == (watched.events[0].id,)


@pytest.mark.parametrize("gap", [4, 7])
def test_each_stage_of_a_cascade_is_named(tell, gap):
    watched = tell({0: scale_loads(0.6), 120: switch("line:7"), 120 + gap: switch("line:1")})
    assert watched.story == [(120, "outage", "line:7"), (120 + gap, "outage", "line:1")]


def test_a_short_outage_is_resolved(tell):
    watched = tell({120: switch("line:7"), 126: restore("line:7")})
    assert watched.kinds == [(120, "outage"), (126, "restoration")]
    assert watched.alerts[-1].status == "resolved"


@pytest.mark.parametrize("key", ["line:4", "line:6", "line:7", "line:13", "line:19"])
def test_the_return_of_a_line_that_was_out_before_the_start(tell, sensors, key):
    watched = tell({0: switch(key), 120: restore(key)}, ticks=130)
    assert watched.story[-1] == (120, "restoration", key)
    if any(sensor.element == key for sensor in sensors):
        outage, restoration = watched.events
        assert watched.story[0] == (0, "outage", key) and "first seen" in outage.summary
        assert restoration.resolves == (outage.id,)


def test_closing_a_branch_that_the_model_has_open(tell, net, tmp_path):
    model = pp.from_json_string(pp.to_json(net))
    pp.create_switch(model, model.line.to_bus[7], 7, "l", closed=False)
    watched = tell({0: switch("line:7"), 120: restore("line:7")}, grid=saved(model, tmp_path))
    assert watched.story == [(120, "restoration", "line:7")]


@pytest.mark.parametrize("load", range(0, 15, 2))
def test_a_load_step_is_a_change_that_pages_nobody(tell, load):
    watched = tell({120: scale_loads(0.6, [load])})
    assert watched.kinds in ([(120, "change")], [(120, "system_wide")])
    assert watched.alerts == []


def test_a_tap_step_is_no_outage(tell):
    def tap(net):
        net.trafo.at[0, "vn_hv_kv"] *= 1.0125

    watched = tell({120: tap})
    assert [event.severity for event in watched.events] == ["info"]
    assert watched.events[0].kind in ("change", "system_wide")


def test_a_dip_of_all_voltages_is_system_wide(tell):
    def dip(net):
        net.ext_grid.vm_pu *= 0.94

    watched = tell({120: dip})
    assert watched.kinds == [(120, "system_wide")]
    assert watched.events[0].severity == "warning"


def test_a_step_of_all_loads_is_system_wide(tell):
    assert tell({120: scale_loads(0.8)}).kinds == [(120, "system_wide")]


def test_an_overload_makes_an_outage_critical(tell, example):
    story = {0: scale_loads(1.1), 120: switch("trafo:0")}
    (event,) = tell(story, sensors=meter_some_buses(example, 1, 0)).events
    assert event.severity == "critical" and "of its rating" in event.summary


@pytest.mark.parametrize("reason", ["edge list", "does not converge"])
def test_without_a_power_flow_a_dead_branch_is_still_named(tell, net, example, tmp_path, reason):
    grid = Grid("edges.csv", example.elements)
    if reason == "does not converge":
        model = pp.from_json_string(pp.to_json(net))
        model.load.p_mw *= 100
        grid = saved(model, tmp_path)
    story = {120: switch("line:7"), 160: restore("line:7")}
    watched = tell(story, grid, meter_some_buses(example, 1, 0))
    assert watched.story == [(120, "outage", "line:7"), (160, "restoration", "line:7")]
    assert reason in watched.events[0].summary
    assert watched.alerts[-1].status == "resolved"


def test_outages_that_cannot_be_seen_are_listed(example):
    unseen = unseen_outages(example, [Sensor("i", "line:21", "i_from_ka")])
    assert "line:21" not in unseen and {"line:22", "line:10"} <= set(unseen)
    assert unseen_outages(example, meter_some_buses(example, 1, 0)) == []


@pytest.mark.parametrize("kind", ["voltage", "current"])
@pytest.mark.parametrize(("fault", "factor"), [("misreading", 1.1), ("reading zero", 0)])
def test_a_sensor_that_steps_alone_is_a_fault(net, example, kind, fault, factor):
    sensors = meter_some_buses(example, 1, 0)
    values = stage(net, sensors, {170: switch("line:7")}, ticks=260)
    column = [n for n, sensor in enumerate(sensors) if sensor.kind == kind][3]
    values[120:210, column] *= factor
    watched = watch(example, sensors, values)
    assert watched.story == [
        (120, "sensor_fault", sensors[column].element),
        (170, "outage", "line:7"),
    ]
    assert fault in watched.events[0].title
    assert (watched.alerts[-1].event, watched.alerts[-1].reason) == (watched.events[0], "recovered")


@pytest.mark.parametrize("factor", [0, 1.1, np.nan])
def test_all_sensors_of_a_substation_failing_is_one_fault(net, example, factor):
    sensors = meter_some_buses(example, 1, 0)

    def stands_at_brunn(sensor):
        ends = example[sensor.element].ends or (sensor.element,)
        return example.name(ends[-1] if sensor.side == "to" else ends[0]) == "Brunn"

    columns = [n for n, sensor in enumerate(sensors) if stands_at_brunn(sensor)]
    values = stage(net, sensors, {})
    values[120:, columns] *= factor
    (event,) = watch(example, sensors, values).events
    assert event.kind == "sensor_fault"
    assert {step.tag for step in event.sensors} == {sensors[column].tag for column in columns}


def test_a_sensor_fault_in_the_tick_of_an_outage_is_its_own_event(net, example, sensors):
    values = stage(net, sensors, {120: switch("line:19")})
    values[120:, 0] *= 1.1
    assert sorted(watch(example, sensors, values).story) == [
        (120, "outage", "line:19"),
        (120, "sensor_fault", sensors[0].element),
    ]


def test_a_sensor_that_fails_during_a_blackout_is_found_when_supply_returns(net, example):
    sensors = meter_some_buses(example, 1, 0)
    values = stage(net, sensors, {120: switch("line:21"), 150: restore("line:21")})
    values[130:, [sensor.tag for sensor in sensors].index("bus15.vm_pu")] = 0
    tick, *fault = watch(example, sensors, values).story[-1]
    assert 150 <= tick <= 153 and fault == ["sensor_fault", "bus:15"]


@pytest.mark.parametrize("key", ["line:7", "line:21"])
def test_an_outage_that_sensors_show_in_different_ticks_is_one_event(net, example, sensors, key):
    values = stage(net, sensors, {120: switch(key), 160: restore(key)})
    values[1:, ::2] = values[:-1, ::2].copy()
    watched = watch(example, sensors, values)
    assert [story[1:] for story in watched.story] == [("outage", key), ("restoration", key)]
    assert [a.status for a in watched.alerts if a.status != "revised"] == ["firing", "resolved"]


def test_a_slow_sensor_does_not_echo_an_outage(net, example, sensors):
    values = stage(net, sensors, {121: switch("line:7")})
    values[:, ::3] = np.repeat(values[::5, ::3], 5, axis=0)
    assert watch(example, sensors, values).story == [(121, "outage", "line:7")]


def test_a_cascade_that_ends_in_a_blackout_blames_no_sensor(example, tell):
    trips = {120: "line:13", 124: "line:15", 128: "line:14"}
    sensors = meter_some_buses(example, 1.0, seed=0)
    watched = tell({tick: switch(key) for tick, key in trips.items()}, sensors=sensors, ticks=150)
    first, middle, last = watched.story
    assert (first, last) == ((120, "outage", "line:13"), (128, "outage", "line:14"))
    assert middle[:2] in ((124, "outage"), (124, "change"))  # both its levels are blurred


@pytest.mark.parametrize("key", ["line:7", "line:21"])
def test_sensors_two_ticks_late_do_not_page_the_same_line_again(net, example, sensors, key):
    values = stage(net, sensors, {120: switch(key)})
    values[2:, ::4] = values[:-2, ::4].copy()
    watched = watch(example, sensors, values)
    assert [story[1:] for story in watched.story] == [("outage", key)]
    assert [alert.status for alert in watched.alerts].count("firing") == 1
