"""A cheap test that most ticks fail, sparing them the robust fits and the Steiner tree.

It is the full test with a plain projection for the robust one, and with lower bars.
"""

import numpy as np

from ..arrays import Floats, Integers
from .calibration import Calibration
from .evidence import (
    CALMEST,
    JUMP_ALLOWANCE,
    LEAP,
    LEAST_SHARE,
    SIGNIFICANT,
    WIDESPREAD,
    Evidence,
    least_noise,
    sway_of,
)
from .history import History
from .levels import level

LENIENCY = 0.85
SAMPLE = 600  # sensors
HUGE = 1e9  # standard deviations
LEAST_GROWTH = 0.7  # of a sensor's noise, at a level of zero


class Screen:
    def __init__(self, history: History, calibration: Calibration, span: int, bar: float) -> None:
        self.calibration = calibration
        self._history, self._span, self._bar = history, span, LENIENCY * bar
        self._weight = 1 / np.maximum(calibration.noise, 1e-100)
        self._scatter = np.maximum(np.sqrt(2) * calibration.jitter * self._weight, 1)
        patterns = calibration.patterns * np.nan_to_num(self._weight)[:, None]
        normal = patterns.T @ patterns + np.eye(patterns.shape[1])
        # Single precision, so that they stay in the processor's cache from tick to tick.
        self._patterns = np.ascontiguousarray(patterns.T, np.float32)
        self._inverse = np.linalg.inv(normal)
        steady_bar = self._scatter / JUMP_ALLOWANCE
        self._step_bar = self._bar * least_noise(calibration)
        self._widespread_bar = 2 * LENIENCY * SIGNIFICANT * steady_bar
        self._leap_bar = LENIENCY * LEAP * np.maximum(steady_bar, 1)
        self._least_step = self._step_bar * LEAST_GROWTH
        self._wild_bar = 4 * self._bar * self._scatter
        self._jump_bar = np.minimum(steady_bar, CALMEST * sway_of(calibration))
        self._many = LENIENCY * WIDESPREAD * np.isfinite(calibration.noise).sum()
        self._levels: dict[int, Floats] = {}

    def passes(self, tick: int) -> bool:
        # The later half of this window is the earlier half of one to come.
        before = self._levels.pop(tick - self._span, None)
        before = self._level(tick - self._span) if before is None else before
        self._levels[tick] = after = self._level(tick)
        if len(self._levels) > 2 * self._span:  # left behind by gaps
            del self._levels[min(self._levels)]
        now, last = self._history.row(tick), self._history.row(tick - 1)
        jump = (now - np.where(np.isnan(last), self._history.row(tick - 2), last)) * self._weight
        if np.count_nonzero((size := np.abs(jump)) > self._widespread_bar) > self._many:
            return True
        raw = (after - before) * self._weight
        # The projection would take much of a few sensors' own leap for the common motion.
        leaps = np.flatnonzero(size > self._leap_bar)
        suspects = self._standing_out(self._alone(raw), jump, before, after)
        suspects = np.append(suspects, leaps[raw[leaps] / jump[leaps] > LEAST_SHARE])
        suspects = suspects[np.isfinite(now[suspects])]
        return len(suspects) > 0 and (len(raw) < 4 * SAMPLE or self._bear_out(tick, suspects))

    def _standing_out(self, step: Floats, jump: Floats, before: Floats, after: Floats) -> Integers:
        if len(suspects := np.flatnonzero(np.abs(step) > self._least_step)):
            size = np.maximum(np.abs(before[suspects]), np.abs(after[suspects]))
            bar = self._step_bar[suspects] * self.calibration.growth(size, suspects)
            suspects = suspects[np.abs(step[suspects]) > bar]
        if not len(suspects):
            return suspects
        # A spike elsewhere would spread through the projection, so the wildest moves sit it out.
        tame = np.abs(jump) < self._wild_bar
        alone = self._alone(np.where(tame, jump, np.nan))[suspects]
        beyond = np.where(tame[suspects], alone, jump[suspects]) * np.sign(step[suspects])
        return np.asarray(suspects[~(beyond < self._bar * self._jump_bar[suspects])])

    def _bear_out(self, tick: int, suspects: Integers) -> bool:
        """Chance suspects grow with the grid, so each must cost less than the whole of it: they
        get the full test with only a sample of the other sensors to show the common motion."""
        sensors = self._history.sensors
        columns = np.union1d(suspects, np.linspace(0, sensors - 1, SAMPLE).astype(int))
        window = self._history.rows(np.arange(tick - self._span, tick + self._span), columns)
        strength = Evidence(window, self.calibration.only(columns)).strength
        return bool(np.abs(strength).max() > self._bar)

    def _level(self, first: int) -> Floats:
        return level(self._history.between(first, first + self._span - 1))

    def _alone(self, moves: Floats) -> Floats:
        values = np.clip(moves, -HUGE, HUGE).astype(np.float32)
        values[absent := np.flatnonzero(np.isnan(values))] = 0
        amounts, gaps = self._inverse @ (self._patterns @ values), self._patterns[:, absent]
        # An absent sensor is taken to have followed the others.
        amounts += self._inverse @ (gaps @ (amounts @ gaps))
        values -= amounts.astype(np.float32) @ self._patterns
        values[absent] = 0
        return values
