import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from changedar_plugin.grid.bridges import find_bridges

NODES = 9
LINKS = st.tuples(st.integers(0, NODES - 1), st.integers(0, NODES - 1), st.booleans())


@given(st.lists(LINKS, min_size=1, max_size=16), st.sets(st.integers(0, NODES - 1), min_size=1))
def test_what_lies_behind_a_link_is_what_its_loss_cuts_off(links, sources):
    def supplied(without=None):
        graph = nx.empty_graph(NODES)
        graph.add_edges_from(link[:2] for n, link in enumerate(links) if link[2] and n != without)
        return set().union(*(nx.node_connected_component(graph, node) for node in sources))

    ends, closed = np.array(links)[:, :2], np.array(links)[:, 2].astype(bool)
    bridges = find_bridges(NODES, ends, closed, np.array(sorted(sources)))
    behind = bridges.behind(np.arange(len(links)), np.arange(NODES))
    for number, row in enumerate(behind):
        assert set(np.flatnonzero(row)) & supplied() == supplied() - supplied(without=number)
