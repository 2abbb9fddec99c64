"""What is normal for each sensor and for the grid as a whole, from a stretch of readings alone.

The statistic is the *step*: a sensor's level over the ticks from t on, less its level over as
many ticks before t. In quiet times it is the grid's common motion plus the sensor's own noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Flags, Floats, Integers
from .deadbands import deadbands
from .levels import carried_forward, count, in_parts, level, levels_from, median, quantile, spread

LEAST_READINGS = 30  # with fewer, a sensor is left out
MEDIAN_MOVE = 0.954  # of the difference of two normal values, in standard deviations
LEAST_MOVES = 8  # with fewer, a sensor's moves may be events and not its noise
UNSEEN_RESOLUTION = 2e-3  # assumed of a sensor that has hardly moved, as a share of its level
LEAST_PEERS = 20
ROUNDING = 1e-6  # no reading is trusted to more than six digits
JUMP = 5.0  # standard deviations
MOST_PATTERNS = 16
MOST_LEVERAGE = 0.6  # the share of what the patterns expect of a sensor that is its own reading
FOLDS = 5
# Tomorrow's ramp may be far steeper than any in the history, so patterns get this much more room.
PATTERN_ROOM = 3.0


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
        ratio = np.minimum(size, 3 * usual) / np.maximum(usual, np.finfo(float).tiny)
        return np.asarray(np.sqrt((1 + ratio**2) / 2))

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


def calibrate(readings: Floats, span: int) -> Calibration | None:
    """`readings` has a row for each tick, and a level spans `span` of them. None if too few."""
    usual = median(np.abs(readings[::-7]))
    usual[np.isnan(usual)] = np.fmax.reduce(np.abs(readings[:, np.isnan(usual)]))
    present, moves = np.isfinite(readings), carried_forward(readings[:-1])
    np.subtract(readings[1:], moves, out=moves)
    jitter = np.fmax(_jitter(moves, usual), deadbands(moves, usual))
    jitter[count(present) < LEAST_READINGS] = np.nan
    white = jitter * np.sqrt(2.3 / span)  # the step's spread if the noise were independent
    weight = 1 / np.where(white > 0, white, np.nan)

    # Row i of what follows is the step at row i + span of the readings.
    rows, columns, jumps = _lasting_jumps(readings, moves, jitter, span)
    enough = sliding_window_view(present.any(axis=1), span).sum(axis=1) > 2
    usable = enough[span:] & enough[:-span]
    strength = np.bincount(rows, np.fmin(jumps * weight[columns], 1e3), len(usable)).astype(float)
    # Neighbouring steps share most of their readings, so every other one is enough.
    chosen = np.flatnonzero(
        _quiet_ticks(usable, strength, span) & (np.arange(len(usable))[::-1] % 2 == 0)
    )
    if len(chosen) < 2 * FOLDS:
        return None
    starts, place = np.unique(np.concatenate([chosen, chosen + span]), return_inverse=True)
    levels = levels_from(readings, starts, span)
    examples = (levels[place[len(chosen) :]] - levels[place[: len(chosen)]]) * weight
    upset = np.zeros((len(usable), len(usual)), dtype=bool)
    upset[np.clip(rows + np.arange(1 - span, span)[:, None], 0, len(usable) - 1), columns] = True
    examples[upset[chosen]] = np.nan
    patterns, residuals, own_share = _common_motion(examples)
    noise = np.fmax(in_parts(spread, residuals) / own_share, 1)
    standardised = residuals / (own_share * noise)
    standardised[np.isnan(standardised)] = 0
    return Calibration(
        usual=usual,
        jitter=jitter,
        sway=in_parts(_sway, moves, jitter),
        noise=noise * white,
        jumping=columns,
        jumps=jumps,
        repeats=count(moves == 0) / np.maximum(count(np.isfinite(moves)), 1),
        patterns=np.nan_to_num(patterns * white[:, None]),
        residuals=standardised,
    )


def _jitter(moves: Floats, usual: Floats) -> Floats:
    """From the moves that are not zero, which suits quantised, held and frozen signals too."""
    jitter, seen = in_parts(_usual_moves, moves, usual)
    calm = seen < LEAST_MOVES
    # One that has never moved is likely to resolve as finely as most of the others do.
    still, peers = seen == 0, ~calm & (usual > 0)
    if peers.sum() >= LEAST_PEERS:
        resolution = quantile(jitter[peers] / usual[peers], 0.75)
        jitter[still] = np.fmin(jitter[still], resolution * usual[still])
    return np.asarray(np.maximum(jitter, ROUNDING * usual))


def _usual_moves(moves: Floats, usual: Floats) -> Floats:
    """Two rows: their size, and how many there are."""
    sizes = np.abs(moves)
    sizes[sizes == 0] = np.nan
    jitter, seen = median(sizes) / MEDIAN_MOVE, count(np.isfinite(sizes))
    calm = seen < LEAST_MOVES
    jitter[calm] = np.fmin(quantile(sizes[:, calm], 0), UNSEEN_RESOLUTION * usual[calm])
    return np.array([jitter, seen])


def _sway(moves: Floats, jitter: Floats) -> Floats:
    """By the fourth power, so that a sensor which often jumps a little is given room for that."""
    usual = np.sqrt(2) * jitter
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.minimum((moves[::2] / usual) ** 2, JUMP**2)
    squares[absent := np.isnan(squares)] = 0
    tails = np.einsum("ts,ts->s", squares, squares) / np.maximum(3 * count(~absent), 1)
    return np.asarray(usual * np.maximum(tails**0.25, 1))


def _lasting_jumps(
    readings: Floats, moves: Floats, jitter: Floats, span: int
) -> tuple[Integers, Integers, Floats]:
    """A jump makes most of its step in one tick, unlike a ramp; and it stays, unlike a spike."""
    moves = moves[span - 1 : len(moves) - span + 1]
    large = np.flatnonzero(np.abs(moves) > JUMP * np.sqrt(2) * jitter)
    rows, columns = np.divmod(large, len(jitter))
    window = readings[rows + np.arange(2 * span)[:, None], columns]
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


def _common_motion(examples: Floats) -> tuple[Floats, Floats, Floats]:
    """The patterns; what they leave of examples that they were not fitted to; and the share of a
    sensor's own noise that stays in its residual."""
    present = np.isfinite(examples)
    limit = 8 * np.fmax(in_parts(spread, examples), 1)
    filled = np.clip(np.where(present, examples, 0), -limit, limit)
    products, sensors = filled @ filled.T, int(np.count_nonzero(present.any(axis=0)))
    # A sensor that wanders far on its own would become a pattern, which would then hide its steps.
    scale, whole = np.ones(filled.shape[1]), _patterns(filled, products, sensors)
    if (is_alone := whole[1] ** 2 < 1 - MOST_LEVERAGE).any():
        scale[is_alone] = np.maximum(filled[:, is_alone].std(axis=0), 1)
        filled /= scale
        whole = _patterns(filled, products := filled @ filled.T, sensors)
    residuals = np.empty_like(filled)
    for fold in np.array_split(np.arange(len(filled)), FOLDS):
        others = np.setdiff1d(np.arange(len(filled)), np.arange(fold[0] - 3, fold[-1] + 4))
        mix, variance = _components(products[np.ix_(others, others)], sensors)
        amounts = products[np.ix_(fold, others)] @ mix * _followed(variance)
        residuals[fold] = filled[fold] - amounts @ (mix.T @ filled[others])
    return whole[0] * scale[:, None], np.where(present, residuals * scale, np.nan), whole[1]


def _patterns(examples: Floats, products: Floats, sensors: int) -> tuple[Floats, Floats]:
    mix, variance = _components(products, sensors)
    directions = examples.T @ mix
    own_share = np.sqrt(np.maximum(1 - directions**2 @ _followed(variance), 0.05))
    return directions * np.sqrt(variance) * PATTERN_ROOM, own_share


def _followed(variance: Floats) -> Floats:
    return np.asarray(1 - 1 / (1 + variance * PATTERN_ROOM**2))


def _components(products: Floats, sensors: int) -> tuple[Floats, Floats]:
    """Principal components that stand out of the noise, as mixes of the examples."""
    if not len(products):
        return np.empty((0, 0)), np.empty(0)
    values, vectors = np.linalg.eigh(products)
    values, vectors, examples = values[::-1], vectors[:, ::-1], len(products)
    # The edge of the Marchenko–Pastur law; about half of the examples are independent.
    edge = (1 + np.sqrt(2 * sensors / examples)) ** 2
    kept = min(int((values / examples > edge).sum()), MOST_PATTERNS, sensors // 4, examples // 3)
    return vectors[:, :kept] / np.sqrt(values[:kept]), values[:kept] / examples
