"""A cut-out, against the whole grid that it stands for."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy.sparse.csgraph import dijkstra

from changedar_plugin.diagnose.belief import State
from changedar_plugin.diagnose.cutout import cut_out
from changedar_plugin.diagnose.model import Model
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.physics.signatures import Signatures
from changedar_plugin.simulation.simulator import meter_some_buses


# One is meshed and has many units. The other is radial, with two infeeds that turn by 150°.
@pytest.fixture(scope="module", params=["case300", "mv_oberrhein"])
def model(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "grid.json"
    pp.to_json(getattr(pandapower.networks, request.param)(), str(path))
    model = Model(grid := load_topology(path), meter_some_buses(grid, 1, 0))
    model.latest = State(), model.voltage
    return model


@pytest.fixture(params=[20, 90, 160])
def around(request, model):
    """The distances from a node, and the cut-out around it."""
    pattern = model.circuit.pattern
    distance = dijkstra(pattern.matrix(np.ones(len(pattern.row))), indices=request.param)
    return distance, cut_out(model, State(), distance <= np.sort(distance)[30])


def test_its_power_flow_is_that_of_the_whole_grid(model, around):
    part = around[1]
    flow, meters = part.flow_in(State()), part.meters
    voltage = flow.solve(part.circuit.injection)
    assert part.circuit.size < 0.6 * model.circuit.size
    readings = meters.read(voltage, meters.currents(flow.closed) @ voltage)
    assert readings == pytest.approx(model.nominal[part.kept_meters], rel=1e-4, abs=1e-6)


def test_an_outage_in_it_moves_the_meters_as_in_the_whole_grid(model, around):
    distance, part = around
    rows = np.argsort(distance[model.circuit.ends].max(axis=1), kind="stable")[:6]
    cases = [(model.element[row],) for row in rows if model.flow.closed[row]]
    near = np.argsort(distance[model.meters.node[part.kept_meters]], kind="stable")[:60]
    whole = Signatures(model.flow, model.meters, model.voltage, part.kept_meters[near]).steps(cases)
    own = Signatures(part.flow_in(State()), part.meters, part.latest[1], near).steps(cases)
    assert (np.linalg.norm(own - whole, axis=1) < 0.05 * np.linalg.norm(whole, axis=1)).all()
