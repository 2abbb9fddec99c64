"""ChangeDAR-S against brute force."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from changedar_plugin.detect import steiner
from changedar_plugin.detect.bitsave import Model
from changedar_plugin.detect.history import History
from changedar_plugin.detect.paper import PaperScorer
from changedar_plugin.detect.steiner import RegionSearch
from changedar_plugin.errors import ChangedarError


def bipartite(nodes, edges):
    links = [(nodes + number, end) for number, edge in enumerate(edges) for end in edge]
    return RegionSearch(nodes + len(edges), np.array(links))


def scorer(search, sensor_vertex, steps):
    history = History(len(steps), 20)
    for tick in range(11):
        history.add(tick, np.array(steps, dtype=float) * (tick >= 5))
    return PaperScorer(history, search, np.array(sensor_vertex), 5, Model(), variance=0.5)


@pytest.mark.parametrize("seed", range(40))
def test_within_a_factor_of_two_of_the_best_connected_set(seed):
    rng = np.random.default_rng(seed)
    search = bipartite(5, list(nx.gnm_random_graph(5, 3 + seed % 3, seed).edges))
    graph = nx.empty_graph(search.vertices)
    graph.add_edges_from(search.links.tolist())
    metered = np.flatnonzero(rng.random(search.vertices) < 0.8)
    paper = scorer(search, metered, 4.5 * rng.standard_normal(len(metered)))
    weights, change = paper.weights(5), paper.score(5)
    sets = (s for size in range(search.vertices) for s in combinations(graph, size + 1))
    best = max(weights[list(s)].sum() for s in sets if nx.is_connected(graph.subgraph(s)))
    if best <= 0:
        assert change is None
        return
    link_cost = 32 + np.log2(search.vertices)
    constant = (weights + link_cost).sum() - link_cost  # equation (7) is this less the score
    assert nx.is_connected(graph.subgraph(change.vertices))
    assert change.score == pytest.approx(weights[list(change.vertices)].sum())
    assert constant - best - 1e-9 <= constant - change.score <= 2 * (constant - best) + 1e-9


def test_the_score_is_equation_six():
    # A step of 10 removes 5·6/11·100 of squared error; the unmetered edge costs only its name.
    change = scorer(bipartite(2, [(0, 1)]), [0, 1], [10, 10]).score(5)
    assert change.vertices == {0, 1, 2}
    assert change.score == pytest.approx(2 * (3000 / 11 - 32) - 3 * np.log2(3))


def test_a_quiet_sensor_does_not_hide_the_others_on_its_element():
    change = scorer(bipartite(2, [(0, 1)]), [2, 2, 2], [10, 0, 10]).score(5)
    assert change.vertices == {2}
    assert change.score == pytest.approx(2 * (3000 / 11 - 32) - np.log2(3))


def test_the_best_island_wins():
    search = bipartite(5, [(0, 1), (2, 3)])
    assert scorer(search, [0, 2, 3, 4], [12, 10, 10, 11]).score(5).vertices == {2, 3, 6}
    assert scorer(search, [0, 2, 3, 4], [12, 10, 10, 20]).score(5).vertices == {4}


def test_a_solver_that_gives_wrong_vertices_is_refused(monkeypatch):
    monkeypatch.setattr(steiner, "pcst_fast", lambda *_: (np.zeros(3, int), np.zeros(2, int)))
    steiner.check_solver.cache_clear()
    with pytest.raises(ChangedarError, match="pcst-fast2"):
        bipartite(2, [(0, 1)])


@pytest.mark.parametrize("seed", range(10))
def test_solving_around_the_candidates_is_exact_on_a_tree(seed):
    rng = np.random.default_rng(seed)
    parents = [rng.integers(max(child - 4, 0), child) for child in range(1, 600)]
    search = RegionSearch(600, np.column_stack([np.arange(1, 600), parents]))
    weights = np.where(rng.random(600) < 0.05, rng.exponential(25, 600), -rng.uniform(0, 9, 600))
    best_below = weights.copy()
    for child in range(599, 0, -1):
        best_below[parents[child - 1]] += max(best_below[child], 0)
    assert weights[search.best(weights, 9.0)].sum() == pytest.approx(best_below.max())
