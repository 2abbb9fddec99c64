"""What every sensor read on the two sides of a change: all that the contest of causes sees."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, zeroed
from ..detect.calibration import MEDIAN_MOVE, Calibration
from ..detect.common_motion import Patterns
from ..detect.evidence import Evidence
from ..detect.levels import count, level, median
from ..detect.shape import SIGNIFICANT
from ..grid.sensor_map import SensorMap
from .rest import Rest, rest_of
from .stretches import is_apart, undisturbed
from .unrest import unrest

POSITION_NOISE = 0.002  # a breaker's state or a tap's position has none, but the fits need some
# How far a flow wanders without any event: at once, more in an hour, and at most. A voltage
# wanders a tenth as far.
WANDER, WANDER_IN_AN_HOUR, MOST_WANDER = 0.02, 0.06, 0.3
LEARNED_WINDOWS = 10
# So small a share of so many sensors has no say in the common motion.
LOCAL_SHARE, MANY_SENSORS = 0.05, 4_000


@dataclass(frozen=True)
class Observation:
    """Arrays are by sensor, in its own unit unless they say otherwise."""

    before: Floats
    after: Floats
    noise: Floats  # of the step; NaN for a sensor that has nothing to say
    patterns: Floats  # sensors × patterns: the common motion; always finite
    residual: Floats  # the step less a first estimate of the common motion, in `noise`
    strength: Floats  # the same, as far as it came at once and lasted
    usual: Floats  # the size of its readings while it is alive
    rest: tuple[Rest, Rest]  # before and after
    fell_silent: Flags
    is_slow: Flags  # polled seldom, or held until it moves
    is_habitual: Flags  # it has lately often jumped this far
    is_assumed: Flags  # `before` was never read
    ticks: float = 1.0  # in which the change can have come
    is_expected: bool = False  # an open outage's own sensors have jumped, so it is no noise
    idling: Floats | None = None  # for a flow that has turned, its idle spells in a tick
    watched: Flags | None = None  # the meters that were seen to die, or had been at rest
    explained: Floats | None = None  # the size of each step that an earlier cause has touched
    leftover: Floats | None = None  # the share of `noise` squared that is such causes' error
    first_read: Floats | None = None  # `before`, once other causes have been taken out of that

    @cached_property
    def relative_step(self) -> Floats:
        """As a share of the larger level: -1 for a sensor that died, 1 for one that came alive."""
        size = np.maximum(np.abs(self.before), np.abs(self.after)) + 1e-100
        return np.asarray((np.abs(self.after) - np.abs(self.before)) / size)

    @cached_property
    def turned(self) -> Flags:
        """The meters that died, or came alive."""
        return np.asarray((self.rest[0].is_low != self.rest[1].is_low) & np.isfinite(self.noise))

    def less(self, steps: Floats, error: Floats, spent: Flags, reached: Flags) -> "Observation":
        """What is left to explain once a cause's `steps` are, each within its `error`."""
        explained = np.abs(self.after - self.before) * reached
        own = 1 / (1 + zeroed(error / self.noise) ** 2)
        return replace(
            self,
            noise=np.where(spent, np.nan, self.noise / np.sqrt(own)),
            residual=self.residual * np.sqrt(own),
            fell_silent=self.fell_silent & ~spent,
            leftover=1 - own * (1 if self.leftover is None else 1 - self.leftover),
            explained=explained if self.explained is None else np.fmax(self.explained, explained),
        ).beside(steps)

    def beside(self, steps: Floats) -> "Observation":
        """As if these steps had come earlier."""
        steps = steps * ~(self.rest[0].is_low & self.rest[1].is_low)
        before = self.before + steps
        if len(steps) > MANY_SENSORS and np.count_nonzero(steps) < LOCAL_SHARE * len(steps):
            residual = zeroed(self.residual - steps / self.noise)
        else:
            residual = _alone(self.after - before, self.noise, self.patterns)
        strength = np.sign(residual) * np.minimum(np.abs(residual), np.abs(self.strength))
        return replace(
            self, before=before, residual=residual, strength=strength, first_read=self.as_read
        )

    @property
    def as_read(self) -> Floats:
        """What the sensors did read before the change; NaN where they never did."""
        read = self.before if self.first_read is None else self.first_read
        return np.where(self.is_assumed, np.nan, read)


def observed(
    evidence: Evidence,
    earlier: Floats,
    sensor_map: SensorMap,
    usual: Floats,
    held: float,
    since: int,
    is_in_order: bool = True,
) -> Observation:
    """A step as the detector measured it, with the readings `earlier` than its window.

    A sensor is slow if it repeats more than `held` of its readings. No switching has been told for
    the last `since` ticks.
    """
    calibration, position = evidence.calibration, sensor_map.is_position
    stretches = undisturbed(evidence.window, calibration.jitter, since)
    early, late = (evidence.window[rows] for rows in stretches)
    before, after, widening = evidence.before, evidence.after, evidence.drift
    if is_cut := len(early) + len(late) < len(evidence.window):
        before, after = median(early), median(late)
        readings = np.maximum([count(np.isfinite(side)) for side in (early, late)], 1)
        widening = np.sqrt((1 / readings).sum(axis=0) * evidence.span / 2)
    usual = np.fmax(usual, np.fmax(np.abs(before), np.abs(after)))
    halves = evidence.window[: evidence.span], evidence.window[evidence.span :]
    rests = _rests(*halves, calibration.jitter, usual, sensor_map)
    if is_cut:  # a meter that rests throughout is not disturbed by anything
        cut = _rests(early, late, calibration.jitter, usual, sensor_map)
        later = cut[1] if is_apart(evidence, 1) else rests[1].or_else(cut[1])
        rests = rests[0].or_else(cut[0]), later
    rows = np.vstack([np.where(sensor_map.is_angle, np.nan, earlier), evidence.window])
    change_ticks = int(stretches[1][0] - evidence.span + 1) * (is_in_order and evidence.doubt == 1)
    motion = unrest(rows, evidence.span, calibration, change_ticks)
    noise = np.maximum(evidence.noise, 1e-9 * usual) * np.maximum(widening, motion.growth)
    # What is dead does not follow the grid.
    follows = ~(position | rests[0].is_low | rests[1].is_low)
    share, noise = _blended(noise, motion.move_noise, follows)
    steady = evidence.window - (motion.common + share * motion.own) * follows
    before, after = ((median if is_cut else level)(steady[rows]) for rows in stretches)
    # A meter that was idle while it was learned is as noisy as its peers are at its level.
    size = np.fmax(np.abs(before), np.abs(after))
    relative = sensor_map.typical(calibration.noise / np.maximum(calibration.usual, 1e-100))
    was_idle = (size > 3 * calibration.usual) & (sensor_map.kind != "other")
    noise = np.fmax(noise, relative * size * was_idle)
    noise = np.where(position, POSITION_NOISE, noise)
    noise[~np.isfinite(after - before + evidence.noise) | ~(usual > 0)] = np.nan
    patterns = motion.patterns * (evidence.doubt * follows)[:, None]
    residual = _alone(after - before, noise, patterns)
    return Observation(
        before,
        after,
        noise,
        patterns,
        residual,
        evidence.strength,
        usual,
        rests,
        _fell_silent(*halves),
        calibration.repeats > held,
        evidence.is_habitual,
        np.zeros(len(usual), dtype=bool),
        evidence.doubt,
    )


def compared(
    early: Floats,
    late: Floats,
    sensor_map: SensorMap,
    usual: Floats,
    calibration: Calibration | None,
    apart: timedelta,
    ticks: float,
) -> Observation:
    """Two stretches of readings, with no more known of the time between them than its length."""
    before, after = median(early), median(late)
    size = np.fmax(np.abs(before), np.abs(after))
    usual, hours = np.fmax(usual, size), apart / timedelta(hours=1)
    wander = min(WANDER + WANDER_IN_AN_HOUR * hours**0.5, MOST_WANDER)
    scale = np.where(sensor_map.is_voltage, 0.1, 1) * np.where(sensor_map.is_position, 0, 1)
    # A small flow is the difference of larger ones, and wanders with those.
    drift = (
        wander
        * scale
        * np.where(sensor_map.is_flow, np.hypot(size, sensor_map.typical(size) / 4), size)
    )
    jitter = np.fmax(*(_jitter(rows) for rows in (early, late)))
    noise = np.fmax(np.hypot(drift, zeroed(jitter)), POSITION_NOISE * sensor_map.is_position)
    together = zeroed(2 * wander * scale * np.where(np.abs(after) < np.abs(before), after, before))
    patterns = np.column_stack([together * sensor_map.is_flow, together * sensor_map.is_voltage])
    if calibration:
        windows, jitter = ticks / len(early), calibration.jitter
        learned = calibration.noise * calibration.growth(size) * np.sqrt(1 + windows)
        # What was learned holds for a while.
        trust = np.where(
            np.isfinite(learned) & (size < 3 * calibration.usual),
            min(windows / LEARNED_WINDOWS, 1),
            1,
        )
        noise = np.fmax(np.fmax(noise * trust, learned), POSITION_NOISE * sensor_map.is_position)
        patterns = np.hstack(
            [patterns, calibration.patterns * min(1 + windows, LEARNED_WINDOWS) / 2]
        )
    noise[~np.isfinite(after - before) | ~(noise > 0) | sensor_map.is_angle] = np.nan
    rests = _rests(early, late, jitter, usual, sensor_map)
    patterns *= ~(sensor_map.is_position | rests[0].is_low | rests[1].is_low)[:, None]
    residual, nothing = _alone(after - before, noise, patterns), np.zeros(len(usual), dtype=bool)
    return Observation(
        before,
        after,
        noise,
        patterns,
        residual,
        residual,
        usual,
        rests,
        _fell_silent(early, late),
        nothing,
        nothing,
        nothing,
        ticks,
    )


def first_seen(late: Floats, sensor_map: SensorMap, expected: Floats, ticks: float) -> Observation:
    """Readings with none before them. `expected` is what some should have read; else NaN."""
    after, resting = median(late), np.isfinite(expected)
    before = np.where(resting, expected, after)
    usual = np.fmax(np.abs(before), np.abs(after))
    # A flow that is alive says only that; nobody knows what it should have been.
    noise = usual * np.where(sensor_map.is_voltage, 0.05, np.where(resting, 0.3, 5))
    noise += sensor_map.typical(usual) * (sensor_map.is_flow & ~resting)
    noise = np.where(sensor_map.is_position, POSITION_NOISE, noise)
    noise[~(usual > 0) | sensor_map.is_angle] = np.nan
    residual = zeroed((after - before) / noise)
    strength = np.sign(residual) * np.maximum(np.abs(residual), 2 * SIGNIFICANT)
    early, nothing = np.tile(before, (len(late), 1)), np.zeros(len(usual), dtype=bool)
    return Observation(
        before,
        after,
        noise,
        np.empty((len(usual), 0)),
        residual,
        strength,
        usual,
        _rests(early, late, WANDER * usual, usual, sensor_map),
        nothing,
        nothing,
        nothing,
        resting,
        ticks,
    )


def _blended(noise: Floats, move_noise: Floats, follows: Flags) -> tuple[Floats, Floats]:
    """The best share of a sensor's own wandering to take out of its step, and the noise that is
    then left. With all of it the step is one move, which shares a third of its variance with it."""
    ratio = np.where(follows, np.fmin((move_noise / noise) ** 2, 3), 3)
    whole = 1 + ratio / 3
    return (1 - ratio / 3) / whole, noise * np.sqrt(np.minimum((ratio - ratio**2 / 9) / whole, 1))


def _alone(step: Floats, noise: Floats, patterns: Floats) -> Floats:
    step, patterns = step / noise, np.multiply(patterns, zeroed(1 / noise)[:, None], order="F")
    return zeroed(step - patterns @ Patterns(patterns).amounts(step))


def _jitter(rows: Floats) -> Floats:
    if len(rows) < 2:
        return np.full(rows.shape[1], np.nan)
    return median(np.abs(np.diff(rows, axis=0))) / MEDIAN_MOVE


def _rests(
    early: Floats, late: Floats, jitter: Floats, usual: Floats, sensor_map: SensorMap
) -> tuple[Rest, Rest]:
    # One that was learned while it was dead has shown its noise only on the other side.
    return (
        rest_of(early, np.fmax(jitter, _jitter(late) / 2), usual, sensor_map),
        rest_of(late, np.fmax(jitter, _jitter(early) / 2), usual, sensor_map),
    )


def _fell_silent(early: Floats, late: Floats) -> Flags:
    read = np.isfinite(late)
    steady = count(np.isfinite(early)) >= len(early) - 1
    return np.asarray(steady & ~read.any(axis=0) & (read.any(axis=1).sum() > 2))
