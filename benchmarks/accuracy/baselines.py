"""The detectors that the ChangeDAR paper compares with, and a threshold on each sensor.

Each returns the ticks at which it sees a change. All but the threshold see the whole recording.
"""

import warnings
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import ruptures
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.stats import rankdata
from statsmodels.tsa.arima.model import ARIMA

WINDOW = 5


def cleaned(values):
    """Gaps filled and spikes removed, so that no baseline fails for want of that."""
    filled = pd.DataFrame(values).ffill().bfill().fillna(0).to_numpy()
    return median_filter(filled, size=(3, 1), mode="nearest")


def standardised(values):
    """In units of each sensor's usual move."""
    moves = np.abs(np.diff(values, axis=0)).mean(axis=0)
    return (values - values.mean(axis=0)) / np.maximum(moves, 1e-6)


def peaks(scores):
    """The ticks that lead their window, highest first."""
    leaders = np.flatnonzero((scores == maximum_filter1d(scores, 2 * WINDOW + 1)) & (scores > 0))
    return leaders[np.argsort(-scores[leaders], kind="stable")]


def thresholds(values):
    """The alarms at every threshold on the largest jump of any sensor, in its recent noise."""
    moves = pd.DataFrame(values).diff().abs()
    noise = moves.rolling(60).mean().shift().clip(lower=1e-6)
    order = peaks((moves / noise).max(axis=1).fillna(0).to_numpy())
    return [order[:count] for count in range(1, len(order) + 1)]


def pelt(values, changes):
    """With the penalty that comes closest to the true number of changes."""
    search = ruptures.KernelCPD("linear").fit(standardised(values))
    low, high, tried = 1.0, 1e10, []
    for _ in range(10):
        penalty = np.sqrt(low * high)
        tried.append(search.predict(pen=penalty)[:-1])
        low, high = (penalty, high) if len(tried[-1]) > changes else (low, penalty)
    return min(tried, key=lambda ticks: abs(len(ticks) - changes))


def group_fused_lasso(values, changes):
    """By least angle regression on weighted steps, stopped at the true number of changes."""
    length, before = len(values), np.arange(1, len(values))
    weight = np.sqrt(length / (before * (length - before)))
    overlap = np.minimum.outer(before, before) * (length - np.maximum.outer(before, before))
    gram = np.outer(weight, weight) * overlap / length
    correlation = -weight[:, None] * np.cumsum(standardised(values), axis=0)[:-1]
    active = [int(np.linalg.norm(correlation, axis=1).argmax())]
    while len(active) < changes:
        slope = gram[:, active] @ np.linalg.solve(gram[np.ix_(active, active)], correlation[active])
        # A tick joins at the step s where |correlation - s slope|² = (1 - s)² times the leaders'.
        lead = (correlation[active[0]] ** 2).sum()
        pairs = (slope, slope), (slope, correlation), (correlation, correlation)
        square, linear, constant = ((one * other).sum(axis=1) - lead for one, other in pairs)
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = (linear + np.outer([1, -1], np.sqrt(linear**2 - square * constant))) / square
        steps = np.where(roots > 1e-12, roots, np.inf).min(axis=0)
        steps[active] = np.inf
        active.append(int(steps.argmin()))
        correlation -= steps.min() * slope
    return before[active]


def weight_distance(values):
    """Outliers, at two deviations, from the best ARMA model of the distance between ticks."""
    larger = np.maximum(np.maximum(np.abs(values[1:]), np.abs(values[:-1])), 1e-9)
    distance = (np.abs(np.diff(values, axis=0)) / larger).mean(axis=1)
    with warnings.catch_warnings(action="ignore"):
        models = (
            ARIMA(distance / distance.std(), order=(p, 0, q))
            for p, q in product(range(3), repeat=2)
        )
        residuals = min((model.fit() for model in models), key=lambda fit: fit.aic).resid
    return 1 + np.flatnonzero(residuals > 2 * residuals.std())


def vertex_rank(values):
    """Ticks at which the sensors' order changes by two deviations more than usual."""
    quality = np.abs(values[1:] + values[:-1]) / 2
    distance = (quality * np.diff(rankdata(values, axis=1), axis=0) ** 2).sum(axis=1)
    return 1 + np.flatnonzero(distance > np.median(distance) + 2 * distance.std())


def graph_fourier_scan(values, changes, grid, sensors):
    """The true number of ticks whose moves have the most energy at low graph frequencies."""
    buses = nx.Graph(element.ends[:2] for element in grid.elements if element.conducts)
    number = {bus: place for place, bus in enumerate(buses)}
    place = [number[(grid[sensor.element].ends or [sensor.element])[0]] for sensor in sensors]
    frequency, basis = np.linalg.eigh(nx.laplacian_matrix(buses).toarray().astype(float))
    kept = np.minimum(np.quantile(frequency, 0.05) / np.maximum(frequency[1:], 1e-12), 1)
    energy = (np.diff(standardised(values), axis=0) @ basis[place, 1:]) ** 2 @ kept
    return 1 + peaks(energy)[:changes]
