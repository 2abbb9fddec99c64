"""Flows with a daily and a weekly season, as arrays and as files."""

from datetime import UTC, timedelta

import numpy as np
import pandas as pd

from changedar_plugin.forecast.past import Past
from changedar_plugin.times import Timeline
from conftest import START

HOURS = Timeline(timedelta(hours=1))


def times(days, each_day=24, start=START):
    """`START` is a Monday."""
    return pd.date_range(start, periods=round(days * each_day), freq=timedelta(days=1) / each_day)


def hump(index, hour, zone=UTC):
    local = index.tz_convert(zone)
    return np.exp(2 * (np.cos((local.hour + local.minute / 60 - hour) * np.pi / 12) - 1)).to_numpy()


def flows(index, sensors=12, noise=2.0, zone=UTC, seed=0):
    """Every other one is negative. Work stops at weekends, and the evening's peak does not."""
    rng = np.random.default_rng(seed)
    work = hump(index, 11, zone) * (index.tz_convert(zone).weekday < 5)
    values = 100 + np.outer(work, rng.uniform(10, 40, sensors))
    values += np.outer(hump(index, 19, zone), rng.uniform(30, 60, sensors))
    return (values + noise * rng.standard_normal(values.shape)) * (-1) ** np.arange(sensors)


def past_of(index, values):
    first = HOURS.tick(index[0])
    return Past(HOURS, first, values, values, first + len(values))


def files(folder, index, values, sensors):
    """`sensors` has a tag, a node, a quantity and a scale for each. Returns the options."""
    paths = [folder / name for name in ("grid.csv", "sensors.csv", "readings.csv")]
    paths[0].write_text("source,target\nWorks,Town\n")
    table = pd.DataFrame(sensors, columns=["tag", "index", "quantity", "scale"])
    table.assign(element="node").to_csv(paths[1], index=False)
    pd.DataFrame(values, index.rename("time"), table.tag).to_csv(paths[2])
    return "--topology", paths[0], "--sensors", paths[1], "--readings", paths[2]
