"""The daily curves of the loads."""

from datetime import timedelta

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Floats
from .plan import Plan

CUSTOMER_CLASSES = 6


def load_shapes(plan: Plan, nodes: int, rng: np.random.Generator) -> Floats:
    """Each node's load as a share of its peak: its own mix of a few classes of customer."""
    hours = plan.hours[:, None]
    daily = np.cos(2 * np.pi * (hours - rng.uniform(11, 19, CUSTOMER_CLASSES)) / 24)
    width = min(max(timedelta(minutes=20) / plan.interval, 1), plan.ticks)
    weather = gaussian_filter1d(rng.standard_normal(daily.shape), width, axis=0)
    classes = 1 - plan.load_swing * ((1 - daily) / 2 + 0.2 * np.sqrt(width) * weather)
    shapes = classes @ rng.dirichlet(np.full(CUSTOMER_CLASSES, 0.5), nodes).T
    return np.asarray(shapes * (1 + plan.load_noise * rng.standard_normal(shapes.shape)))
