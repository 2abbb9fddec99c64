"""Each paper's algorithm against what the paper proves or shows."""

import math
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import poisson

from changedar_plugin.audit.algorithms.birdnest import bird, nest
from changedar_plugin.audit.algorithms.bnb import Forest, change_scores
from changedar_plugin.audit.algorithms.fraudar import PriorityTree, column_weights, densest_block
from changedar_plugin.audit.algorithms.telltail import Tail, TellTail, masses, sampled_masses

seeds = st.integers(0, 10**6)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@given(seeds)
def test_the_priority_tree_always_knows_the_least(seed):
    rng = np.random.default_rng(seed)
    values = rng.random(rng.integers(1, 20))
    tree = PriorityTree(values)
    for leaf in rng.integers(len(values), size=20):
        tree.add(leaf, amount := rng.normal())
        values[leaf] += amount
        assert tree.least() == (values.argmin(), values.min())


@given(seeds)
def test_fraudar_reaches_half_of_the_optimum(seed):
    rng = np.random.default_rng(seed)
    weights = (rng.random((5, 6)) < rng.uniform(0.2, 0.7)) * rng.uniform(0.1, 2, (5, 6))
    priors = rng.random(11) * (seed % 2)

    def density(chosen):
        within = ((chosen[:, :5] @ weights) * chosen[:, 5:]).sum(axis=1)
        return (within + chosen @ priors) / chosen.sum(axis=1)

    optimum = density(np.array(list(product((0, 1), repeat=11))[1:])).max()
    block = densest_block(sparse.csr_array(weights), priors)
    found = np.isin(np.arange(11), [*block.rows, *(block.columns + 5)])
    assert density(found[None])[0] == pytest.approx(block.density)
    assert optimum / 2 <= block.density <= optimum + 1e-9


@pytest.mark.parametrize("camouflage", ["none", "random", "popular", "hijacked"])
def test_camouflage_does_not_hide_a_block_from_fraudar(rng, camouflage):
    popularity = 0.25 / np.arange(1, 381) ** 0.7
    edges = np.zeros((400, 400), bool)
    edges[20:, 20:] = rng.random((380, 380)) < popularity
    edges[:20, :20] = rng.random((20, 20)) < 0.7
    shares = {"none": 0, "random": 14 / 380, "hijacked": popularity}
    edges[:20, 20:] = rng.random((20, 380)) < shares.get(camouflage, 3 * popularity)
    weights = edges * column_weights(edges.sum(axis=0))
    block = densest_block(sparse.csr_array(weights))
    assert block.density >= weights[:20, :20].sum() / 40 - 1e-9
    assert set(block.rows) == set(range(20))
    assert set(range(20)) <= set(block.columns) and len(block.columns) <= 25


@pytest.mark.parametrize("adjusted", [False, True])
def test_the_tail_from_few_subgraphs_foretells_that_of_many(rng, adjusted):
    graph = nx.to_numpy_array(nx.powerlaw_cluster_graph(200, 4, 0.8, seed=1))
    weights = np.triu(rng.uniform(0.5, 1.5, graph.shape))
    graph *= weights + weights.T
    tail = Tail.fitted(sampled_masses(graph, 14, 2_000, rng, adjusted))
    many = sampled_masses(graph, 14, 30_000, rng, adjusted)
    for share in (0.03, 0.01, 0.002):
        assert share / 2 < tail.chance(np.quantile(many, 1 - share)) < share * 2
    if not adjusted:  # as a graph without clusters would have it
        assert poisson.sf(np.quantile(many, 0.998), many.mean()) < 0.002 / 5


def test_telltail_finds_the_clique_where_average_degree_takes_the_whole_graph(rng):
    graph = nx.to_numpy_array(nx.gnp_random_graph(50, 0.2, seed=2))
    graph[:10, :10] = 1 - np.eye(10)
    assert graph.sum() / 50 > graph[:10, :10].sum() / 10
    found = TellTail(graph).search(rng, repetitions=30)
    assert set(range(10)) <= set(found) and len(found) <= 11


def test_pruning_leaves_the_best_subset(rng):
    graph = nx.to_numpy_array(nx.gnp_random_graph(12, 0.25, seed=3))
    graph[:5, :5] = 1 - np.eye(5)
    measure = TellTail(graph)
    subsets = (np.isin(range(12), s) for size in range(1, 7) for s in combinations(range(12), size))
    best = max(subsets, key=measure.score)
    assert set(measure.search(rng, repetitions=30)) == set(np.flatnonzero(best))
    degrees = graph.sum(axis=0)
    expected = graph[best][:, best].sum() / 2 - degrees[best].sum() ** 2 / (2 * degrees.sum())
    assert masses(graph, best, adjusted=True) == pytest.approx(expected)


def histograms(rng, concentration, members, counts=60):
    return rng.multinomial(counts, rng.dirichlet(concentration, members)).astype(float)


def test_bird_recovers_planted_clusters_and_their_number(rng):
    planted = np.array([[24, 3, 3, 1], [2, 3, 20, 4], [2, 16, 2, 12]])
    sizes = 150, 100, 50
    views = [
        np.vstack([histograms(rng, own[::order], n) for own, n in zip(planted, sizes, strict=True)])
        for order in (1, -1)
    ]
    mixture = bird(views, rng)
    order = np.argsort(-mixture.shares)
    assert np.array_equal(mixture.cluster, np.repeat(order, sizes))
    found, totals = mixture.concentrations[0][order], planted.sum(axis=1, keepdims=True)
    assert found / found.sum(axis=1, keepdims=True) == pytest.approx(planted / totals, abs=0.03)
    assert found.sum(axis=1, keepdims=True) == pytest.approx(totals, rel=0.6)
    assert len(bird([view[:150] for view in views], rng).shares) == 1


def test_nest_suspects_many_odd_counts_more_than_a_few_or_than_a_slight_difference(rng):
    few, many, slight = [0, 0, 0, 0, 4], [0, 0, 0, 0, 50], [45, 25, 30, 65, 135]
    counts = np.vstack([few, many, slight, histograms(rng, [4, 2, 3, 6, 12], 300, 30)])
    surprise = nest([counts], bird([counts], rng, smallest=5), rng)
    assert surprise.argmax() == 1
    assert surprise[2] < np.median(surprise) and surprise[0] < surprise[1] - 3


@given(seeds)
def test_the_running_change_score_is_the_definition(seed):
    rng, window = np.random.default_rng(seed), 3
    points = rng.normal(size=(12, 2)).round(1)
    forest = Forest.grown(points, rng, trees=3, depth=4)
    paths, scores = forest.paths(points), change_scores(forest, points, window)
    for tick in range(window, len(points) - window + 1):
        left, right = paths[tick - window : tick], paths[tick : tick + window]
        depths = [
            next((d + 1 for d in range(4) if not set(left[:, t, d]) & set(right[:, t, d])), 5)
            for t in range(3)
        ]
        assert scores[tick] == pytest.approx(5 - np.mean(depths))


@pytest.mark.parametrize(
    ("change", "online"), [*product(["mean", "variance"], [False, True]), ("correlation", False)]
)
def test_bnb_dates_a_change_of(rng, change, online):
    points, after = rng.normal(size=(500, 2)), slice(350, None)
    if change == "mean":
        points[after] += 3
    elif change == "variance":
        points[after] *= 0.05
    else:
        points[:, 1] = points[:, 0] * np.where(np.arange(500) < 350, 1, -1) + 0.02 * points[:, 1]
    scores = change_scores(Forest.grown(points[:250] if online else points, rng), points, 15)
    first = 265 * online  # the trees part the points that they were grown on
    assert abs(first + np.nanargmax(scores[first:]) - 350) <= 3


def test_without_a_change_separation_is_as_rare_as_bnb_proves(rng):
    window, points = 3, rng.normal(size=(3_000, 1))
    scores = change_scores(Forest.grown(points, rng, trees=1, depth=2), points, window)
    share = np.mean(scores[window : 1 - window] >= 2)  # parted by one cut, into two parts
    assert 0 < share <= 2**2 / math.comb(2 * window, window)
