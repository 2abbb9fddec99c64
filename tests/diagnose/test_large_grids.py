"""What only a large grid does, on one that is declared large. pandapower computes the states."""

import pandapower as pp
import pandapower.networks
import pytest

from changedar_plugin.diagnose import contest, cutout
from changedar_plugin.diagnose.estimator import Estimator
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.simulation.simulator import meter_some_buses
from staging import block, monitor, stage, switch, watch

LOAD, LINE = 30, "line:45"


@pytest.fixture(scope="module")
def net():
    return pandapower.networks.case300()


@pytest.fixture(scope="module")
def grid(net, tmp_path_factory):
    pp.to_json(net, str(path := tmp_path_factory.mktemp("grid") / "grid.json"))
    return load_topology(path)


@pytest.fixture(scope="module")
def sensors(grid):
    return [sensor for sensor in meter_some_buses(grid, 1, 0) if sensor.element != LINE]


@pytest.fixture(scope="module")
def values(net, sensors):
    def more_load(net):
        net.load.loc[LOAD, ["p_mw", "q_mvar"]] *= 1.3

    return stage(net, sensors, {100: more_load, 130: switch(LINE)}, ticks=150)


@pytest.fixture
def estimated(monkeypatch):
    """The number of nodes in each state estimate."""
    sizes, estimate = [], Estimator.estimate

    def counted(self, *arguments):
        sizes.append(self.circuit.size)
        return estimate(self, *arguments)

    monkeypatch.setattr(Estimator, "estimate", counted)
    monkeypatch.setattr(cutout, "LARGE_GRID", 0)
    return sizes


def test_only_a_switching_needs_the_whole_grid(net, grid, sensors, values, estimated):
    watcher = monitor(grid, sensors)
    watcher.feed(block(values[:95]))
    estimated.clear()
    [step] = watcher.feed(block(values[95:125], 95)).events
    assert step.cause == "load" and f"bus:{net.load.bus[LOAD]}" in step.elements
    assert estimated and max(estimated) < 0.75 * len(net.bus)
    [outage] = watcher.feed(block(values[125:], 125)).events
    assert (outage.kind, outage.suspects[0].element) == ("outage", LINE)
    assert max(estimated) == len(net.bus)


def test_a_restart_before_the_step_changes_nothing(grid, sensors, values, estimated):
    first, second = monitor(grid, sensors), monitor(grid, sensors)
    first.feed(block(values[:95]))
    second.restore(first.checkpoint())
    told = [watcher.feed(block(values[95:125], 95)).events for watcher in (first, second)]
    assert told[0] and told[0] == told[1]


def test_a_line_that_was_out_from_the_start_is_found_on_a_cutout(
    net, grid, sensors, estimated, monkeypatch
):
    monkeypatch.setattr("changedar_plugin.diagnose.trials.NEAREST_NODES", 60)
    watched = watch(grid, sensors, stage(net, sensors, {0: switch(LINE)}, ticks=130))
    assert [told[1:] for told in watched.story] == [("outage", LINE)]
    assert min(estimated) < 0.75 * len(net.bus)


@pytest.mark.parametrize(("deviations", "needs_the_model"), [(6, False), (12, True)])
def test_a_faint_step_needs_no_estimate(
    net, grid, sensors, estimated, monkeypatch, deviations, needs_the_model
):
    monkeypatch.setattr(contest, "MANY_BRANCHES", 0)
    values, watcher = stage(net, sensors, {}, ticks=120), monitor(grid, sensors)
    watcher.feed(block(values[:100]))
    estimated.clear()
    lines = [key for key in grid.vertex if key.startswith("line") and "bus:30" in grid[key].ends]
    near = [column for column, sensor in enumerate(sensors) if sensor.element in lines]
    noise = watcher._method.scorer.calibration(100).noise
    values[100:, near] = values[:100, near].mean(axis=0)
    values[108:, near] += deviations * noise[near]
    values[107, near] -= 4 * noise[near]  # as noise can, which makes the step look sudden
    outcome = watcher.feed(block(values[100:], 100))
    assert max(bits for _, bits in outcome.scores) > 0
    assert bool(estimated) == needs_the_model


def watched_from(tick, grid, sensors, values, estimated):
    """Only the estimates from then on are counted."""
    watcher = monitor(grid, sensors)
    watcher.feed(block(values[:tick]))
    estimated.clear()
    watcher.feed(block(values[tick:], tick))
    return watcher


def test_an_outage_whose_own_meter_died_needs_one_estimate(net, grid, estimated):
    sensors = meter_some_buses(grid, 1, 0)
    values = stage(net, sensors, {100: switch(LINE)}, ticks=106)
    [outage] = watched_from(95, grid, sensors, values, estimated).firing
    assert (outage.suspects[0].element, len(estimated)) == (LINE, 1)
    assert outage.suspects[0].probability > 0.95


def test_one_lost_voltage_beside_a_live_flow_waits_for_its_window(net, grid, sensors, estimated):
    values = stage(net, sensors, {}, ticks=103)
    values[100:, [sensor.element == "bus:30" for sensor in sensors]] = 0
    assert not watched_from(95, grid, sensors, values, estimated).firing and not estimated
