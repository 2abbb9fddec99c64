import numpy as np
import pytest

from changedar_plugin.detect.bitsave import Model, SlidingFit
from changedar_plugin.detect.history import History

MODELS = [Model(), Model.autoregressive(2), Model.autoregressive(1, season=12)]
WINDOW = 8


def squared_error(series, ticks, lags):
    rows = np.array([[series[tick - lag] for lag in (*lags, 0)] for tick in ticks])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return np.nan
    rows = rows - rows.mean(axis=0)
    fit = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=1e-9)[0]
    return ((rows[:, -1] - rows[:, :-1] @ fit) ** 2).sum()


def direct_gain(series, tick, lags):
    before, after = range(tick - WINDOW, tick), range(tick, tick + WINDOW + 1)
    whole, *sides = (squared_error(series, t, lags) for t in ([*before, *after], before, after))
    return whole - sum(sides)


def sliding_gains(values, model):
    history = History(values.shape[1], 40)
    fit, gains = SlidingFit(history, model, WINDOW), {}
    for tick, row in enumerate(values):
        history.add(tick, row)
        gains[tick - WINDOW] = fit.gain(tick - WINDOW)
    return gains


@pytest.mark.parametrize("model", MODELS)
def test_sliding_sums_equal_a_fresh_least_squares_fit(model):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((200, 4)).cumsum(axis=0)
    values[100:, 0] += 30
    values[rng.random(200) < 0.1, 1] = np.nan
    values[60:90, 2] = np.nan
    values[:, 3] = 7.0
    gains = sliding_gains(values, model)
    for tick in range(30, 190):
        expected = [direct_gain(series, tick, model.lags) for series in values.T]
        np.testing.assert_allclose(gains[tick], expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_no_drift_on_a_long_stream_of_large_values(model):
    values = 400_000 + 5 * np.random.default_rng(1).standard_normal((8000, 1))
    gains = sliding_gains(values, model)
    for tick in range(7800, 7990):
        expected = direct_gain(values[:, 0], tick, model.lags)
        assert gains[tick][0] == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("wild", [3.4e38, 1e9, 0.0])
def test_a_wild_value_leaves_no_trace_once_it_is_out_of_the_window(wild):
    values = 400_000 + 0.01 * np.random.default_rng(2).standard_normal((100, 1))
    values[40] = wild
    gains = sliding_gains(values, Model())
    for tick in range(41 + WINDOW, 90):
        assert gains[tick][0] == pytest.approx(direct_gain(values[:, 0], tick, ()), rel=1e-5)


def test_a_tick_reads_a_number_of_rows_that_does_not_grow_with_the_window():
    class Counting(History):
        taken = 0

        def rows(self, ticks, columns=None):
            self.taken += len(ticks)
            return super().rows(ticks, columns)

    def rows_per_tick(window):
        history, rng = Counting(1, 500), np.random.default_rng(3)
        fit = SlidingFit(history, Model.autoregressive(2), window)
        for tick in range(4000):
            history.add(tick, rng.standard_normal(1))
            fit.gain(tick - window)
        return history.taken / 4000

    assert 0 < rows_per_tick(200) < 1.2 * rows_per_tick(5)
