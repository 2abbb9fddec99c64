"""Measured flows, a day ahead from eight weeks, beside the simple forecasts."""

import warnings
from collections import defaultdict
from datetime import UTC, timedelta

import numpy as np
import pandas as pd
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from changedar_plugin.forecast.past import DAY, Past
from changedar_plugin.forecast.projection import project
from changedar_plugin.times import Timeline

STEPS, EACH_DAY, WEEKS, STARTS = Timeline(timedelta(minutes=30)), 48, 8, 20
# Tags begin with their area. The design was chosen on the first two.
GROUPS = {"developed on": ("chubu", "hokkaido"), "held out": ("chugoku", "kansai")}


def holt_winters(series, season, ahead, parameters=None):
    """statsmodels' additive one. Returns the forecast, and its parameters for the next time."""
    model = ExponentialSmoothing(
        series, seasonal="add", seasonal_periods=season, initialization_method="heuristic"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model.fit(**parameters, optimized=False) if parameters else model.fit()
        forecast = fit.forecast(ahead)
    return forecast, {key: fit.params[key] for key in ("smoothing_level", "smoothing_seasonal")}


def figures(readings):
    """For each group, each method's RMSE as a share of yesterday's, and the band's coverage."""
    table, history = pd.read_csv(readings, index_col=0), WEEKS * 7 * EACH_DAY
    # An odd stride, so that the starts fall on every weekday and hour.
    stride = (len(table) - history - EACH_DAY) // (STARTS - 1) - 1 | 1
    for group, areas in GROUPS.items():
        values = table[[tag for tag in table if tag.startswith(areas)]].to_numpy()
        squares, inside, fitted = defaultdict(float), [], {}
        for start in range(history, history + STARTS * stride, stride):
            past, truth = values[start - history : start], values[start : start + EACH_DAY]
            found = project(Past(STEPS, 0, past, past, history), DAY, UTC)
            smoothed = np.full(truth.shape, np.nan)
            for column, series in enumerate(pd.DataFrame(past).ffill().bfill().to_numpy().T):
                if not np.isnan(series).any():  # fitted at the first start only, as that is slow
                    smoothed[:, column], fitted[column] = holt_winters(
                        series, EACH_DAY, EACH_DAY, fitted.get(column)
                    )
            methods = {
                "forecast": found.value,
                "SMF alone": found.methods["SMF"],
                "daily shape": found.methods["daily shape"],
                "as yesterday": past[-EACH_DAY:],
                "as last week": past[-7 * EACH_DAY : -6 * EACH_DAY],
                "Holt-Winters": smoothed,
            }
            is_fair = ~np.isnan(truth + found.low + sum(methods.values()))
            for name, forecast in methods.items():
                squares[name] += np.square(forecast - truth)[is_fair].sum()
            inside += ((found.low <= truth) & (truth <= found.high))[is_fair].tolist()
        shares = {name: (own / squares["as yesterday"]) ** 0.5 for name, own in squares.items()}
        yield f"{values.shape[1]} lines, {group}", shares, np.mean(inside)
