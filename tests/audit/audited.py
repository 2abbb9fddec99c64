"""Histories to audit, and what is done to them."""

from datetime import timedelta

import numpy as np

from changedar_plugin.audit.history import History
from changedar_plugin.times import Timeline
from conftest import START

MINUTES = Timeline(timedelta(minutes=1))


def history(grid, sensors, values):
    ticks = MINUTES.tick(START) + np.arange(len(values))
    return History(grid, sensors, MINUTES, ticks, values.astype(np.float32))


def told(review):
    """The findings as kinds and tags."""
    return sorted((one.kind, *sorted(set(one.tags))) for one in review.findings)
