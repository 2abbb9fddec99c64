"""Additive GraphScan and the Dynamic Subset Scan, against the paper and against brute force."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest

from changedar_plugin.trace.departures import binary_evidence
from changedar_plugin.trace.dynamic_scan import Consistency, DynamicScan
from changedar_plugin.trace.graphscan import graph_scan


def links_of(graph):
    return np.array(graph.edges).reshape(-1, 2)


def members(flags):
    return np.flatnonzero(flags).tolist()


def test_three_vertices_are_joined_at_a_point_on_no_shortest_path():
    graph = nx.Graph()
    for path in ([0, 1, 2, 3, 4], [4, 7, 8, 9], [1, 6, 3], [6, 8]):
        nx.add_path(graph, path)
    weights = np.array([5, -1, -2, -1, 5, -9, -3, -3, -1, 5.0])
    assert members(graph_scan(links_of(graph), weights)) == [0, 1, 3, 4, 6, 8, 9]


def test_branches_pay_together_for_a_stem_that_none_would_alone():
    weights = np.array([-5, 3, 3, 3, 3.0])
    assert graph_scan(links_of(nx.star_graph(4)), weights).all()


def test_the_set_is_connected_and_nearly_the_best():
    rng, shares = np.random.default_rng(0), []
    for seed in range(12):
        graph = nx.gnm_random_graph(10, 12, seed)  # often in several islands
        subsets = (list(some) for size in range(1, 11) for some in combinations(graph, size))
        connected = [some for some in subsets if nx.is_connected(graph.subgraph(some))]
        for weights in rng.normal(0, 2, (8, 10)):
            found = members(graph_scan(links_of(graph), weights))
            assert found in connected
            shares.append(weights[found].sum() / max(weights[some].sum() for some in connected))
    assert np.mean(shares) > 0.99


def test_a_place_can_be_asked_for_and_nothing_is_found_in_nothing():
    links, weights = links_of(nx.path_graph(4)), np.array([9, -20, -1, 2.0])
    assert members(graph_scan(links, weights, np.arange(4) >= 2)) == [3]
    assert members(graph_scan(links, weights, np.arange(4) == 1)) == []
    assert members(graph_scan(links, -np.abs(weights))) == []
    assert members(graph_scan(links[:0], weights)) == [0]


def test_a_vertex_adds_to_the_score_what_the_papers_equation_10_says():
    graph, rng, prior = nx.lollipop_graph(3, 3), np.random.default_rng(1), Consistency()
    evidence, regions = rng.normal(size=(3, 6)), rng.random((3, 6)) < 0.5
    scan, degree = DynamicScan(links_of(graph), evidence), graph.degree
    for i in graph:
        expected = evidence[1, i] + prior.own * (regions[[0, 2], i].sum() - 1)
        for j in graph[i]:
            expected += prior.neighbours * (
                (regions[0, j] - 0.5) / degree[i] + (regions[2, j] - 0.5) / degree[j]
            )
        inside, outside = regions.copy(), regions.copy()
        inside[1, i], outside[1, i] = True, False
        assert scan.score(inside) - scan.score(outside) == pytest.approx(expected)


def test_where_connectivity_is_free_the_scan_is_exact():
    links, rng = links_of(nx.complete_graph(3)), np.random.default_rng(2)
    everything = np.array(list(product([False, True], repeat=9))).reshape(-1, 3, 3)
    for _ in range(4):
        scan = DynamicScan(links, rng.normal(2, 3, (3, 3)))
        assert scan.score(scan.regions()) == pytest.approx(max(map(scan.score, everything)))


def test_a_noisy_plume_is_followed_better_than_tick_by_tick():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9))
    hops = nx.single_source_shortest_path_length(graph, 30)
    truth = np.array([[2 * hops[v] <= tick - 4 for v in graph] for tick in range(14)])
    triggers = np.random.default_rng(3).random(truth.shape) < np.where(truth, 0.9, 0.1)
    evidence, links = binary_evidence(triggers.astype(float), 0.9, 0.1), links_of(graph)
    dynamic = DynamicScan(links, evidence).regions()
    alone = np.array([graph_scan(links, weights) for weights in evidence])
    assert (dynamic != truth).sum() < (alone != truth).sum() / 2
    assert all(nx.is_connected(graph.subgraph(members(r))) for r in dynamic if r.any())


def test_an_anchor_keeps_the_scan_from_a_stronger_change_elsewhere():
    evidence = np.full((8, 12), -2.3)
    evidence[1:, 8:], evidence[4:, :2] = 5, 3
    scan = DynamicScan(links_of(nx.path_graph(12)), evidence)
    assert members(scan.regions()[-1]) == [8, 9, 10, 11]
    assert [members(region) for region in scan.regions((5, 0))] == [[]] * 4 + [[0, 1]] * 4
