"""The compiled statistics, against plain NumPy."""

import warnings

import numpy as np
import pytest

from changedar_plugin.detect.common_motion import Patterns
from changedar_plugin.detect.levels import quantile, size_quantile
from changedar_plugin.detect.moves import moves_of


def gappy(rows, columns):
    """With ties, zeros, and columns from full to empty."""
    rng = np.random.default_rng(rows)
    values = np.round(rng.standard_normal((rows, columns)), 1)
    return np.where(rng.random(values.shape) < np.linspace(0, 1, columns), np.nan, values)


@pytest.mark.parametrize("shape", [(1, 5), (6, 300), (30, 40), (101, 7), (360, 300)])
def test_quantiles_are_those_of_the_values_that_were_read(shape):
    values = gappy(*shape)
    sizes = np.abs(values)
    for share in (0, 0.5, 0.75, 1):
        for found, of in (
            (quantile(values, share), values),
            (size_quantile(values, share), sizes),
            (size_quantile(values, share, with_zeros=False), np.where(sizes > 0, sizes, np.nan)),
        ):
            with warnings.catch_warnings(action="ignore"):
                np.testing.assert_allclose(found, np.nanquantile(of, share, axis=0), 2e-7, 1e-12)


def test_a_move_reaches_back_to_the_last_reading():
    nan = np.nan
    moves = moves_of(np.array([[1, nan], [nan, nan], [4, 2], [4, 1]]), np.arange(4))
    np.testing.assert_equal(moves.sizes, [[nan, nan], [3, nan], [0, -1]])
    assert moves.is_read.tolist() == [True, False, True, True]
    assert np.array([moves.readings, moves.seen, moves.repeats]).tolist() == [
        [3, 2],
        [2, 1],
        [1, 0],
    ]


@pytest.mark.parametrize(("sensors", "count"), [(40, 1), (300, 6), (700, 16)])
def test_common_motion_is_recovered_beside_gaps_and_wild_sensors(sensors, count):
    rng = np.random.default_rng(0)
    patterns, amounts = 20 * rng.standard_normal((sensors, count)), rng.standard_normal((3, count))
    moves = amounts @ patterns.T + rng.standard_normal((3, sensors))
    moves[:, ::10], moves[:, 1::15] = np.nan, 1e6
    assert Patterns(patterns).amounts(moves) == pytest.approx(amounts, abs=0.03)
