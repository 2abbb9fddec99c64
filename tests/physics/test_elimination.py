"""The elimination on blocks, against dense algebra."""

import numpy as np
import pytest

from changedar_plugin.physics.sparsity import DivergedError, Pattern

NODES = 40


def system(size, seed):
    """On a random graph with parallel links, islands and lone nodes."""
    rng = np.random.default_rng(seed)
    pattern = Pattern(NODES, rng.integers(NODES - 3, size=(45, 2)))
    blocks = rng.standard_normal((len(pattern.row), size, size))
    # Large off the diagonal of each block, so that rows must be exchanged.
    blocks[pattern.diagonal] = 20 * np.eye(size)[::-1]
    dense = np.zeros((NODES, size, NODES, size))
    dense[pattern.row, :, pattern.column] = blocks
    return pattern, blocks, dense.reshape(NODES * size, -1), rng


@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_whole_and_partial_solutions_are_those_of_the_dense_matrix(size, seed):
    pattern, blocks, dense, rng = system(size, seed)
    factors, right = pattern.factorise(blocks), rng.standard_normal((NODES * size, 5))
    assert dense @ factors.solve(right) == pytest.approx(right)
    assert dense @ factors.solve(right[:, 0]) == pytest.approx(right[:, 0])

    inverse = np.linalg.inv(dense).reshape(NODES, size, NODES, size)
    rows, columns = rng.integers(NODES, size=6), rng.choice(NODES, 4, replace=False)
    assert factors.inverse(rows, columns) == pytest.approx(inverse[rows][:, :, columns])
    right = rng.standard_normal((4, size, 3))
    expected = np.einsum("sitj,sic->tjc", inverse[columns][:, :, rows], right)
    assert factors.between(columns, right, rows, transposed=True) == pytest.approx(expected)


def test_a_singular_system_is_refused():
    pattern, blocks, *_ = system(2, 0)
    blocks[pattern.row == 5] = 0
    with pytest.raises(DivergedError):
        pattern.factorise(blocks)


def test_a_long_feeder_is_solved_exactly():
    """The order is found on numbers, which must not dwindle to nothing along it."""
    nodes = np.arange(5_000)
    pattern = Pattern(len(nodes), np.column_stack([nodes, np.roll(nodes, 1)]))
    weights = np.where(pattern.row == pattern.column, 2.001, -1.0)
    solved = pattern.factorise(weights[:, None, None] * np.eye(2)).solve(np.ones(2 * len(nodes)))
    assert solved == pytest.approx(1_000)
