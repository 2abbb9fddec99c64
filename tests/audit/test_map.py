"""Mistakes are written into a map that is right, and exactly those must be found."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from audited import history, told

from changedar_plugin.audit.map.review import review_map
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.network import Element, Grid
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.simulation.simulator import Plan, branch_meters, simulate, voltage_meter

PLAN = Plan(ticks=288, outages=1, load_noise=0.03)


class Site:
    def __init__(self, grid, truth, quantities):
        buses = [element.key for element in grid.elements if not element.ends]
        sensors = [*map(voltage_meter, buses), *branch_meters(grid, buses, quantities)]
        self.grid, self.sensors = grid, sensors
        self.values = simulate(truth, self.sensors, PLAN).values
        self.column = {one.tag: column for column, one in enumerate(self.sensors)}

    def review(self, times=(), swapped=(), without=()):
        values = self.values.copy()
        for tag, factor in dict(times).items():
            values[:, self.column[tag]] *= factor
        pair = [self.column[tag] for tag in swapped]
        values[:, pair] = values[:, pair[::-1]]
        kept = [column for tag, column in self.column.items() if tag not in without]
        sensors = [self.sensors[column] for column in kept]
        return review_map(history(self.grid, sensors, values[:, kept]))


@pytest.fixture(scope="module")
def currents(example):
    return Site(example, example, ["i_{}_ka"])


@pytest.fixture(scope="module")
def line_out(example):
    """The model has line 2 in service."""
    elements = [replace(e, closed_ends=()) if e.key == "line:2" else e for e in example.elements]
    return Site(example, Grid("truth", elements, example.tables), ["i_{}_ka"])


def test_a_right_map_has_no_findings_and_says_how_much_was_checked(currents):
    review = currents.review()
    assert review.findings == []
    sensors = len(currents.sensors)
    assert f"Map: {sensors} of {sensors} sensors against each other" in review.scope


def test_ratios_units_and_a_swap_are_found_together_each_with_its_mend(currents):
    ratios = {"line2.i_from_ka": 2, "line9.i_to_ka": 1e3, "line12.i_to_ka": 1e-3, "bus5.vm_pu": 1.1}
    review = currents.review(ratios, swapped=["line0.i_to_ka", "line6.i_from_ka"])
    assert told(review) == [
        ("wrong_place", "line0.i_to_ka", "line6.i_from_ka"),
        *(("wrong_ratio", tag) for tag in sorted(ratios)),
    ]
    mends = {tag: cells for one in review.findings for tag, cells in one.mends.items()}
    assert {tag: mends[tag]["scale"] * ratio for tag, ratio in ratios.items()} == pytest.approx(
        dict.fromkeys(ratios, 1), rel=1e-4
    )
    assert mends["line0.i_to_ka"] == {"element": "line", "index": "6", "quantity": "i_from_ka"}


def test_a_tag_on_the_wrong_line_is_sent_to_the_unmetered_end_that_it_follows(currents):
    review = currents.review(
        swapped=["line0.i_to_ka", "line12.i_to_ka"], without=["line12.i_to_ka"]
    )
    (finding,) = review.findings
    assert (finding.kind, finding.tags[0]) == ("wrong_place", "line0.i_to_ka")
    assert "map line0.i_to_ka to line:12 as i_to_ka" in finding.action


def test_a_unit_that_is_wrong_for_all_is_one_finding(currents):
    flows = [one.tag for one in currents.sensors if one.kind == "current"]
    review = currents.review(dict.fromkeys(flows, 1000) | {"bus3.vm_pu": 110})
    assert told(review) == [("wrong_ratio", "bus3.vm_pu"), ("wrong_ratio", *sorted(flows))]
    assert {one.action for one in review.findings} == {
        f'Set the unit to "{u}".' for u in ("A", "kV")
    }


def test_a_reversed_sign_is_found_among_powers(example):
    review = Site(example, example, ["p_{}_mw", "q_{}_mvar"]).review({"line2.p_to_mw": -1})
    assert [one.mends for one in review.findings] == [{"line2.p_to_mw": {"scale": -1}}]


def test_a_dead_meter_on_a_live_line_is_neither_a_ratio_nor_an_outage(currents):
    noise = 1e-4 * np.random.default_rng(0).random(PLAN.ticks)
    review = currents.review({"line2.i_to_ka": noise})
    assert told(review) == [("wrong_place", "line2.i_from_ka", "line2.i_to_ka")]


@pytest.mark.parametrize("is_metered", [True, False])
def test_a_line_that_is_out_is_named(line_out, is_metered):
    without = () if is_metered else ["line2.i_from_ka", "line2.i_to_ka"]
    (finding,) = line_out.review(without=without).findings
    assert (finding.kind, finding.elements[0]) == ("out_of_service", "line:2")
    assert bool(finding.tags) == is_metered


def junctions(change):
    """A and B feed X, which feeds Y, which feeds C, D and E. X and Y have no load."""
    pairs = ["AX", "BX", "XY", "YC", "YD", "EY", "DE"]
    nodes = [Element(f"node:{name}") for name in "ABCDEXY"]
    ends = [tuple(f"node:{name}" for name in pair) for pair in pairs]
    edges = [Element(f"edge:{n}", ends=own, closed_ends=own) for n, own in enumerate(ends)]
    rng = np.random.default_rng(1)
    a, c, d, e, tie = (rng.normal(size=(288, 5)).cumsum(axis=0) / 2 + [50, 30, 45, 70, 20]).T
    flows = dict(zip(pairs, [a, c + d + e - a, c + d + e, c, d, -e, tie], strict=True))
    values = np.column_stack(list((flows | change(flows)).values()))
    sensors = [Sensor(pair, f"edge:{n}", "active_power") for n, pair in enumerate(pairs)]
    values += 0.02 * rng.normal(size=values.shape)
    return review_map(history(Grid("grid.csv", nodes + edges), sensors, values))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda f: {}, []),
        (lambda f: {"EY": -f["EY"]}, [("wrong_ratio", "EY")]),
        (lambda f: {"XY": f["XY"] / 2}, [("wrong_ratio", "XY")]),
        (lambda f: {"AX": f["YC"], "YC": f["AX"]}, [("wrong_place", "AX", "YC")]),
        (lambda f: {"DE": 0 * f["DE"]}, [("out_of_service", "DE")]),
        # A load at X, which no mend closes.
        (lambda f: {"AX": f["AX"] + f["DE"]}, []),
    ],
)
def test_an_edge_list_is_judged_by_kirchhoff_alone(change, expected):
    assert told(junctions(change)) == expected


def test_where_either_of_two_meters_may_be_wrong_both_are_named():
    ends = "node:A", "node:B"
    grid = Grid("grid.csv", [*map(Element, ends), Element("edge:0", ends=ends, closed_ends=ends)])
    sensors = [Sensor(side, "edge:0", f"p_{side}_mw") for side in ("from", "to")]
    flow = 50 + np.random.default_rng(0).normal(size=288).cumsum()
    (finding,) = review_map(history(grid, sensors, np.outer(flow, [1, -2]))).findings
    assert "scale of from to 2;" in finding.action and "scale of to to 0.5" in finding.action
    assert finding.mends == {}


def test_branches_in_series_that_carry_nothing_are_one_finding(tmp_path, example_path):
    net = pp.from_json(str(example_path))
    joint, far = pp.create_bus(net, 110), net.line.to_bus[2]
    net.line.loc[2, "to_bus"] = joint
    rest = pp.create_line_from_parameters(net, joint, far, 1, 0.1, 0.4, 0, 0.6)
    net.line.loc[2, "c_nf_per_km"] = 0
    pp.to_json(net, str(tmp_path / "grid.json"))
    grid = load_topology(tmp_path / "grid.json")
    elements = [replace(e, closed_ends=()) if e.key == "line:2" else e for e in grid.elements]
    (finding,) = Site(grid, Grid("truth", elements, grid.tables), ["i_{}_ka"]).review().findings
    assert (finding.kind, {*finding.elements}) == ("out_of_service", {"line:2", f"line:{rest}"})
