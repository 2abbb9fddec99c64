import json
import sys

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.topology
import pytest

from changedar_plugin.errors import InputError
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensors import Sensor, load_sensors
from changedar_plugin.physics.circuit import build_circuit
from changedar_plugin.physics.meters import Meters
from changedar_plugin.physics.powerflow import PowerFlow

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


@pytest.fixture(scope="module")
def net():
    """One of everything, with gaps in the indices."""
    net = pp.create_empty_network()
    for index, kv in {3: 110, 9: 10, **dict.fromkeys([10, 11, 20, 21, 22, 30, 31, 40], 20)}.items():
        pp.create_bus(net, kv, index=index, in_service=index != 40)
        pp.create_load(net, index, 0.4, 0.1)
    pp.create_ext_grid(net, 3, vm_pu=1.02)
    pp.create_gen(net, 22, 1.0, vm_pu=1.02)
    pp.create_transformer(net, 3, 10, "25 MVA 110/20 kV", index=114, tap_pos=1)
    pp.create_transformer3w(net, 3, 30, 9, "63/25/38 MVA 110/20/10 kV", index=2)
    pp.create_switch(net, 10, 11, "b")
    pp.create_switch(net, 11, 31, "b", closed=False)
    for index, ends in {5: (11, 20), 7: (11, 20), 8: (20, 21), 50: (10, 21), 51: (21, 40)}.items():
        pp.create_line(net, *ends, 2.0, CABLE, index=index, name="Süd" if index == 8 else None)
    pp.create_switch(net, 21, 50, "l", closed=False)
    pp.create_line(net, 10, 22, 2.0, CABLE, index=60, in_service=False)
    pp.create_impedance(net, 21, 22, 0.01, 0.05, 10)
    pp.runpp(net, numba=False)
    return net


@pytest.fixture
def grid(net, tmp_path):
    pp.to_json(net, str(tmp_path / "grid.json"))
    return load_topology(tmp_path / "grid.json")


def test_counts_are_of_what_is_in_service(grid):
    assert grid.counts() == {"buses": 9, "branches": 6, "islands": 2}


@pytest.mark.parametrize(
    "opened", [None, (30, 2, "t3"), (3, 2, "t3"), (10, 114, "t"), (20, 8, "l")]
)
def test_islands_are_those_of_pandapowers_own_graph(net, tmp_path, opened):
    net = pp.from_json_string(pp.to_json(net))
    if opened:
        pp.create_switch(net, *opened, closed=False)
    pp.to_json(net, str(tmp_path / "grid.json"))
    grid = load_topology(tmp_path / "grid.json")
    buses = {grid.vertex[f"bus:{bus}"]: bus for bus in net.bus.index[net.bus.in_service]}
    ours = {
        frozenset(buses[v] for v in part & set(buses))
        for part in nx.connected_components(grid.graph)
    }
    theirs = nx.connected_components(pandapower.topology.create_nxgraph(net))
    assert ours - {frozenset()} == set(map(frozenset, theirs))


def test_every_kind_of_meter_reads_what_pandapower_computes(net, grid):
    sensors = [Sensor("", f"bus:{bus}", "vm_pu") for bus in (3, 9, 11, 21, 31)]
    for key, sides in {
        "line:7": "from to",
        "line:50": "from",
        "trafo:114": "hv lv",
        "trafo3w:2": "hv mv lv",
    }.items():
        names = [
            name.format(side)
            for side in sides.split()
            for name in ("i_{}_ka", "p_{}_mw", "q_{}_mvar")
        ]
        sensors += [Sensor("", key, name) for name in names]
    circuit = build_circuit(grid)
    meters, voltage = (
        Meters(grid, circuit, sensors),
        PowerFlow(circuit, circuit.closed).solve(circuit.injection),
    )
    expected = [
        net[f"res_{grid[s.element].table}"].at[int(grid[s.element].index), s.quantity]
        for s in sensors
    ]
    readings = meters.read(voltage, meters.currents(circuit.closed) @ voltage)
    np.testing.assert_allclose(readings, np.nan_to_num(expected), atol=1e-6)


def test_elements_are_called_what_people_call_them(grid):
    labels = [grid.label(key) for key in ("line:8", "line:5", "bus:3")]
    assert labels == ["line 8 (Süd)", "line 5 (bus 11–bus 20)", "bus 3 (110 kV)"]


def test_nothing_that_a_file_names_is_imported(net, tmp_path, monkeypatch):
    (tmp_path / "marker_module.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "marker_module", "_class": "Thing", "_object": "{}"}
    content = json.loads(pp.to_json(net)) | {"_module": "marker_module"}
    bus = json.loads(content["_object"]["bus"]["_object"])
    bus["data"][0][bus["columns"].index("zone")] = thing
    content["_object"]["bus"] |= {"_module": "marker_module", "_object": json.dumps(bus)}
    content["_object"]["controller"] = thing
    (tmp_path / "grid.json").write_text(json.dumps(content))
    assert build_circuit(load_topology(tmp_path / "grid.json")).closed.any()
    assert "marker_module" not in sys.modules


def test_a_space_that_does_not_break_makes_no_second_node(tmp_path):
    (tmp_path / "g.csv").write_text("source,target\nA,Main board\nMain\xa0board,B\n", "utf-8")
    assert load_topology(tmp_path / "g.csv").counts()["islands"] == 1


def test_an_edge_list_keeps_names_as_text_and_numbers_its_rows(tmp_path):
    (tmp_path / "g.csv").write_text('source,target\n007,7\n007,7\n"a,b",NA\n')
    grid = load_topology(tmp_path / "g.csv")
    assert grid.counts() == {"buses": 4, "branches": 3, "islands": 2}
    assert (grid["edge:1"].ends, grid["edge:2"].ends) == (
        ("node:007", "node:7"),
        ("node:a,b", "node:NA"),
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"bus": ', "line 1, column 9: not valid JSON"),
        ('// north\n{"bus": 1}', "line 1, column 1: not valid JSON"),
        ('{"a": 1}', "not a pandapower network"),
        ("source,targt\na,b", 'line 1: there is no column "target"'),
        ("source,target\na,b\nc,", "line 3: the target is empty"),
    ],
)
def test_a_bad_topology_is_explained(tmp_path, content, message):
    (tmp_path / "topology").write_text(content)
    with pytest.raises(InputError, match=f"topology.*{message}"):
        load_topology(tmp_path / "topology")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("P2,line,902,i_from_ka", "is on line 902, but grid.json has line indices 5–60 with gaps"),
        ("P2,lnie,5,i_from_ka", 'Did you mean "line"'),
        ("P2,line,5,i_hv_ka", 'a line has no "hv" side'),
        ("P1,bus,9,vm_pu", "is already on line 2"),
    ],
)
def test_a_bad_sensor_map_is_explained(grid, tmp_path, row, message):
    (tmp_path / "sensors.csv").write_text(f"tag,element,index,quantity\nP1,bus,3,vm_pu\n{row}\n")
    with pytest.raises(InputError, match=f'sensors.csv line 3: tag "P.".*{message}'):
        load_sensors(tmp_path / "sensors.csv", grid)
