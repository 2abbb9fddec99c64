import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from changedar_plugin.report.positions import lay_out
from small_town import grid_of

RING = [(0, 1), (1, 2), (2, 3), (3, 0)]


def gaps(positions):
    return pdist(np.column_stack([positions.real, positions.imag]))


def test_geodata_are_kept():
    layout = lay_out(grid_of(RING, {0: (0, 0), 1: (90, 0), 2: (90, 60), 3: (0, 60)}))
    assert (layout.positions.tolist(), layout.guessed) == ([0, 90, 90 + 60j, 60j], 0)


def test_a_square_given_in_degrees_stays_square():
    corners = {0: (10, 59.95), 1: (10.2, 59.95), 2: (10.2, 60.05), 3: (10, 60.05)}
    positions = lay_out(grid_of(RING, corners)).positions
    assert np.ptp(positions.real) == pytest.approx(np.ptp(positions.imag))


def test_a_bus_without_geodata_stands_by_its_neighbour():
    places = {0: (0, 0), 1: (100, 0), 2: (100, 100), 3: (0, 100)}
    layout = lay_out(grid_of([*RING, (2, 4), (5, 6)], places))
    assert layout.guessed == 3
    assert np.abs(layout.positions[:4] - layout.positions[4]).argmin() == 2
    assert layout.positions[5:].real.min() > 100  # the island, clear of the rest


@pytest.mark.parametrize("places", [{0: (1, 2)}, dict.fromkeys(range(4), (0, 0))])
def test_useless_geodata_give_way_to_a_computed_layout(places):
    layout = lay_out(grid_of(RING, places))
    assert layout.guessed is None
    assert sorted(gaps(layout.positions)) == pytest.approx([1.08] * 4 + [1.53] * 2, abs=0.02)


def test_a_mesh_of_3000_buses_is_unfolded():
    mesh = nx.convert_node_labels_to_integers(nx.grid_2d_graph(50, 60))
    positions = lay_out(grid_of(list(mesh.edges))).positions
    lengths = [abs(positions[a] - positions[b]) for a, b in mesh.edges]
    assert gaps(positions).min() > 0.25 * np.median(lengths)
    assert max(lengths) < 2 * np.median(lengths)


bus_numbers = st.integers(0, 12)


@given(
    st.lists(st.tuples(bus_numbers, bus_numbers), min_size=1, max_size=20),
    st.dictionaries(bus_numbers, st.tuples(st.integers(-2, 2), st.integers(-2, 2))),
)
def test_every_bus_gets_a_place_of_its_own(pairs, places):
    positions = lay_out(grid_of(pairs, places)).positions
    assert np.isfinite(positions).all()
    assert gaps(positions).min(initial=1) > 1e-3
