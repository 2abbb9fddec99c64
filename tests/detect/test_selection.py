"""ChangeDAR-D against brute force."""

from itertools import combinations

import numpy as np
import pytest

from changedar_plugin.detect.change import Change
from changedar_plugin.detect.selection import Selection


def select(changes, window, repetitions=10, seed=0):
    selection, final = Selection(2 * window, 2, repetitions, seed), []
    for tick, change in enumerate([*changes, *[None] * 2 * window]):
        for chosen in selection.update(tick, change):
            assert tick - chosen.tick == 2 * window
            final.append(chosen)
        assert len(selection.snapshot()["open"]) <= 2 * window
    assert not any(selection.conflict(*pair) for pair in combinations(final, 2))
    return final


def total(changes):
    return sum(change.score for change in changes)


def optimum(changes, window):
    if not changes:
        return 0
    first, *rest = changes
    free = [c for c in rest if c.tick - first.tick > 2 * window or not c.vertices & first.vertices]
    return max(optimum(rest, window), first.score + optimum(free, window))


@pytest.mark.parametrize("window", [1, 2, 3])
@pytest.mark.parametrize("seed", range(12))
def test_within_the_guarantee_of_the_best_independent_set(window, seed):
    rng = np.random.default_rng(seed)
    changes = [
        Change(tick, rng.lognormal(0, 1.5), frozenset(rng.integers(0, 4, 2).tolist()))
        for tick in range(16)
    ]
    best = optimum(changes, window)
    assert best / (4 * window + 1) <= total(select(changes, window, seed=seed)) <= best + 1e-9


def test_the_randomised_solutions_rescue_a_chain_that_defeats_the_greedy_one():
    window = 2
    changes = [Change(tick, 1 + tick / 1000, frozenset({0})) for tick in range(400)]
    guarantee = total(changes[::-5]) / (4 * window + 1)
    assert total(select(changes, window, repetitions=0)) < guarantee
    assert total(select(changes, window)) > guarantee


def test_only_rivals_in_the_solution_count_against_a_change():
    changes = [Change(tick, score, frozenset({0})) for tick, score in enumerate([5, 4, 6])]
    assert select(changes, 2, repetitions=0) == changes[2:]


def test_the_seed_fixes_the_result():
    changes = [Change(tick, 1 + tick / 1000, frozenset({0})) for tick in range(100)]
    assert select(changes, 2, seed=1) == select(changes, 2, seed=1) != select(changes, 2, seed=2)
