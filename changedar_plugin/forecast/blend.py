"""Weights for several forecasts, from how they have done so far: a regression that runs online."""

import numpy as np

from ..arrays import Floats
from .gaps import mean, ratio, toward

MEMORY, USUAL_RATE = 0.97, 0.15  # from one day to the next
# A sensor's own weights start from those of all sensors, with the say of this many days.
SHARED_DAYS = 20.0
# And those from a guess, with the say of so many days of one sensor, and a little more since
# sensors err together.
GUESS_DAYS, LEAST_GUESS_DAYS = 40.0, 0.3
WILD = 2.0  # usual errors; a day beyond this counts for less


class Blend:
    """For one day ahead. Each *hint* is a way in which the truth may differ from SMF's forecast.

    What helps in the next hour does not help tomorrow, so each stretch of `starts` has its weights.
    """

    def __init__(self, starts: list[int], guess: Floats, sensors: int) -> None:
        """`guess` has a weight for each step and hint."""
        self._guess, (steps, hints) = guess, guess.shape
        self._parts = [slice(a, b) for a, b in zip(starts, [*starts[1:], steps], strict=True)]
        self._gram = np.zeros((len(starts), sensors, hints, hints))
        self._moment = np.zeros((len(starts), sensors, hints, 1))
        self._usual = np.full(sensors, np.nan)  # the mean square of SMF's error

    def learn(self, hints: Floats, error: Floats) -> None:
        """`hints` are sensors × steps × hints, and `error` steps × sensors."""
        square = mean(error**2)
        self._usual = toward(self._usual, square, USUAL_RATE)
        trust = ratio(np.ones(1), np.fmax(self._usual, square / WILD**2))
        weighted = (hints * (~np.isnan(error) * trust).T[:, :, None]).transpose(0, 2, 1)
        known = np.nan_to_num(error).T[:, :, None]
        self._gram *= MEMORY
        self._moment *= MEMORY
        for gram, moment, part in zip(self._gram, self._moment, self._parts, strict=True):
            share = 1 / (part.stop - part.start)
            gram += share * weighted[:, :, part] @ hints[:, part]
            moment += share * weighted[:, :, part] @ known[:, part]

    def correction(self, hints: Floats) -> Floats:
        """What to add to SMF's forecast."""
        parts, unit = [], np.eye(hints.shape[2])
        say = LEAST_GUESS_DAYS + GUESS_DAYS / len(hints)
        for gram, moment, part in zip(self._gram, self._moment, self._parts, strict=True):
            guess = self._guess[part].mean(axis=0)[:, None]
            shared = np.linalg.solve(gram.mean(0) + say * unit, moment.mean(0) + say * guess)
            own = np.linalg.solve(gram + SHARED_DAYS * unit, moment + SHARED_DAYS * shared)
            parts.append((hints[:, part] @ own)[:, :, 0].T)
        return np.vstack(parts)
