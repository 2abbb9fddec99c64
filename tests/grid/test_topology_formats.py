"""Every topology format gives the same elements and the same power flow."""

import json
import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs
from scipy.io import savemat
from test_topology import net  # noqa: F401 - a fixture

from changedar_plugin.errors import InputError
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.physics.circuit import build_circuit
from changedar_plugin.physics.powerflow import PowerFlow

BUS = [
    [10, 3, 0, 0, 0, 0, 1, 1, 5, 220],
    [20, 2, 20, 5, 0, 0, 1, 1, 0, 220],
    [35, 1, 60, 20, 2, 9, 1, 1, 0, 110],
    [40, 1, -10, 4, 0, 0, 1, 1, 0, 110],
]
GEN = [
    [10, 0, 0, 99, -99, 1.03, 100, 1],
    [20, 500, 0, 99, -99, 0.9, 100, 0],
    [20, 30, 0, 99, -99, 1.01, 100, 1],
    [40, 5, 2, 99, -99, 1, 100, 1],
]
BRANCH = [
    [10, 20, 0.01, 0.08, 0.1, 200, 0, 0, 0, 0, 1],
    [20, 35, 0.002, 0.1, 0, 150, 0, 0, 0.97, 0, 1],
    [40, 10, 0.003, 0.12, 0.02, 0, 0, 0, 1.04, -4, 1],  # tapped on its low-voltage side
    [35, 40, 0.02, 0.1, 0.01, 0, 0, 0, 0, 0, 1],
    [35, 40, 0.02, 0.1, 0.01, 0, 0, 0, 0, 0, 0],
]
NAMES = ["O'Hara 50%", "B", "C", "D"]


def matrix(rows):
    return "[ % in MW\n" + "".join("\t".join(map(str, row)) + ";\n" for row in rows) + "]"


CASE = f"""\
function mpc = small
%{{
mpc.baseMVA = 1;
%}}
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = {matrix(BUS)};
mpc.gen = {matrix(GEN).replace("1.03", "... continued" + chr(10) + "1.03,")};
mpc.branch = {matrix(BRANCH)};
mpc.bus_name = {{'O''Hara 50%'; 'B'; 'C'; 'D'}};
"""


def voltages(grid):
    circuit = build_circuit(grid)
    solved = PowerFlow(circuit, circuit.closed).solve(circuit.injection)
    return {bus: solved[node] for bus, node in circuit.node.items() if grid[bus].in_service}


def to_excel(network, path):
    """What `pandapower.to_excel` does, with the Excel library that is installed."""
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, table in to_dict_of_dfs(network, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)


@pytest.mark.parametrize(("name", "export"), [("g.xlsx", to_excel), ("g.db", pp.to_sqlite)])
def test_an_export_is_the_same_grid_as_the_json(net, tmp_path, name, export):  # noqa: F811
    drawn = pp.from_json_string(pp.to_json(net))
    drawn.bus.loc[3, ["name", "geo"]] = "007", '{"type": "Point", "coordinates": [7.5, 48.25]}'
    pp.to_json(drawn, str(tmp_path / "g.json"))
    export(drawn, str(tmp_path / name))
    expected, grid = load_topology(tmp_path / "g.json"), load_topology(tmp_path / name)
    assert grid.elements == expected.elements
    assert (grid["bus:3"].name, grid["bus:3"].position) == ("007", (7.5, 48.25))
    assert voltages(grid) == pytest.approx(voltages(expected), abs=1e-9, nan_ok=True)


def test_coordinates_come_from_version_2s_own_table_too(net, tmp_path):  # noqa: F811
    content = json.loads(pp.to_json(net))
    places = {"columns": ["x", "y", "coords"], "index": [9, 3], "data": [[1, 2, None], [None] * 3]}
    content["_object"]["bus_geodata"] = {"_class": "DataFrame", "_object": json.dumps(places)}
    (tmp_path / "g.json").write_text(json.dumps(content))
    grid = load_topology(tmp_path / "g.json")
    assert (grid["bus:9"].position, grid["bus:3"].position) == ((1, 2), None)


def test_a_view_in_a_database_is_not_run(net, tmp_path):  # noqa: F811
    pp.to_sqlite(net, str(tmp_path / "g.db"))
    with closing(sqlite3.connect(tmp_path / "g.db")) as database:
        database.execute("CREATE VIEW fails AS SELECT abs(-9223372036854775808)")
    assert load_topology(tmp_path / "g.db").counts()["buses"] == 9


@pytest.mark.parametrize("name", ["case.m", "case.mat"])
def test_a_matpower_case_keeps_its_numbers_and_obeys_its_own_equations(tmp_path, name):
    (tmp_path / "case.m").write_text(CASE)
    fields = {"bus": BUS, "gen": GEN, "branch": BRANCH, "bus_name": np.array(NAMES, object)}
    savemat(tmp_path / "case.mat", {"mpc": {"baseMVA": 100} | fields}, do_compression=True)
    grid = load_topology(tmp_path / name)
    assert grid.counts() == {"buses": 4, "branches": 4, "islands": 1}
    assert (grid["bus:10"].name, grid["line:4"].ends) == (NAMES[0], ("bus:35", "bus:40"))
    assert grid["trafo:3"].ends == ("bus:10", "bus:40")

    voltage = {int(bus[4:]): value for bus, value in voltages(grid).items()}
    current = {row[0]: complex(*row[4:6]) / 100 * voltage[row[0]] for row in BUS}
    for start, end, r, x, b, _, _, _, tap, shift, closed in BRANCH:
        ratio = (tap or 1) * np.exp(1j * np.radians(shift))
        behind = voltage[start] / ratio
        through = (behind - voltage[end]) / complex(r, x)
        current[start] += closed * (through + 0.5j * b * behind) / ratio.conjugate()
        current[end] += closed * (0.5j * b * voltage[end] - through)
    power = {bus: 100 * voltage[bus] * current[bus].conjugate() for bus in voltage}
    assert [power[20].real, power[35], power[40]] == pytest.approx([10, -60 - 20j, 15 - 2j], 1e-5)
    assert [voltage[10], abs(voltage[20])] == pytest.approx([1.03 * np.exp(5j * np.pi / 180), 1.01])


def test_a_wrong_type_in_a_mat_file_never_reaches_scipy(tmp_path):
    savemat(path := tmp_path / "case.mat", {"mpc": {"baseMVA": 100.0}})
    content = path.read_bytes()
    path.write_bytes(content[:-16] + b"\xff" + content[-15:])
    with pytest.raises(InputError, match="data of an unknown type"):
        load_topology(path)


def test_a_case_without_base_voltages_claims_none(tmp_path, caplog):
    (tmp_path / "case.m").write_text(CASE.replace("220;", "0;").replace("110;", "0;"))
    grid = load_topology(tmp_path / "case.m")
    assert (grid["bus:10"].nominal_kv, abs(voltages(grid)["bus:20"])) == (None, pytest.approx(1.01))
    assert "no baseKV for 4 buses" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CASE + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;", "line 27: .*never run"),
        (CASE.replace("];\nmpc.gen", "] / 2;\nmpc.gen"), "line 6: the bus data is computed"),
        (CASE.replace("\t60\t", "\t"), "line 9: 9 numbers, where the rows above have 10"),
        (CASE.replace("20\t35", "20\t36"), "row 2 of mpc.branch is on bus 36"),
        (CASE.replace("mpc.gen", "mpc.units"), "it has no mpc.gen"),
        *(
            (pickle.dumps({"bus": 1}, protocol), "a pickle.* can run any code")
            for protocol in (0, 2, 5)
        ),
        (b"SQLite format 3\0" + bytes(200), "SQLite database cannot be read"),
        (b"PK\3\4" + bytes(200), "workbook is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(200), "old or password-protected Excel file"),
    ],
    ids=range(11),
)
def test_what_cannot_be_read_safely_is_refused_with_the_reason(tmp_path, content, message):
    (tmp_path / "grid").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError, match=message):
        load_topology(tmp_path / "grid")
