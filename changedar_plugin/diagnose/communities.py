"""Local or system-wide (hierarchical change point detection, Wang et al. 2017).

The grid is split into communities, and each is contracted to one number: how far its typical
sensor jumped. Thresholds are bootstrapped from the same numbers at earlier ticks.
"""

import math

import networkx as nx
import numpy as np

from ..arrays import Floats
from ..detect.evidence import Evidence
from ..detect.levels import carried_forward, quantile
from ..detect.shape import SIGNIFICANT
from ..grid.sensor_map import SensorMap
from .wiring import Wiring

RESAMPLES = 100
CONFIDENCE = 0.95
LEAST_COMMUNITIES = 2
WIDE_SHARE = 2 / 3
# A local change also reaches far, but faintly.
MOST_CONTRAST = 8.0


class Communities:
    def __init__(self, sensor_map: SensorMap, wiring: Wiring) -> None:
        # Without the branches as vertices it is three times as quick, and this keeps it as fine.
        buses = nx.empty_graph(np.flatnonzero(wiring.is_bus).tolist())
        buses.add_edges_from(wiring.ends.tolist())
        number = np.zeros(len(wiring.is_bus), np.int64)
        for part in nx.community.louvain_communities(buses, resolution=2, seed=0):
            number[list(part)] = min(part)
        own = number[sensor_map.site]
        self._members = [np.flatnonzero(own == first) for first in np.unique(own)]

    def is_system_wide(self, evidence: Evidence, earlier: Floats) -> bool:
        """`earlier` holds the readings before the change, one row a tick."""
        jitter = np.where(evidence.calibration.jitter > 0, evidence.calibration.jitter, np.nan)
        past = self._contract((earlier[1:] - carried_forward(earlier)[:-1]) / jitter)
        now = self._contract(((evidence.after - evidence.before) / jitter)[None])[0]
        seen = np.isfinite(now) & (np.isfinite(past).sum(axis=0) > 0)
        if seen.sum() < LEAST_COMMUNITIES:
            return False
        now, past = now[seen], past[:, seen]
        changed = now > _bootstrapped_threshold(past)
        # The contracted network as a whole, by its middle community.
        whole = np.median(now) > _bootstrapped_threshold(quantile(past.T, 0.5)[:, None])[0]
        moved = [
            np.abs(evidence.strength[columns]).max() > SIGNIFICANT for columns in self._members
        ]
        sudden = np.mean(np.array(moved)[seen]) >= WIDE_SHARE / 2
        even = now.max() < MOST_CONTRAST * np.median(now)
        return bool(sudden and whole and even and changed.sum() >= math.ceil(WIDE_SHARE * len(now)))

    def _contract(self, moves: Floats) -> Floats:
        # Not the median: a step of all voltages moves only some of a community's sensors.
        return np.column_stack([quantile(np.abs(moves[:, m].T), 0.8) for m in self._members])


def _bootstrapped_threshold(scores: Floats) -> Floats:
    """For each column, an upper confidence bound on the score that is seldom exceeded."""
    picks = np.random.default_rng(0).integers(len(scores), size=(len(scores), RESAMPLES))
    return quantile(quantile(scores[picks], CONFIDENCE), CONFIDENCE)
