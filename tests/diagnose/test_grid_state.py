"""What switched unseen, and what the levels of the readings put right."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from changedar_plugin.diagnose import level_check
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.simulation.simulator import meter_some_buses
from staging import MINUTES, block, monitor, restore, stage, switch, watch

SPUR = "line:21"  # the only way to Fichtenau
UNMETERED = ("line:16", "line:18", "line:19")
ON_LINE_8 = {"opened": ["line:8"], "suspects": {"line:8": 0.9, "line:7": 0.1}}


@pytest.fixture(scope="module")
def net(example_path):
    return pp.from_json(str(example_path))


@pytest.fixture(scope="module")
def sensors(example):
    return meter_some_buses(example, 1, 0)


@pytest.mark.parametrize("key", ["line:7", SPUR])
def test_a_trip_in_a_gap_is_told_when_it_is_first_seen(net, example, sensors, key):
    values = stage(net, sensors, {130: switch(key), 180: restore(key)})
    values[120:150] = np.nan
    watched = watch(example, sensors, values)
    assert watched.story == [(150, "outage", key), (180, "restoration", key)]
    assert "first seen" in watched.events[0].summary


@pytest.mark.parametrize("key", ["line:7", SPUR])
def test_a_return_in_a_gap_ends_the_page(net, example, sensors, key):
    values = stage(net, sensors, {110: switch(key), 140: restore(key)})
    values[130:160] = np.nan
    watched = watch(example, sensors, values)
    assert watched.story == [(110, "outage", key), (160, "restoration", key)]
    assert (watched.alerts[-1].status, watched.alerts[-1].reason) == ("resolved", "restored")


@pytest.mark.parametrize("tick", [0, 20])
def test_a_blackout_needs_no_warm_up(net, example, sensors, tick):
    watched = watch(example, sensors, stage(net, sensors, {tick: switch(SPUR)}, ticks=40))
    assert watched.story == [(tick, "outage", SPUR)]
    assert watched.events[0].severity == "critical"
    assert "Supply is lost at Fichtenau" in watched.events[0].summary


def two_towns(folder, west_mw):
    """Each has a line from the source, and line 2 ties them together."""
    ring = pp.create_empty_network()
    source, east, west = pp.create_buses(ring, 3, 110)
    pp.create_ext_grid(ring, source)
    for ends in (source, east), (source, west), (east, west):
        pp.create_line_from_parameters(ring, *ends, 10, 0.1, 0.4, 0, 0.6)
    pp.create_loads(ring, [east, west], [40, west_mw])
    pp.to_json(ring, str(folder / "grid.json"))
    grid = load_topology(folder / "grid.json")
    sensors = meter_some_buses(grid, 1, 0)
    return ring, grid, sensors, [sensor.element == "line:2" for sensor in sensors]


@pytest.mark.parametrize(("west_mw", "story"), [(41, []), (55, [(0, "outage", "line:2")])])
def test_a_tie_that_starts_at_nothing_is_out_only_if_it_should_be_busy(tmp_path, west_mw, story):
    ring, grid, sensors, on_tie = two_towns(tmp_path, west_mw)
    ring.load["p_mw"] = 40.0  # so the tie carries nothing, in service or not
    values = stage(ring, sensors, {}, ticks=30)
    values[:, on_tie] = 1e-5 * np.abs(np.random.default_rng(0).standard_normal((30, sum(on_tie))))
    assert watch(grid, sensors, values).story == story


@pytest.mark.parametrize(
    ("west_mw", "steps", "kinds"),
    [(40.5, {}, []), (70.0, {0: switch("line:2")}, [(0, "outage")])],
    ids=["idle", "out"],
)
def test_a_tie_that_starts_small_is_out_only_if_the_other_meters_say_so(
    tmp_path, west_mw, steps, kinds
):
    ring, grid, sensors, on_tie = two_towns(tmp_path, 55)
    ring.load["p_mw"] = [40.0, west_mw]
    values = stage(ring, sensors, steps, ticks=30)
    # What 0.5 MW of difference drives through it, or a dead meter's offset.
    values[:, on_tie] = 9e-4 + 4e-4 * np.random.default_rng(0).standard_normal((30, sum(on_tie)))
    assert watch(grid, sensors, values).kinds == kinds


def test_a_certain_blackout_is_paged_at_its_second_tick_and_only_once(net, example, sensors):
    values, watcher = stage(net, sensors, {120: switch(SPUR)}), monitor(example, sensors)
    assert watcher.feed(block(values[:121])).alerts == []
    (page,) = watcher.feed(block(values[121:122], 121)).alerts
    assert (page.status, page.event.severity) == ("firing", "critical")
    restarted = monitor(example, sensors)
    restarted.restore(watcher.checkpoint())
    rest = restarted.feed(block(values[122:], 122))
    (event,) = rest.events
    assert (event.id, MINUTES.tick(event.reported_at)) == (page.event.id, 121)
    assert {alert.status for alert in rest.alerts} <= {"revised"}


def test_an_unmetered_line_that_was_out_from_the_start_is_found_by_levels(net, example, sensors):
    others = [sensor for sensor in sensors if sensor.element != "line:7"]
    values = stage(net, others, {0: switch("line:7"), 260: restore("line:7")}, ticks=280)
    watched = watch(example, others, values)
    assert [story[1:] for story in watched.story] == [
        ("outage", "line:7"),
        ("restoration", "line:7"),
    ]
    assert "from the levels" in watched.events[0].summary
    assert watched.events[1].resolves == (watched.events[0].id,)


def test_an_unseen_outage_is_named_though_other_lines_of_its_loop_are_more_strained(tmp_path):
    pp.to_json(net := pandapower.networks.case_illinois200(), str(tmp_path / "grid.json"))
    grid = load_topology(tmp_path / "grid.json")
    sensors = meter_some_buses(grid, 0.35, 0)
    for key in "line:38", "line:75":
        (event,) = watch(grid, sensors, stage(net, sensors, {0: switch(key)}, ticks=130)).events
        assert "from the levels" in event.summary
        assert event.suspects[0].element == key


def misled(example, sensors, values, until, **outage):
    """A monitor that has read up to `until`, and has its one open outage wrong."""
    first, second = monitor(example, sensors), monitor(example, sensors)
    first.feed(block(values[:until]))
    checkpoint = first.checkpoint()
    (believed,) = checkpoint.state["diagnoser"]["outages"].values()
    believed |= outage
    second.restore(checkpoint)
    return second


def test_a_wrong_first_suspect_is_put_right(net, example, sensors):
    others = [sensor for sensor in sensors if sensor.element not in ("line:7", "line:8")]
    values = stage(net, others, {120: switch("line:7")})
    watcher = misled(example, others, values, 129, **ON_LINE_8)
    (alert,) = watcher.feed(block(values[129:], 129)).alerts
    assert (alert.status, alert.event.suspects[0].element) == ("revised", "line:7")


def test_a_flow_on_the_first_suspect_moves_the_outage_to_the_next(net, example, sensors):
    others = [sensor for sensor in sensors if sensor.element != "line:7"]
    values = stage(net, others, {120: switch("line:7")})
    tag = next(sensor.tag for sensor in others if sensor.element == "line:8")
    watcher = misled(example, others, values, 140, levels={tag: [0.2, 0]}, **ON_LINE_8)
    outcome = watcher.feed(block(values[140:170], 140))
    assert outcome.events == []
    assert [(a.status, a.event.suspects[0].element) for a in outcome.alerts] == [
        ("revised", "line:7")
    ]


def test_a_return_that_is_too_faint_for_the_detector_ends_its_outage(net, example):
    others = [s for s in meter_some_buses(example, 0.6, seed=3) if s.element not in UNMETERED]
    whole, out = stage(net, others, {1: switch("line:16")}, ticks=2, noise=0)
    # The line would carry less and less of late, and so its return is the smaller step.
    share = np.interp(np.arange(230), [119, 120, 130, 190, 199, 200], [0, 1, 1, 0.4, 0.4, 0])
    noise = 0.02 * np.random.default_rng(0).standard_normal((230, len(others)))
    watched = watch(example, others, whole * (1 + noise) + np.outer(share, out - whole))
    assert watched.story == [(120, "outage", "line:16"), (200, "restoration", "line:16")]
    assert watched.events[1].resolves == (watched.events[0].id,)


def test_lines_that_are_out_elsewhere_make_no_blackout_of_a_dead_voltage_meter(tmp_path):
    pp.to_json(net := pandapower.networks.case118(), str(tmp_path / "grid.json"))
    grid, out = load_topology(tmp_path / "grid.json"), ["line:20", "line:60"]
    metered = {"bus:6", "bus:116", *out, *(f"line:{n}" for n in range(5, len(net.line), 10))}
    metered |= {key for key in grid.vertex if "bus:6" in grid[key].ends}
    sensors = [sensor for sensor in meter_some_buses(grid, 1, 0) if sensor.element in metered]
    values = stage(net, sensors, {0: switch(*out)}, ticks=12)
    values[:, [sensor.element == "bus:6" for sensor in sensors]] = 0
    told = {(kind, element) for _, kind, element in watch(grid, sensors, values).story}
    assert told == {("sensor_fault", "bus:6"), ("outage", "line:20"), ("outage", "line:60")}


@pytest.mark.parametrize("is_open_point", [False, True])
def test_a_flow_that_creeps_back_calls_for_the_levels_only_if_something_was_open(
    tmp_path, monkeypatch, is_open_point
):
    ring, grid, sensors, on_tie = two_towns(tmp_path, 41)
    values, checks = stage(ring, sensors, {}, ticks=170), []
    if is_open_point:
        pp.create_switch(ring, 1, 2, "l", closed=False)
        pp.to_json(ring, str(tmp_path / "grid.json"))
        grid = load_topology(tmp_path / "grid.json")
    values[:, on_tie] = np.interp(np.arange(170), [125, 165], [0, 0.04])[:, None]
    watcher = monitor(grid, sensors)
    watcher.feed(block(values[:127]))
    monkeypatch.setattr(level_check, "amendments", lambda *asked: checks.append(asked))
    watcher.feed(block(values[127:], 127))
    assert bool(checks) == is_open_point
