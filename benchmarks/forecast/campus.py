"""One measured site, as in StreamCast's paper: days 12 to 21, each from all the days before it."""

import time
import warnings
from collections import defaultdict
from datetime import UTC, timedelta
from itertools import product

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

from changedar_plugin.forecast.past import DAY, Past
from changedar_plugin.forecast.projection import project
from changedar_plugin.forecast.streamcast import Roles, StreamCast
from changedar_plugin.times import Timeline

from .trunk import holt_winters

HOURS, CURRENTS = Timeline(timedelta(hours=1)), Roles(currents=(0, 1))
KNOWN_DAYS = range(11, 21)
ORDERS = [((p, 0, q), (0, 1, season, 24)) for p, q, season in product((1, 2), (0, 1), (0, 1))]


def figures(path):
    """The mean normalised RMSE of each method, and the band's coverage."""
    currents, errors, inside = np.loadtxt(path, delimiter=","), defaultdict(list), []
    first = currents[: 24 * KNOWN_DAYS[0]].T
    orders = [min(ORDERS, key=lambda order, own=own: _arima(own, order).aic) for own in first]
    for days in KNOWN_DAYS:
        past, truth = currents[: 24 * days], currents[24 * days :][:24]
        found = project(Past(HOURS, 0, past, past, len(past)), DAY, UTC, CURRENTS)
        arimas = (_arima(own, order) for own, order in zip(past.T, orders, strict=True))
        methods = {
            "forecast": found.value,
            "StreamCast alone": found.methods["StreamCast"],
            "as yesterday": past[-24:],
            "Holt-Winters": np.column_stack([holt_winters(own, 24, 24)[0] for own in past.T]),
            "seasonal ARIMA": np.column_stack([arima.forecast(24) for arima in arimas]),
        }
        for name, forecast in methods.items():
            errors[name].append(np.linalg.norm(forecast - truth) / np.linalg.norm(truth))
        inside.append((found.low <= truth) & (truth <= found.high))
    return {name: np.mean(own) for name, own in errors.items()}, np.mean(inside)


def growth(path, lengths=(10_000, 100_000, 1_000_000)):
    """Processor time of the streaming fit for so many ticks, as a multiple of the first."""
    days = np.loadtxt(path, delimiter=",").reshape(-1, 24, 2)
    seconds = []
    for ticks in lengths:
        stream, began = StreamCast(days, CURRENTS), time.process_time()
        for day in range(ticks // 24):
            stream.learn(days[day % len(days)])
        seconds.append(time.process_time() - began)
    return {ticks: own / seconds[0] for ticks, own in zip(lengths, seconds, strict=True)}


def _arima(series, order):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return SARIMAX(series, order=order[0], seasonal_order=order[1]).fit(disp=False)
