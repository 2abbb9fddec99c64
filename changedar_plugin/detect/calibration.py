"""What is normal for each sensor and for the grid as a whole, from a stretch of readings alone.

The statistic is the *step*: a sensor's level over the ticks from t on, less its level over as
many ticks before t. In quiet times it is the grid's common motion plus the sensor's own noise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Flags, Floats, Integers, zeroed
from ..machine_code import compiled, inner
from .deadbands import deadbands
from .levels import level, levels_of, quantile, size_quantile, spread
from .moves import Moves, exceeding, moves_of, sway
from .patterns import FOLDS, learn_patterns

LEAST_READINGS = 30  # with fewer, a sensor is left out
MEDIAN_MOVE = 0.954  # of the difference of two normal values, in standard deviations
LEAST_MOVES = 8  # with fewer, a sensor's moves may be events and not its noise
UNSEEN_RESOLUTION = 2e-3  # assumed of a sensor that has hardly moved, as a share of its level
LEAST_PEERS = 20
ROUNDING = 1e-6  # no reading is trusted to more than six digits
JUMP = 5.0  # standard deviations


@dataclass(frozen=True)
class Calibration:
    """One value for each sensor, in its own unit. NaN marks one that is not calibrated."""

    usual: Floats  # the size of its readings
    jitter: Floats  # the noise of one reading
    sway: Floats  # the spread of one move, with its tails
    noise: Floats  # the spread of its steps, beyond the common motion
    repeats: Floats  # the share of its readings that equal the one before
    patterns: Floats  # sensors × patterns: the common motion, one standard deviation each
    residuals: Floats  # examples × sensors: past steps beyond the common motion, in `noise`
    jumping: Integers  # the sensor of each lasting jump in the history
    jumps: Floats  # and its size

    @cached_property
    def is_learned(self) -> Flags:
        return np.isfinite(self.jitter)

    def sample(self, size: int) -> Integers:
        """Of the learned sensors, to show the common motion. Half are spread evenly, and half by
        their say in it."""
        learned = np.flatnonzero(np.isfinite(self.noise))
        if len(learned) <= size:
            return learned
        drawn = np.searchsorted(self._say, (np.arange(size) + 0.5) / size * self._say[-1])
        return np.asarray(learned[drawn[np.diff(drawn, prepend=-1) > 0]])

    @cached_property
    def _say(self) -> Floats:
        """Summed up over the learned sensors."""
        patterns = (self.patterns / np.maximum(self.noise, 1e-100)[:, None])[
            np.isfinite(self.noise)
        ]
        inverse = np.linalg.pinv(patterns.T @ patterns + np.eye(patterns.shape[1]), hermitian=True)
        say = np.einsum("sp,sp->s", patterns @ inverse, patterns)
        return np.cumsum(say + (say.mean() or 1))

    def only(self, columns: Integers) -> "Calibration":
        """For some of the sensors, without their past steps and habits."""
        return Calibration(
            usual=self.usual[columns],
            jitter=self.jitter[columns],
            sway=self.sway[columns],
            noise=self.noise[columns],
            repeats=self.repeats[columns],
            patterns=self.patterns[columns],
            residuals=np.empty((0, len(columns))),
            jumping=self.jumping[:0],
            jumps=self.jumps[:0],
        )

    def growth(self, size: Floats, columns: Integers | slice = slice(None)) -> Floats:
        """How much noisier a sensor is at another level: part of its error is relative."""
        usual = self.usual[columns]
        ratio = np.minimum(size, 3 * usual) / np.maximum(usual, 1e-300)
        return np.asarray(growth_at(ratio))

    def is_habitual(self, step: Floats) -> Flags:
        """Whether each sensor has often jumped this far. An outage and its end are only twice."""
        size = np.abs(step)[self.jumping]
        alike = (self.jumps > size / 1.5) & (self.jumps < size * 1.5)
        return np.bincount(self.jumping[alike], minlength=len(step)) > 2

    def inflation(self, direction: Floats) -> float:
        """How many times more a weighted sum of residuals varies than if they were independent."""
        used = np.flatnonzero(direction)
        sums = self.residuals[:, used] @ (direction[used] / np.linalg.norm(direction))
        return max(float(spread(sums)) ** 2, 1.0)


@inner
def growth_at(ratio: Any) -> Any:
    """For a level that is so many times the usual one, or an array of such."""
    return np.sqrt((1 + ratio**2) / 2)


def calibrate(readings: Floats, span: int, places: Integers | None = None) -> Calibration | None:
    """`readings` has a row for each tick, in order or at their `places`, and a level spans `span`
    of them. None if too few."""
    places = np.arange(len(readings)) if places is None else places
    usual = size_quantile(readings[places[::-7]], 0.5)
    unread = np.flatnonzero(np.isnan(usual))
    usual[unread] = np.fmax.reduce(np.abs(readings[places[:, None], unread]))
    moves = moves_of(readings, places)
    jitter = np.fmax(_jitter(moves, usual), deadbands(moves, usual))
    jitter[moves.readings < LEAST_READINGS] = np.nan
    white = jitter * np.sqrt(2.3 / span)  # the step's spread if the noise were independent
    weight = 1 / np.where(white > 0, white, np.nan)

    # Row i of what follows is the step at row i + span of the readings.
    rows, columns, jumps = _lasting_jumps(readings, places, moves.sizes, jitter, span)
    enough = sliding_window_view(moves.is_read, span).sum(axis=1) > 2
    usable = enough[span:] & enough[:-span]
    strength = np.bincount(rows, np.fmin(jumps * weight[columns], 1e3), len(usable)).astype(float)
    # Neighbouring steps share most of their readings, so every other one is enough.
    chosen = np.flatnonzero(
        _quiet_ticks(usable, strength, span) & (np.arange(len(usable))[::-1] % 2 == 0)
    )
    if len(chosen) < 2 * FOLDS:
        return None
    starts, place = np.unique(np.concatenate([chosen, chosen + span]), return_inverse=True)
    levels = levels_of(readings, places[starts[:, None] + np.arange(span)])
    examples = _differences(levels, place[len(chosen) :], place[: len(chosen)], weight)
    upset, jump = np.nonzero(np.abs(chosen[:, None] - rows) < span)
    examples[upset, columns[jump]] = np.nan
    patterns, residuals, own_share = learn_patterns(examples)
    noise = np.fmax(spread(residuals) / own_share, 1)
    residuals *= (1 / (own_share * noise)).astype(residuals.dtype)
    residuals[np.isnan(residuals)] = 0
    return Calibration(
        usual=usual,
        jitter=jitter,
        sway=sway(moves.sizes, jitter, JUMP),
        noise=noise * white,
        jumping=columns,
        jumps=jumps,
        repeats=moves.repeats / np.maximum(moves.seen, 1),
        patterns=np.asfortranarray(zeroed(patterns * white[:, None])),
        residuals=residuals,
    )


@compiled
def _differences(levels: Floats, later: Integers, earlier: Integers, weight: Floats) -> Floats:
    steps = np.empty((len(later), len(weight)), np.float32)  # twice as quick to work with
    for row in range(len(later)):
        after, before = levels[later[row]], levels[earlier[row]]
        for n in range(len(weight)):
            steps[row, n] = (after[n] - before[n]) * weight[n]
    return steps


def _jitter(moves: Moves, usual: Floats) -> Floats:
    """From the moves that are not zero, which suits quantised, held and frozen signals too."""
    jitter = size_quantile(moves.sizes, 0.5, with_zeros=False) / MEDIAN_MOVE
    calm = (seen := moves.seen - moves.repeats) < LEAST_MOVES
    least = size_quantile(moves.sizes[:, calm], 0, with_zeros=False)
    jitter[calm] = np.fmin(least, UNSEEN_RESOLUTION * usual[calm])
    # One that has never moved is likely to resolve as finely as most of the others do.
    still, peers = seen == 0, ~calm & (usual > 0)
    if peers.sum() >= LEAST_PEERS:
        resolution = quantile(jitter[peers] / usual[peers], 0.75)
        jitter[still] = np.fmin(jitter[still], resolution * usual[still])
    return np.asarray(np.maximum(jitter, ROUNDING * usual))


def _lasting_jumps(
    readings: Floats, places: Integers, moves: Floats, jitter: Floats, span: int
) -> tuple[Integers, Integers, Floats]:
    """A jump makes most of its step in one tick, unlike a ramp; and it stays, unlike a spike."""
    moves = moves[span - 1 : len(moves) - span + 1]
    large = np.flatnonzero(exceeding(moves, JUMP * np.sqrt(2) * jitter))
    rows, columns = np.divmod(large, len(jitter))
    window = readings[places[rows + np.arange(2 * span)[:, None]], columns]
    steps = level(window[span:]) - level(window[:span])
    share = steps / moves[rows, columns]
    lasting = (share > 0.5) & (share < 2)
    return rows[lasting], columns[lasting], np.abs(steps[lasting])


def _quiet_ticks(usable: Flags, strength: Floats, span: int) -> Flags:
    """Leave out the ticks around the largest events, or their shape would be learned as normal."""
    quiet = usable.copy()
    for tick in np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]:
        if quiet.sum() < 0.6 * usable.sum():
            break
        quiet[max(tick - span + 1, 0) : tick + span] = False
    return quiet
