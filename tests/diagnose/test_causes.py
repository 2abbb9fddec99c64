"""Each cause wins the contest when it is the true one. pandapower computes the states."""

import copy
from itertools import pairwise

import numpy as np
import pandapower as pp
import pytest

from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.simulation.simulator import meter_some_buses
from staging import block, monitor, restore, stage, switch, watch

BRUNN, DORNAU, FICHTENAU = 12, 14, 15
TRIPPING = ("line:16", "line:18", "line:19")


@pytest.fixture(scope="module")
def region(example_path):
    return pp.from_json(str(example_path))


@pytest.fixture
def net(region):
    return copy.deepcopy(region)


@pytest.fixture
def model(tmp_path):
    def saved(net):
        pp.to_json(net, str(tmp_path / "grid.json"))
        return load_topology(tmp_path / "grid.json")

    return saved


def setting(table, index, column, value):
    def step(net):
        net[table].at[index, column] = value

    return step


def causes(watched):
    return [
        (*story, event.cause) for story, event in zip(watched.story, watched.events, strict=True)
    ]


def test_a_generator_trips_and_returns(net, model):
    pp.create_gen(net, DORNAU, 45, 1.03)
    grid = model(net)
    sensors = meter_some_buses(grid, 0.6, seed=3)
    values = stage(net, sensors, {120: switch("gen:0"), 160: restore("gen:0")})
    watched = watch(grid, sensors, values)
    assert causes(watched) == [
        (120, "outage", "gen:0", "generator"),
        (160, "restoration", "gen:0", "generator"),
    ]
    assert watched.events[0].title == "Generator trip at Dornau (110 kV)"
    assert watched.alerts[-1].status == "resolved"


def test_a_bus_coupler_opens_and_closes(net, model):
    second = pp.create_bus(net, 110, "Brunn II")
    net.line.loc[[16, 18], "from_bus"] = second
    pp.create_switch(net, BRUNN, second, "b")
    net.load.loc[net.load.bus == BRUNN, ["p_mw", "q_mvar"]] *= 3
    grid = model(net)
    sensors = meter_some_buses(grid, 1, 0)
    story = {tick: setting("switch", 0, "closed", tick > 120) for tick in (120, 160)}
    assert causes(watch(grid, sensors, stage(net, sensors, story))) == [
        (120, "outage", "switch:0", "coupler"),
        (160, "restoration", "switch:0", "coupler"),
    ]


def test_moving_an_open_point_pages_nobody(model):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 7, 20)
    pp.create_ext_grid(net, buses[0])
    pp.create_loads(net, buses[1:], [0.6, 0.9, 0.5, 0.8, 0.7, 0.4], 0.2)
    for start, end in zip(buses, np.roll(buses, -1), strict=True):
        pp.create_line_from_parameters(net, start, end, 3, 0.3, 0.35, 10, 0.3)
    pp.create_switch(net, buses[2], 1, "l", closed=False)
    grid = model(net)
    sensors = meter_some_buses(grid, 1, 0)
    story = {120: setting("switch", 0, "closed", True), 135: switch("line:4")}
    watched = watch(grid, sensors, stage(net, sensors, story))
    assert causes(watched) == [
        (120, "restoration", "line:1", "open_point"),
        (135, "outage", "line:4", "open_point"),
    ]
    assert watched.alerts == []


def test_a_capacitor_that_the_model_lacks_is_routine_and_is_learned(net, example):
    pp.create_shunt(net, FICHTENAU, -6, in_service=False)
    sensors = meter_some_buses(example, 0.6, seed=3)
    ticks = range(120, 2200, 400)  # too far apart for the last 360 ticks to show a habit
    story = {tick: setting("shunt", 0, "in_service", not n % 2) for n, tick in enumerate(ticks)}
    values = stage(net, sensors, story, ticks=2200)
    first = monitor(example, sensors)
    told = first.feed(block(values[:700]))
    assert [(event.cause, event.severity) for event in told.events] == [("capacitor", "info")]
    second = monitor(example, sensors)
    second.restore(first.checkpoint())
    assert second.feed(block(values[700:], 700)).events == []


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_stored_habit_with_an_unread_step_is_still_known(net, example):
    pp.create_shunt(net, FICHTENAU, -6, in_service=False)
    sensors = meter_some_buses(example, 0.6, seed=3)
    story = {tick: setting("shunt", 0, "in_service", tick == 100) for tick in (100, 140)}
    values = stage(net, sensors, story, ticks=160)
    first, second = monitor(example, sensors), monitor(example, sensors)
    first.feed(block(values[:130]))
    checkpoint = first.checkpoint()
    [habit] = checkpoint.state["diagnoser"]["experience"]["habits"].values()
    habit["steps"][list(habit["steps"])[-1]] = np.nan
    second.restore(checkpoint)
    assert second.feed(block(values[130:], 130)).events == []


def test_a_line_is_named_though_the_model_and_the_meters_are_off(net, example):
    rng, sensors = np.random.default_rng(0), meter_some_buses(example, 0.6, seed=3)
    net.line.x_ohm_per_km *= rng.normal(1, 0.07, len(net.line))
    net.load.scaling = rng.normal(0.7, 0.12, len(net.load))
    gains = [rng.normal(1, 0.003 if sensor.kind == "voltage" else 0.02) for sensor in sensors]
    story = {
        120: switch("line:7"),
        140: setting("load", 10, "scaling", 0.3),
        160: restore("line:7"),
    }
    outage, load, back = causes(watch(example, sensors, stage(net, sensors, story) * gains))
    assert (outage, back) == (
        (120, "outage", "line:7", "branch"),
        (160, "restoration", *outage[2:]),
    )
    assert (load[1], load[3]) == ("change", "load")


def test_an_outage_and_a_return_in_one_tick_are_two_events(net, example):
    def swap(net):
        restore("line:1")(net)
        switch("line:7")(net)

    sensors = meter_some_buses(example, 1, 0)
    watched = watch(example, sensors, stage(net, sensors, {120: switch("line:1"), 160: swap}))
    assert sorted(watched.story) == [
        (120, "outage", "line:1"),
        (160, "outage", "line:7"),
        (160, "restoration", "line:1"),
    ]


@pytest.fixture
def unmetered(example):
    """With no meter on the lines that will trip, so that their flows must give them away."""
    return [s for s in meter_some_buses(example, 0.6, seed=3) if s.element not in TRIPPING]


@pytest.mark.parametrize("line", TRIPPING)
def test_an_outage_is_named_beside_a_capacitor_in_the_same_tick(net, example, unmetered, line):
    pp.create_shunt(net, FICHTENAU, -12, in_service=False)

    def both(net):
        switch(line)(net)
        restore("shunt:0")(net)

    story = {100: restore("shunt:0"), 130: switch("shunt:0"), 160: both}
    values = stage(net, unmetered, story)
    watched = watch(example, unmetered, values)
    assert [story for story in watched.story if story[1] != "change"] == [(160, "outage", line)]
    read = dict(zip((s.tag for s in unmetered), values[154:160].mean(axis=0), strict=True))
    for step in watched.events[-1].sensors:
        assert step.before == pytest.approx(read[step.tag], rel=0.005)


def test_transformers_in_parallel_step_their_taps_as_one(net, model):
    net.trafo = net.trafo.loc[[*net.trafo.index, 0, 0]].reset_index(drop=True)
    gang = net.trafo.index[net.trafo.lv_bus == net.trafo.lv_bus[0]]
    grid = model(net)
    sensors = meter_some_buses(grid, 1, 0)

    def step(net):
        net.trafo.loc[gang, "vn_hv_kv"] *= 1.0125

    (event,) = watch(grid, sensors, stage(net, sensors, {120: step})).events
    assert (event.kind, event.cause, event.severity) == ("change", "tap", "info")


def test_a_gateway_that_sends_zeros_is_one_fault_and_no_blackout(net, example):
    sensors = meter_some_buses(example, 1, 0)
    at_brunn = [
        (example[s.element].ends or (s.element,))[-1 if s.side == "to" else 0] == f"bus:{BRUNN}"
        for s in sensors
    ]
    values = stage(net, sensors, {})
    values[120:135, at_brunn] = 0
    watched = watch(example, sensors, values)
    assert [(event.kind, event.cause) for event in watched.events] == [("sensor_fault", "gateway")]
    assert {alert.event.kind for alert in watched.alerts} == {"sensor_fault"}


def with_breakers(example, values, sensors, opened):
    breakers = [Sensor(f"breaker {key}", key, "closed") for key in ("line:0", "line:23")]
    states = np.ones((len(values), 2))
    states[120:, 1] = not opened
    return watch(example, [*sensors, *breakers], np.hstack([values, states]))


@pytest.fixture
def off_the_double_line(example):
    return [s for s in meter_some_buses(example, 1, 0) if s.element not in ("line:0", "line:23")]


def test_a_breaker_state_tells_parallel_circuits_apart(net, example, off_the_double_line):
    values = stage(net, off_the_double_line, {120: switch("line:23")})
    (unsure,) = with_breakers(example, values, off_the_double_line, opened=False).events
    (sure,) = with_breakers(example, values, off_the_double_line, opened=True).events
    assert [s.probability for s in unsure.suspects[:2]] == pytest.approx([0.5, 0.5], abs=0.05)
    assert sure.suspects[0].element == "line:23" and sure.suspects[0].probability > 0.9


def test_a_breaker_state_that_no_meter_bears_out_is_no_outage(net, example, off_the_double_line):
    values = stage(net, off_the_double_line, {})
    watched = with_breakers(example, values, off_the_double_line, opened=True)
    assert watched.kinds == [(120, "sensor_fault")]


def test_a_tap_position_is_evidence_of_a_tap_step(net, example):
    sensors = meter_some_buses(example, 0.6, seed=3)
    values = stage(net, sensors, {120: setting("trafo", 0, "vn_hv_kv", 380 * 1.0125)})
    position = np.where(np.arange(len(values)) < 120, 3.0, 4.0)
    sensors.append(Sensor("tap", "trafo:0", "tap_pos"))
    (event,) = watch(example, sensors, np.column_stack([values, position])).events
    assert (event.kind, event.cause, event.severity) == ("change", "tap", "info")


@pytest.mark.parametrize(("line", "later"), [*zip(TRIPPING[:2] * 2, [-2, -1, 1, 2], strict=True)])
def test_an_outage_is_named_next_to_a_new_capacitor(net, example, unmetered, line, later):
    pp.create_shunt(net, FICHTENAU, -12, in_service=False)
    values = stage(net, unmetered, {160: switch(line), 160 + later: restore("shunt:0")})
    story = watch(example, unmetered, values).story
    assert [one for one in story if one[1] != "change"] == [(160, "outage", line)]


def test_a_line_that_fails_again_is_named_again(net, example, unmetered):
    story = {100 + 30 * n: switch("line:16", to=bool(n % 2)) for n in range(6)}
    told = watch(example, unmetered, stage(net, unmetered, story, ticks=270)).story
    assert [one[1:] for one in told] == [("outage", "line:16"), ("restoration", "line:16")] * 3


def test_an_unmetered_blackout_that_comes_every_hour_is_a_load(model):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 12, 20)
    pp.create_ext_grid(net, buses[0])
    pp.create_loads(net, buses[1:], 0.4, 0.1)
    for start, end in pairwise(buses):
        pp.create_line_from_parameters(net, start, end, 1, 0.3, 0.35, 10, 0.3)
    grid = model(net)
    sensors = [s for s in meter_some_buses(grid, 1, 0) if int(s.element.split(":")[1]) < 3]
    story = {100 + 30 * n: switch("line:4", to=bool(n % 2)) for n in range(10)}
    told = watch(grid, sensors, stage(net, sensors, story, ticks=400)).kinds
    first, *again = (tick for tick, kind in told if kind == "outage")
    assert first == 100 and len(again) <= 1
