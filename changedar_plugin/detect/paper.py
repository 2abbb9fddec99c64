"""ChangeDAR-S as printed (Hooi et al. 2018, Algorithm 1), on the values as given."""

import math

import numpy as np

from ..arrays import Floats, Integers
from .bitsave import Model, SlidingFit
from .change import Change
from .groundwork import Groundwork
from .history import History
from .steiner import RegionSearch


class PaperScorer:
    def __init__(
        self,
        history: History,
        search: RegionSearch,
        sensor_vertex: Integers,
        window: int,
        model: Model,
        variance: float,
    ) -> None:
        self.reach, self.patience = 2 * window, 2
        self.groundwork = Groundwork()
        self._fit = SlidingFit(history, model, window)
        self._search, self._sensor_vertex = search, sensor_vertex
        self._parameter_bits, self._variance = model.parameter_bits, variance
        self._naming_bits = math.log2(max(search.vertices, 2))

    def is_warm(self, tick: int) -> bool:
        return True  # there is nothing to learn

    def prepare(self, tick: int) -> None:
        self.groundwork.scores[tick] = self.score(tick)

    def score(self, tick: int) -> Change | None:
        if tick in self.groundwork.scores:
            return self.groundwork.scores[tick]
        gain = self._fit.gain(tick)
        if not (gain > 2 * self._variance * self._parameter_bits).any():
            return None  # no sensor pays for its own parameters
        weights = self._weights(gain)
        region = self._search.best(weights, self._parameter_bits + self._naming_bits)
        if not len(region):
            return None
        return Change(tick, float(weights[region].sum()), frozenset(region.tolist()))

    def weights(self, tick: int) -> Floats:
        """Each element's bitsave less the cost of naming it: its term in equation (6).

        Of several sensors on one element, those change that pay for themselves, and at least
        one. An element with no readings has a bitsave of zero, as in the paper.
        """
        return self._weights(self._fit.gain(tick))

    def _weights(self, gain: Floats) -> Floats:
        # Rounded, so that ties in the tree do not depend on when the sums were last restarted.
        bitsave = np.round(gain / (2 * self._variance), 6) - self._parameter_bits
        seen = np.isfinite(bitsave)
        vertex, bitsave = self._sensor_vertex[seen], bitsave[seen]
        best = np.zeros(self._search.vertices)
        best[vertex] = -np.inf
        np.maximum.at(best, vertex, bitsave)
        paying = np.bincount(vertex, np.maximum(bitsave, 0), self._search.vertices)
        return np.asarray(np.where(best > 0, paying, best) - self._naming_bits)
