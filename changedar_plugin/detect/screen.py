"""A cheap test that spares most ticks the whole grid's robust fits and the Steiner tree.

It is the full test with lower bars, on the few sensors that jumped and stayed. The common motion
is fitted once for each tick, and to a sample of the sensors.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, zeroed
from ..machine_code import compiled, inner
from .calibration import Calibration, growth_at
from .common_motion import Patterns
from .evidence import CALMEST, DRASTIC, LEAP, WIDESPREAD, Evidence, Motion, least_noise
from .history import History
from .levels import NO_READINGS, trimmed_mean, unwrapped, with_reading
from .shape import (
    JUMP_ALLOWANCE,
    LATE_PENALTY,
    LEAST_SHARE,
    SIGNIFICANT,
    scatter_of,
    shape_of_one,
    sway_of,
)

FIRST_LENIENCY, LENIENCY = 0.85, 0.95  # on the bars of the suspects, and of their full test
SAMPLE = 256  # sensors


class _Bars(NamedTuple):
    """The arrays are by sensor. From `scatter` on they are in the noise of a step."""

    strength: float
    weight: Floats  # one over that noise
    usual: Floats
    scatter: Floats
    sway: Floats
    jump: Floats
    step: Floats
    leap: Floats
    widespread: Floats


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
        self._learned = int(np.isfinite(calibration.noise).sum())
        self._sample = calibration.sample(SAMPLE)
        self._sampled = Patterns(self._patterns[self._sample])
        self._weights = self._bars.weight[self._sample]
        # The common motion in each move of the window around a tick.
        self._tick: int | None = None
        self._moves = np.empty((2 * span - 1, len(self._shapes)))
        # Each counts in the step as often as it lies between a tick before and one after.
        self._mix = 1 - np.abs(self._window[1:]) / span

    def passes(self, tick: int) -> bool:
        rows, places = self._history.ring, self._history.places(self._window + tick)
        self._follow(tick, places)
        if self._is_angle is not None:
            rows, places = unwrapped(rows[places], self._is_angle), self._window + self._span
        motion = Motion(self._mix @ self._moves, self._moves, self._learned)
        suspects, jumped = _suspects(rows, places, self._bars, motion, self._patterns, self._shapes)
        if jumped > FIRST_LENIENCY * WIDESPREAD * self._learned:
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
    scatter, sway = scatter_of(calibration), sway_of(calibration)
    steady = np.maximum(scatter, 1) / JUMP_ALLOWANCE
    return _Bars(
        strength=FIRST_LENIENCY * bar,
        weight=1 / np.maximum(calibration.noise, 1e-100),
        usual=calibration.usual,
        scatter=scatter,
        sway=sway,
        jump=FIRST_LENIENCY * bar * np.minimum(steady, CALMEST * sway),
        step=FIRST_LENIENCY * bar * least_noise(calibration),
        leap=FIRST_LENIENCY * LEAP * np.maximum(steady, 1),
        widespread=FIRST_LENIENCY * 2 * SIGNIFICANT * steady,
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
        jumped += (abs(jump) > bar) | (abs(later) > LATE_PENALTY * bar)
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
        growth = growth_at(min(size, bars.usual[n]) / (bars.usual[n] + 1e-300))
        is_drastic = abs(now[n] - earlier) > FIRST_LENIENCY * LEAST_SHARE * DRASTIC * size
        leaps = abs(jump) > (bars.jump[n] if is_drastic else bars.leap[n]) * growth
        if not (leaps or abs(jump - common[n]) > bars.jump[n] * growth):
            continue
        raw = (_level(ring, places[span:], n) - _level(ring, places[:span], n)) * bars.weight[n]
        step, bar = raw, bars.step[n] * growth
        for pattern in range(len(shapes)):
            step -= motion.step[pattern] * patterns[n, pattern]
        is_suspect = step * np.sign(jump - common[n]) > bar and _is_sudden(
            ring, places, n, bars, growth, step, motion.moves, patterns[n]
        )
        if not is_suspect and leaps and raw * np.sign(jump) > bar:  # with the common motion left in
            is_suspect = _is_sudden(
                ring, places, n, bars, growth, raw, motion.moves, patterns[n, :0]
            )
        suspects[found] = n
        found += is_suspect
    return suspects[:found], jumped


@inner
def _is_sudden(
    ring: Floats,
    places: Integers,
    column: int,
    bars: _Bars,
    growth: float,
    step: float,
    moves: Floats,
    patterns: Floats,
) -> bool:
    """Unlike a ramp, or the end of a spike. A gap is left for the full test to fill."""
    series, common = np.empty(len(places)), np.zeros(len(moves))
    for row, place in enumerate(places):
        series[row] = ring[place, column] * bars.weight[column] / growth
        if series[row] != series[row]:
            return True
    for row in range(len(moves)):
        for pattern in range(len(patterns)):
            common[row] += moves[row, pattern] * patterns[pattern] / growth
    scatter, sway = bars.scatter[column], bars.sway[column]
    return bool(shape_of_one(series, step / growth, scatter, sway, common, 1.0)[2] > bars.strength)


@inner
def _level(ring: Floats, places: Integers, column: int) -> float:
    so_far = NO_READINGS
    for place in places:
        so_far = with_reading(*so_far, ring[place, column])
    return trimmed_mean(so_far[0], so_far[3])
