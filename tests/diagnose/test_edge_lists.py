"""The contest without impedances."""

import numpy as np
import pandapower as pp
import pytest

from changedar_plugin.grid.network import Grid
from changedar_plugin.grid.sensors import Sensor
from staging import block, chain, monitor, noisy, restore, stage, switch, watch


@pytest.fixture(scope="module")
def net(example_path):
    return pp.from_json(str(example_path))


@pytest.fixture(scope="module")
def graph(example):
    return Grid("edges.csv", example.elements)


def powers(graph, without=""):
    sides = {"line": "from", "trafo": "hv"}
    return [
        Sensor(branch.key, branch.key, f"p_{sides[branch.table]}_mw")
        for branch in graph.elements
        if branch.ends and branch.key != without
    ]


@pytest.mark.parametrize("offset", [0, 0.6, -0.6])
def test_a_dead_line_may_read_a_little_power_of_either_sign(net, graph, offset):
    sensors = powers(graph)
    values = stage(net, sensors, {120: switch("line:8"), 180: restore("line:8")})
    values[120:180, [sensor.tag for sensor in sensors].index("line:8")] = offset
    watched = watch(graph, sensors, values)
    assert watched.story == [(120, "outage", "line:8"), (180, "restoration", "line:8")]


def test_conservation_names_a_line_that_has_no_meter(net, graph):
    sensors = powers(graph, without="line:8")
    watched = watch(graph, sensors, stage(net, sensors, {120: switch("line:8")}))
    assert watched.story == [(120, "outage", "line:8")]


def feeder(nodes, phases=("",)):
    grid, _ = chain(10)
    sensors = [Sensor(f"v{n}{p}", f"node:{n}", "voltage") for n in nodes for p in phases]
    return grid, sensors, noisy(200, len(sensors))


def test_dark_nodes_name_the_branches_that_could_have_cut_them_off():
    grid, sensors, values = feeder([0, 2, 4, 7, 8, 9])
    values[120:, 3:] = 0
    (event,) = watch(grid, sensors, values).events
    assert (event.kind, event.severity) == ("outage", "critical")
    assert {s.element for s in event.suspects[:3]} == {"edge:4", "edge:5", "edge:6"}
    assert "Supply is lost at N7, N8 and N9." in event.summary  # N5 and N6 may well be lit


def test_meters_that_fall_silent_with_their_supply_are_part_of_the_outage():
    grid, sensors, values = feeder(range(10))
    values[120:, 6:8], values[120:, 8:] = np.nan, 0
    assert watch(grid, sensors, values).story == [(120, "outage", "edge:5")]


def test_one_phase_is_lost_and_restored():
    grid, sensors, values = feeder(range(10), "abc")
    values[120:160, 19::3] *= 0.3  # fed back through the loads of the other two
    watched = watch(grid, sensors, values)
    assert watched.story == [(120, "outage", "edge:5"), (160, "restoration", "edge:5")]
    assert [event.cause for event in watched.events] == ["phase", "phase"]


@pytest.mark.filterwarnings("error")
def test_a_plain_signal_that_leaves_zero_is_a_change_of_no_electrical_cause():
    values = noisy(200, 12, level=0)
    values[150:, 3:6] += 5
    values[:, 11] = 0
    (event,) = watch(*chain(12, "speed"), values).events
    assert (event.kind, event.cause) == ("change", "unknown")


def test_a_flow_that_stops_every_day_is_taken_for_a_timetable():
    grid, _ = chain(6)
    sensors = [Sensor(f"p{n}", f"edge:{n}", "active_power") for n in range(5)]
    values, stops = noisy(4200, 5, noise=0.5), range(200, 4200, 500)
    values += [160, 120, 80, 40, 0]
    for tick in stops:
        values[tick : tick + 40] -= 100
        values[tick : tick + 40, 4] = 0
    told = [tick for tick, kind in watch(grid, sensors, values).kinds if kind == "outage"]
    assert told == list(stops[:5])


def test_a_return_ends_its_outage_though_many_voltages_move_with_it():
    grid, sensors, values = feeder(range(10), "abc")
    values[120:160, 27:] = 0
    values[160:, :27] -= np.random.default_rng(0).uniform(0.25, 0.45, 27)
    outage, *others = watch(grid, sensors, values).events
    assert [event.resolves for event in others if event.kind == "restoration"] == [(outage.id,)]


@pytest.mark.parametrize("since_fed", [[], ["line:1", "line:2", "line:3"]])
def test_no_outage_outlives_a_flow_on_its_own_line(net, graph, since_fed):
    sensors = powers(graph)
    values = stage(net, sensors, {120: switch("line:8"), 150: restore("line:8")})
    watcher, misled = monitor(graph, sensors), monitor(graph, sensors)
    (outage,) = watcher.feed(block(values[:140])).events
    believed = watcher.checkpoint().state["diagnoser"]["outages"]
    believed[outage.id]["levels"] |= {tag: [30.0, 0.0] for tag in since_fed}
    watcher.feed(block(values[140:170], 140))
    checkpoint = watcher.checkpoint()
    checkpoint.state["diagnoser"]["outages"] = believed  # as if the return had been missed
    misled.restore(checkpoint)
    (back,) = misled.feed(block(values[170:], 170)).events
    assert (back.kind, back.resolves) == ("restoration", (outage.id,))


@pytest.mark.parametrize("apart", [0, 1, 2])
@pytest.mark.parametrize("first", ["line:1", "line:8"])
def test_each_of_several_switchings_in_quick_succession_is_told(net, graph, first, apart):
    sensors, (second,) = powers(graph), {"line:1", "line:8"} - {first}

    def both(net):
        restore("line:16")(net)
        switch(first, second)(net)

    story = {100: switch("line:16"), 150: switch(first), 150 + apart: both}
    events = watch(graph, sensors, stage(net, sensors, story)).events
    told = {(e.kind, s.element) for e in events[1:] for s in e.suspects if s.probability > 0.5}
    assert told == {("outage", "line:1"), ("outage", "line:8"), ("restoration", "line:16")}


def test_a_few_voltages_that_stay_do_not_hide_the_branch_behind_a_wide_blackout():
    grid, sensors = chain(80)
    values = noisy(140, len(sensors))
    values[120:, np.setdiff1d(range(50, 80), [60, 70])] = 0
    first = watch(grid, sensors, values).events[0]
    assert (first.kind, first.suspects[0].element) == ("outage", "edge:49")
