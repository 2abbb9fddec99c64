"""The levels of the readings on the two sides of a change, fitted in any switching state."""

import numpy as np

from ..physics.operating_point import OperatingPoint
from .belief import State
from .model import Model
from .observation import Observation


class Sides:
    def __init__(self, model: Model, observation: Observation, banks: dict[str, float]) -> None:
        self._model, self._banks, columns = model, banks, model.meters.columns
        self.gains, recognised = model.gains(observation.usual)
        before = np.where(observation.is_assumed, np.nan, observation.before)
        self._readings = [
            np.where(recognised, level[columns] / self.gains, np.nan)
            for level in (before, observation.after)
        ]
        self._points: dict[tuple[State, bool, frozenset[str]], OperatingPoint] = {}

    def point(
        self, state: State, is_after: bool, banks: frozenset[str] = frozenset()
    ) -> OperatingPoint:
        """With `banks` beside those that are known. Raises `DivergedError`."""
        if (key := (state, is_after, banks)) not in self._points:
            chances = self._banks | dict.fromkeys(banks, 1.0)
            self._points[key] = self._model.estimate(state, self._readings[is_after], chances)
        return self._points[key]
