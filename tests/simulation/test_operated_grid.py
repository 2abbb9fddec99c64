"""The traits of an operated grid, against pandapower or by what they do to the readings."""

import copy
from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks
import pytest

from changedar_plugin.errors import InputError
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.physics.circuit import build_circuit
from changedar_plugin.physics.powerflow import PowerFlow
from changedar_plugin.simulation.operated.branches import BranchErrors
from changedar_plugin.simulation.operated.plant import Plant
from changedar_plugin.simulation.operated.weather import StaticGenerators
from changedar_plugin.simulation.operated.wiring import Wiring
from changedar_plugin.simulation.simulator import Plan, meter_some_buses, simulate, voltage_meter
from changedar_plugin.simulation.timetable import overlapping

CLEAN = Plan(ticks=480, outages=8, dirty=False, operated=True)


@pytest.fixture(scope="module")
def as_grid(tmp_path_factory):
    def convert(net):
        path = tmp_path_factory.mktemp("grid") / "grid.json"
        pandapower.to_json(net, str(path))
        return load_topology(path)

    return convert


@pytest.fixture(scope="module")
def region(example_path):
    """The example, with a power station behind a coupler, a solar farm and a wind farm."""
    net = pandapower.from_json(str(example_path))
    busbar = pandapower.create_bus(net, 110)
    pandapower.create_switch(net, 11, busbar, "b")
    net.line.loc[net.line.from_bus == 11, "from_bus"] = busbar
    pandapower.create_gen(net, 12, 60, vm_pu=1.0)
    pandapower.create_sgen(net, 3, 10, type="PV", scaling=0)
    pandapower.create_sgen(net, 7, 10, type="WP")
    return net


@pytest.fixture(scope="module")
def grid(as_grid, region):
    return as_grid(region)


@pytest.fixture(scope="module")
def day(grid):
    return simulate(grid, meter_some_buses(grid, 1, 0), replace(CLEAN, ticks=1440, outages=30))


def plant_of(grid, plan=CLEAN):
    return Plant(grid, build_circuit(grid, couplers=True), plan, 1, np.random.default_rng(0))


def of_kind(telemetry, kind):
    return [label for label in telemetry.labels if label.kind == kind]


def readings(telemetry, element):
    return telemetry.values[:, [sensor.element == element for sensor in telemetry.sensors]]


def test_true_branches_are_what_pandapower_makes_of_the_same_errors(grid, region):
    model, net = build_circuit(grid), copy.deepcopy(region)
    errors = BranchErrors.drawn(model, 1, np.random.default_rng(0))
    lines, transformers = (
        [model.rows[f"{table}:{index}"][0] for index in net[table].index]
        for table in ("line", "trafo")
    )
    net.line.r_ohm_per_km *= errors.resistance[lines]
    net.line.x_ohm_per_km *= errors.reactance[lines]
    net.line.c_nf_per_km *= errors.charging[lines]
    net.trafo.sn_mva /= errors.reactance[transformers]
    net.trafo.pfe_kw /= errors.reactance[transformers]
    net.trafo.vn_hv_kv *= errors.ratio[transformers]
    pandapower.runpp(net, numba=False)
    true = errors.applied(model)
    voltage = np.abs(PowerFlow(true, true.closed).solve(true.injection))
    nodes = [model.node[f"bus:{index}"] for index in net.bus.index]
    assert voltage[nodes] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    off = np.abs(np.log(errors.reactance[lines + transformers]))
    assert 0.01 < np.median(off) < 0.06 and off.max() > 0.2


def test_loads_differ_from_the_model_by_tens_of_percent(grid):
    plant = plant_of(grid)
    loaded = plant.circuit.load.real > 0
    ratio = plant.dispatch.peak.real[loaded] / plant.circuit.load.real[loaded]
    assert 0.1 < np.log(ratio).std() < 0.35


def test_the_sun_sets_and_the_wind_varies(grid):
    circuit = build_circuit(grid)
    static = StaticGenerators(grid, circuit, Plan(), np.random.default_rng(0))
    megawatts = np.array([static.power(tick) for tick in range(1440)]) * circuit.base_mva
    solar, wind = megawatts[:, [circuit.node["bus:3"], circuit.node["bus:7"]]].T
    assert not solar[:300].any() and 2 < solar.max() < 10
    assert wind.min() > 0 and np.ptp(wind) > 2


def test_a_generator_returns_unloaded_and_ramps_up(grid):
    plant = plant_of(grid)
    node = plant.circuit.node["bus:12"]

    def output(tick, switch=False):
        plant.advance(tick)
        if switch:
            plant.switch("gen:0")
        power = plant.flow.power(plant.voltage) + plant.dispatch.load(tick)
        return power[node].real * plant.circuit.base_mva

    assert output(0) > 20
    assert output(1, switch=True) == pytest.approx(0, abs=1e-3)
    assert abs(plant.voltage[node]) != pytest.approx(1, abs=1e-4)
    assert output(2, switch=True) == pytest.approx(0, abs=1e-3)
    assert 0 < output(7) < output(17) < output(32) > 20


def test_a_tap_changer_waits_and_then_restores_its_voltage(example):
    plant = plant_of(example)
    regulator = plant.taps.regulators[0]
    plant.taps.regulators = [regulator]
    regulator.target = abs(plant.voltage[regulator.node]) + 0.02
    stepped = [x.tick for tick in range(40) for x in plant.advance(tick) if x.kind == "routine_tap"]
    assert stepped[0] == regulator.delay - 1 and set(np.diff(stepped)) <= {regulator.delay}
    assert abs(abs(plant.voltage[regulator.node]) - regulator.target) < 0.65 * regulator.step
    assert stepped[-1] < 30


def test_each_capacitor_raises_its_voltage_by_day(day):
    labels = of_kind(day, "routine_capacitor")
    assert len(labels) == 4 and len(of_kind(day, "routine_load")) > 10
    for label in labels:
        before, after = readings(day, label.element)[label.tick - 1 : label.tick + 1, 0]
        assert (after - before) * (1 if label.tick < 14 * 60 else -1) > 0.002


def test_every_kind_of_element_trips_and_outages_overlap(day):
    outages = of_kind(day, "outage")
    assert len(outages) == len(of_kind(day, "restoration")) == 30
    assert {label.element.split(":")[0] for label in outages} == {"line", "trafo", "gen", "switch"}
    out = np.cumsum([{"outage": 1, "restoration": -1}.get(x.kind, 0) for x in day.labels])
    assert out.max() > 1 and out[-1] == 0


def test_what_is_out_carries_nothing(day):
    miswired = {label.element for label in of_kind(day, "map_swapped")}
    (stale,) = of_kind(day, "map_out_of_service")
    assert readings(day, stale.element).max(axis=0).min() < 1e-6
    for label in of_kind(day, "outage"):
        if label.element.startswith(("line", "trafo")) and label.element not in miswired:
            before, after = readings(day, label.element)[label.tick - 1 : label.tick + 1]
            assert (after < 0.1 * before).all() and label.visible


def test_miswired_meters_are_labelled_and_the_others_are_nearly_right(grid):
    sensors = meter_some_buses(grid, 1, 0)
    wiring, true = (
        Wiring.drawn(grid, sensors, np.random.default_rng(0)),
        2.0 ** np.arange(len(sensors)),
    )
    error = np.abs(wiring.applied(true) / true - 1)
    wrong = {sensor.element for sensor, off in zip(sensors, error, strict=True) if off > 0.05}
    assert wrong == {label.element for label in wiring.labels} and error.min() > 0
    assert sorted(label.kind for label in wiring.labels) == ["map_ratio", *["map_swapped"] * 2]


def test_an_open_point_moves_without_cutting_anybody_off(as_grid):
    feeder = as_grid(pandapower.networks.create_cigre_network_mv())
    plan = replace(CLEAN, ticks=300, outages=4, blackouts=False)
    moved = simulate(feeder, meter_some_buses(feeder, 1, 0, currents=False), plan)
    switchings = [label for label in moved.labels if label.visible is not None]
    assert [label.kind for label in switchings[:2]] == ["restoration", "outage"]
    tie, line = (feeder[label.element] for label in switchings[:2])
    assert not tie.conducts and line.conducts
    assert len(switchings) == 8 and moved.values.min() > 0.7


def test_a_switching_that_moves_no_sensor_is_not_visible(example):
    blind = simulate(example, [voltage_meter("bus:17")], CLEAN)  # which the upstream grid holds
    assert [label.visible for label in of_kind(blind, "outage")] == [False] * 8


def test_lengths_vary_about_the_typical_one():
    plan = Plan(ticks=9000, outages=60, outage_ticks=30, transients=5, transient_ticks=2)
    trips = overlapping(plan, np.random.default_rng(0))
    lengths = [trip.length for trip in trips if not trip.is_transient]
    assert 25 < np.median(lengths) < 35 and len(set(lengths)) > 10
    assert [trip.length for trip in trips if trip.is_transient] == [2] * 5


def test_a_recording_that_is_too_short_is_refused(example):
    with pytest.raises(InputError, match="8 outages need at least 400 ticks"):
        simulate(example, [voltage_meter("bus:0")], replace(CLEAN, ticks=150))


def test_the_command_repeats_itself_and_can_simulate_the_model(changedar, example_path, tmp_path):
    def files(name, *flags):
        plan = "--ticks", 220, "--outages", 1, "--transients", 1, "--out", tmp_path / name
        assert changedar("simulate", "--topology", example_path, *plan, *flags).status == 0
        return [(tmp_path / name / file).read_text() for file in ("truth.csv", "readings.csv")]

    first, plain = files("first"), files("plain", "--no-operated")[0].splitlines()
    assert first == files("again")
    assert first[0].startswith("time,kind,element,visible\n") and ",transient,line:" in first[0]
    assert plain[0] == "time,kind,element" and len(plain) == 4


def test_only_the_stated_share_of_the_devices_switch(grid):
    def switching(share):
        plan = replace(CLEAN, outages=0, routine=share)
        labels = simulate(grid, meter_some_buses(grid, 0.5, 0), plan).labels
        return {label.element for label in labels if label.kind.startswith("routine")}

    assert 0 == len(switching(0)) < len(switching(0.5)) < len(switching(1))
