"""The short cuts of the model, against the long way round."""

from itertools import combinations

import numpy as np
import pytest

from changedar_plugin.diagnose.belief import State
from changedar_plugin.diagnose.model import Model
from changedar_plugin.physics.signatures import Signatures
from changedar_plugin.simulation.simulator import meter_some_buses


@pytest.fixture(scope="module")
def model(example):
    return Model(example, meter_some_buses(example, 1, 0))


@pytest.mark.parametrize("opened", [(), ("line:9",), ("line:0",)])
def test_what_one_or_two_branches_cut_off(model, opened):
    flow = model.flow_in(State(frozenset(opened)))
    rows, cuts = np.flatnonzero(flow.closed).tolist(), 0
    for case in [*combinations(rows, 1), *combinations(rows, 2)]:
        closed = flow.closed & ~np.isin(np.arange(len(flow.closed)), case)
        dark = np.flatnonzero(flow.supplied & ~flow.circuit.supplied(closed))
        assert flow.cut_off(list(case)).tolist() == dark.tolist()
        cuts += bool(len(dark))
    assert cuts > 10


@pytest.mark.parametrize("line", ["line:1", "line:7", "line:18"])
def test_a_signature_is_the_power_flow_without_the_line(model, line):
    signatures = Signatures(model.flow, model.meters, model.voltage)
    flow = model.flow_in(State(frozenset([line])))
    after = Signatures(flow, model.meters, flow.solve(model.circuit.injection))
    true = after.phasors - signatures.phasors
    exact, rough = (
        np.linalg.norm(signatures.openings([(line,)], roughly).shift[0] - true)
        for roughly in (False, True)
    )
    assert exact < 0.002 * np.linalg.norm(true) and exact < rough < 0.1 * np.linalg.norm(true)


def test_cases_of_any_size_are_worked_out_together(model):
    cases = [("line:1", "line:18"), ("line:7",), (), ("line:1", "line:7", "line:20")]
    signatures = Signatures(model.flow, model.meters, model.voltage)
    for case, shift in zip(cases, signatures.openings(cases).shift, strict=True):
        flow = model.flow_in(State(frozenset(case)))
        after = Signatures(flow, model.meters, flow.solve(model.circuit.injection))
        true = after.phasors - signatures.phasors
        assert np.linalg.norm(shift - true) < 0.01 * np.linalg.norm(true) + 1e-6
