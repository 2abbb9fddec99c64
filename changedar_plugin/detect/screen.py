"""A cheap test that spares most ticks the whole grid's robust fits and the Steiner tree.

It is the full test with lower bars, on the few sensors that jumped and stayed. The common motion
is fitted once for each tick, and to a sample of the sensors.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, zeroed
from ..machine_code import compiled, inner
from .calibration import Calibration
from .common_motion import Patterns
from .evidence import CALMEST, DRASTIC, LEAP, WIDESPREAD, Evidence, Motion, least_noise
from .history import History
from .levels import unwrapped
from .shape import JUMP_ALLOWANCE, LATE_PENALTY, LEAST_SHARE, SIGNIFICANT, scatter_of, sway_of

FIRST_LENIENCY, LENIENCY = 0.85, 0.95  # on the bars of the suspects, and of their full test
SAMPLE = 256  # sensors


class _Bars(NamedTuple):
    """The arrays are by sensor. From `jump` to `widespread` they are in the noise of a step."""

    weight: Floats  # one over that noise
    usual: Floats
    drastic: float  # a move of this share of the level
    jump: Floats
    step: Floats
    leap: Floats
    widespread: Floats
    lateness: float


class Screen:
    def __init__(
        self, history: History, calibration: Calibration, is_angle: Flags, span: int, bar: float
    ) -> None:
        self.calibration, self._is_angle = calibration, is_angle if is_angle.any() else None
        self._history, self._span, self._bar = history, span, LENIENCY * bar
        self._window, self._bars = np.arange(-span, span), _bars_of(calibration, bar)
        self._patterns = calibration.patterns * zeroed(self._bars.weight)[:, None]
        # Single precision, so that they stay in the processor's cache from tick to tick.
        self._shapes = np.ascontiguousarray(self._patterns.T, np.float32)
        self._learned = np.flatnonzero(np.isfinite(calibration.noise))
        self._sample = self._telling_sensors()
        self._sampled = Patterns(self._patterns[self._sample])
        self._weights = self._bars.weight[self._sample]
        # The common motion in each move of the window around a tick.
        self._tick: int | None = None
        self._moves = np.empty((2 * span - 1, len(self._shapes)))
        # Each counts in the step as often as it lies between a tick before and one after.
        self._mix = 1 - np.abs(self._window[1:]) / span

    def _telling_sensors(self) -> Integers:
        """Half are spread evenly, and half by their say in the common motion."""
        if len(self._learned) <= SAMPLE:
            return self._learned
        patterns = self._patterns[self._learned]
        inverse = np.linalg.pinv(patterns.T @ patterns + np.eye(patterns.shape[1]))
        say = np.einsum("sp,sp->s", patterns @ inverse, patterns)
        shares = np.cumsum(say + (say.mean() or 1))
        drawn = np.searchsorted(shares, (np.arange(SAMPLE) + 0.5) / SAMPLE * shares[-1])
        return np.asarray(self._learned[np.unique(drawn)])

    def passes(self, tick: int) -> bool:
        rows, places = self._history.ring, self._history.places(self._window + tick)
        self._follow(tick, places)
        if self._is_angle is not None:
            rows, places = unwrapped(rows[places], self._is_angle), self._window + self._span
        motion = Motion(self._mix @ self._moves, self._moves, len(self._learned))
        suspects, jumped = _suspects(rows, places, self._bars, motion, self._patterns, self._shapes)
        if jumped > FIRST_LENIENCY * WIDESPREAD * len(self._learned):
            return True
        if not len(suspects):
            return False
        window, calibration = rows[places[:, None], suspects], self.calibration.only(suspects)
        return bool(Evidence(window, calibration, motion=motion).witnesses(self._bar).any())

    def _follow(self, tick: int, places: Integers) -> None:
        ring, moves, sample = self._history.ring, self._moves, self._sample
        kept = len(moves) - 1 if self._tick == tick - 1 else 0
        moves[:kept], self._tick = moves[len(moves) - kept :], tick
        for row in range(kept, len(moves)):
            move = ring[places[row + 1]].take(sample) - ring[places[row]].take(sample)
            if self._is_angle is not None:
                move -= 360 * np.round(move / 360) * self._is_angle[sample]
            moves[row] = self._sampled.amounts(move * self._weights)


def _bars_of(calibration: Calibration, bar: float) -> _Bars:
    steady = np.maximum(scatter_of(calibration), 1) / JUMP_ALLOWANCE
    return _Bars(
        weight=1 / np.maximum(calibration.noise, 1e-100),
        usual=calibration.usual,
        drastic=FIRST_LENIENCY * LEAST_SHARE * DRASTIC,
        jump=FIRST_LENIENCY * bar * np.minimum(steady, CALMEST * sway_of(calibration)),
        step=FIRST_LENIENCY * bar * least_noise(calibration),
        leap=FIRST_LENIENCY * LEAP * np.maximum(steady, 1),
        widespread=FIRST_LENIENCY * 2 * SIGNIFICANT * steady,
        lateness=LATE_PENALTY,
    )


@compiled
def _suspects(
    ring: Floats, places: Integers, bars: _Bars, motion: Motion, patterns: Floats, shapes: Floats
) -> tuple[Integers, int]:
    """And how many sensors jumped far, were it only with the common motion."""
    span, sensors = len(places) // 2, ring.shape[1]
    last, now, following = ring[places[span - 1]], ring[places[span]], ring[places[span + 1]]
    common, stands_out, jumped = np.zeros(sensors, np.float32), np.empty(sensors, np.bool_), 0
    for pattern, shape in enumerate(shapes):
        amount = np.float32(motion.moves[span - 1, pattern])
        for n in range(sensors):
            common[n] += amount * shape[n]
    for n in range(sensors):  # with no branch, so that it runs in parallel
        jump, bar = (now[n] - last[n]) * bars.weight[n], bars.widespread[n]
        later = (following[n] - last[n]) * bars.weight[n]
        jumped += (abs(jump) > bar) | (abs(later) > bars.lateness * bar)
        stands_out[n] = not max(abs(jump), abs(jump - common[n])) ** 2 <= bars.jump[n] ** 2 / 2

    suspects, found = np.empty(sensors, np.int64), 0
    for n in range(sensors):
        if not stands_out[n]:
            continue
        earlier, row = last[n], span - 1
        while earlier != earlier and row:
            row -= 1
            earlier = ring[places[row], n]
        size, jump = max(abs(now[n]), abs(earlier)), (now[n] - earlier) * bars.weight[n]
        growth = math.sqrt((1 + (min(size, bars.usual[n]) / (bars.usual[n] + 1e-300)) ** 2) / 2)
        is_drastic = abs(now[n] - earlier) > bars.drastic * size
        leaps = abs(jump) > (bars.jump[n] if is_drastic else bars.leap[n]) * growth
        if leaps or abs(jump - common[n]) > bars.jump[n] * growth:
            raw = (_level(ring, places[span:], n) - _level(ring, places[:span], n)) * bars.weight[n]
            step, bar = raw, bars.step[n] * growth
            for pattern in range(len(shapes)):
                step -= motion.step[pattern] * patterns[n, pattern]
            if step * np.sign(jump - common[n]) > bar or (leaps and raw * np.sign(jump) > bar):
                suspects[found] = n
                found += 1
    return suspects[:found], jumped


@inner
def _level(ring: Floats, places: Integers, column: int) -> float:
    """As in `levels`, for one sensor."""
    total, lowest, highest, seen = 0.0, np.inf, -np.inf, 0
    for place in places:
        value = ring[place, column]
        if value == value:
            total += min(max(value, lowest), highest) if seen >= 2 else 0.0
            lowest, highest, seen = min(lowest, value), max(highest, value), seen + 1
    return total / (seen - 2) if seen > 2 else np.nan
