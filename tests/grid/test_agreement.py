"""The circuit gives pandapower's own voltages and currents, or says what it leaves out."""

import copy
import inspect
from unittest.mock import patch

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.physics.circuit import NoModelError, build_circuit
from changedar_plugin.physics.meters import Meters
from changedar_plugin.physics.powerflow import PowerFlow

pytestmark = pytest.mark.filterwarnings("ignore")
METERS = {"bus": "vm_pu", "line": "i_from_ka", "trafo": "p_hv_mw", "tcsc": "q_from_mvar"}


def needs_no_argument(function):
    parameters = inspect.signature(function).parameters.values()
    return all(p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in parameters)


SHIPPED = {
    name: function
    for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
    if function.__module__.startswith("pandapower.networks") and needs_no_argument(function)
}
del SHIPPED["case11_iwamoto"]  # ill-conditioned on purpose: pandapower finds no power flow
# Other sizes of one that is tested, and slow to build.
VARIANTS = ("kb_extrem", "create_kerber_vorstadtnetz", "case28", "case6470", "case6495", "case6515")
SHIPPED = {name: function for name, function in SHIPPED.items() if not name.startswith(VARIANTS)}


@pytest.fixture(autouse=True, scope="module")
def empty_tables_are_built_once():
    """pandapower builds them anew several times for each network, which is most of its time."""
    build, built = pp.pandapowerNet.create_dataframes, {}

    def copied(structure):
        if repr(structure) not in built:
            built[repr(structure)] = build(copy.deepcopy(structure))
        return copy.deepcopy(built[repr(structure)])

    with patch.object(pp.pandapowerNet, "create_dataframes", staticmethod(copied)):
        yield


@pytest.fixture
def compare(tmp_path):
    def largest_difference(net, save=pp.to_json, name="grid.json"):
        save(net, str(tmp_path / name))
        pp.runpp(net, numba=False, max_iteration=50)
        grid = load_topology(tmp_path / name)
        cells = [(table, index) for table in METERS for index in net[table].index]
        sensors = [Sensor("", f"{table}:{index}", METERS[table]) for table, index in cells]
        circuit = build_circuit(grid)
        meters = Meters(grid, circuit, sensors)
        voltage = PowerFlow(circuit, circuit.closed).solve(circuit.injection)
        ours = np.zeros(len(sensors))
        ours[meters.columns] = meters.read(voltage, meters.currents(circuit.closed) @ voltage)
        theirs = [net[f"res_{t}"][METERS[t]][net[t].index] for t in METERS if len(net[t])]
        return np.abs(ours - np.nan_to_num(np.concatenate(theirs))).max()

    return largest_difference


@pytest.mark.parametrize("name", SHIPPED)
def test_every_kind_of_network_that_pandapower_ships(name, compare, caplog):
    assert compare(SHIPPED[name]()) < 1e-4
    assert "The model of" not in caplog.text


def feeder():
    """A transformer, then two ways from bus 1 to the load at bus 3."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [380, 110, 110, 110, 110])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "160 MVA 380/110 kV")
    for ends in ((1, 2), (2, 3), (1, 3)):
        pp.create_line(net, *ends, 20, "149-AL1/24-ST1A 110.0")
    pp.create_load(net, 3, 60, 20)
    return net


def series_compensator(net, **control):
    pp.create_line(net, 4, 3, 20, "149-AL1/24-ST1A 110.0")
    pp.create_tcsc(net, 1, 4, 1, -10, -10, 150, **control)


def fed_through_compensator(net):
    pp.create_load(net, 4, 5, 1)
    pp.create_tcsc(net, 3, 4, 1, -10, -5, 160, controllable=False)


def direct_current_link(net, far_bus, **far_control):
    pp.create_load(net, far_bus, 5, 1)
    ends = [pp.create_bus_dc(net, 150) for _ in "12"]
    pp.create_line_dc_from_parameters(net, *ends, 30, 0.05, 1)
    near = {"control_value_ac": 1.0, "control_mode_dc": "vm_pu", "control_value_dc": 1.0}
    pp.create_vsc(net, 2, ends[0], 0.1, 5, 0.15, control_mode_ac="vm_pu", **near)
    pp.create_vsc(net, far_bus, ends[1], 0.1, 5, 0.15, control_mode_dc="p_mw", **far_control)


def warm_lines(net):
    net.line[["temperature_degree_celsius", "alpha"]] = 80, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)


def leaky_transformer(net):
    net.trafo["i0_percent"] = 5.0
    pp.set_user_pf_options(net, trafo_model="pi")


ADDITIONS = {
    "tcsc that holds a flow": series_compensator,
    "fixed tcsc": lambda net: series_compensator(net, controllable=False),
    "fed through a tcsc": fed_through_compensator,
    "svc": lambda net: pp.create_svc(net, 3, 1, -10, 1.0, 145),
    "fixed svc": lambda net: pp.create_svc(net, 3, 100, -1000, 1.0, 160, controllable=False),
    "ssc": lambda net: pp.create_ssc(net, 3, 0, 5, 1.0),
    "vsc": lambda net: direct_current_link(
        net, 3, control_mode_ac="q_mvar", control_value_ac=4, control_value_dc=10
    ),
    "island behind a vsc": lambda net: direct_current_link(
        net, 4, control_mode_ac="slack", control_value_ac=1.0
    ),
    "line temperature": warm_lines,
    "transformer model": leaky_transformer,
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_compensators_converters_and_saved_options_are_followed(addition, compare, caplog):
    ADDITIONS[addition](net := feeder())
    assert compare(net) < 1e-4
    assert "The model of" not in caplog.text


def test_a_database_brings_its_options_too(compare):
    leaky_transformer(net := feeder())
    assert compare(net, pp.to_sqlite, "grid.db") < 1e-4


def test_what_is_ignored_is_named(compare, caplog, changedar, tmp_path):
    net = feeder()
    pp.create_gen(net, 2, 10, 1.03, max_q_mvar=1, min_q_mvar=-1)
    pp.set_user_pf_options(net, enforce_q_lims=True, distributed_slack=False, tolerance_mva=1e-7)
    net.load["const_z_p_percent"] = 50.0
    assert compare(net) > 0.01
    for said in (caplog.text, changedar("check", "--topology", tmp_path / "grid.json").out):
        assert "grid.json ignores its power-flow options enforce_q_lims." in said
        assert "ignores how loads depend on voltage (const_z_p_percent)." in said


def test_a_compensator_that_has_no_solution_is_named(tmp_path, caplog):
    pp.create_svc(net := feeder(), 3, 1, -10, 0.0, 145)
    pp.to_json(net, str(tmp_path / "grid.json"))
    assert build_circuit(load_topology(tmp_path / "grid.json")).solved is not None
    assert "ignores the tables svc" in caplog.text


@pytest.mark.parametrize(("column", "value"), [("length_km", 0), ("x_ohm_per_km", np.nan)])
def test_a_line_without_impedance_is_left_out_only_if_out_of_service(
    column, value, compare, caplog, tmp_path
):
    net = feeder()
    pp.create_switch(net, 1, 0, "l")
    net.line.loc[0, [column, "in_service", "name"]] = value, False, "Planned"
    assert compare(net) < 1e-4
    assert "no length or impedance: line 0 (Planned)" in caplog.text
    net.line["in_service"] = True
    pp.to_json(net, str(tmp_path / "grid.json"))
    with pytest.raises(NoModelError, match=r"in service, but .*: line 0 \(Planned\)"):
        build_circuit(load_topology(tmp_path / "grid.json"))
