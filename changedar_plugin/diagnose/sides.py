"""The levels of the readings on the two sides of a change, fitted in any switching state."""

from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats
from .belief import State
from .model import Model
from .observation import Observation
from .side import Side


class Sides:
    def __init__(self, model: Model, observation: Observation, banks: dict[str, float]) -> None:
        self._model, self._observation, self._banks = model, observation, banks
        self._fitted: dict[tuple[State, bool, frozenset[str]], Side] = {}

    @cached_property
    def _units(self) -> tuple[Floats, Flags]:
        return self._model.gains(self._observation.usual)

    @property
    def gains(self) -> Floats:
        return self._units[0]

    def fitted(self, state: State, is_after: bool, banks: frozenset[str] = frozenset()) -> Side:
        """With `banks` beside those that are known. Raises `DivergedError`."""
        if (key := (state, is_after, banks)) not in self._fitted:
            seen, (gains, recognised) = self._observation, self._units
            level = seen.after if is_after else np.where(seen.is_assumed, np.nan, seen.before)
            readings = np.where(recognised, level[self._model.meters.columns] / gains, np.nan)
            chances = self._banks | dict.fromkeys(banks, 1.0)
            self._fitted[key] = Side(self._model.estimate(state, readings, chances))
        return self._fitted[key]
