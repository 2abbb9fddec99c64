"""The levels of the readings on the two sides of a change, fitted in any switching state."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..arrays import Flags, Floats
from ..physics.operating_point import OperatingPoint
from .belief import State
from .cutout import Cutout
from .estimator import Estimator
from .model import Model
from .observation import Observation
from .side import Side

Units = Callable[[], tuple[Floats, Flags]]  # as `Model.gains` has them; most steps need none


class Sides:
    def __init__(
        self, model: Estimator, units: Units, observation: Observation, banks: dict[str, float]
    ) -> None:
        self.model, self._units, self._observation, self._banks = model, units, observation, banks
        self._fitted: dict[tuple[State, bool], Side] = {}
        self._bits: dict[tuple[State, bool, frozenset[str]], float] = {}

    @classmethod
    def of(cls, model: Model, observation: Observation, banks: dict[str, float]) -> "Sides":
        return cls(model, cache(partial(model.gains, observation.usual)), observation, banks)

    def within(self, part: Cutout) -> "Sides":
        (gains, recognised), kept = self._units(), part.kept_meters
        return Sides(part, lambda: (gains[kept], recognised[kept]), self._observation, self._banks)

    @property
    def gains(self) -> Floats:
        return self._units()[0]

    def fitted(self, state: State, is_after: bool) -> Side:
        """Raises `DivergedError`."""
        if (key := (state, is_after)) not in self._fitted:
            self._fitted[key] = Side(self._estimate(state, is_after, frozenset()))
        return self._fitted[key]

    def bits(self, state: State, is_after: bool, banks: frozenset[str]) -> float:
        """Of the fit, with `banks` beside those that are known. The estimate itself is large, and
        is not kept. Raises `DivergedError`."""
        if not banks and (state, is_after) in self._fitted:
            return self._fitted[state, is_after].point.bits
        if (key := (state, is_after, banks)) not in self._bits:
            self._bits[key] = self._estimate(*key).bits
        return self._bits[key]

    def _estimate(self, state: State, is_after: bool, banks: frozenset[str]) -> OperatingPoint:
        seen, (gains, recognised) = self._observation, self._units()
        level = seen.after if is_after else np.where(seen.is_assumed, np.nan, seen.before)
        readings = np.where(recognised, level[self.model.meters.columns] / gains, np.nan)
        return self.model.estimate(state, readings, self._banks | dict.fromkeys(banks, 1.0))
