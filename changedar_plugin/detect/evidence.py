"""How far each sensor stepped at one tick, beyond its noise and the grid's common motion."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, zeroed
from .calibration import UNSEEN_RESOLUTION, Calibration
from .common_motion import Patterns
from .levels import carried_forward, levels_of
from .patterns import PATTERN_ROOM
from .shape import SIGNIFICANT, Shape, shape_of, sway_of

LEAP = 12.0  # standard deviations
CALMEST = 0.6  # of the learned sway, in a window that is quite still
DEAD = 0.9  # the share of its level that a sensor loses when its supply goes
DRASTIC = 0.5
WIDESPREAD = 0.2  # the share of sensors that must jump together to count as the whole grid
SAMPLE = 800  # sensors that show the common motion of a window's moves; its step has all


def least_noise(calibration: Calibration) -> Floats:
    """The least that a jump can be measured in, as a share of a step's noise."""
    return np.asarray(np.fmin(CALMEST * sway_of(calibration), 1))


class Motion(NamedTuple):
    """The common motion in a window, as amounts of the patterns."""

    step: Floats
    moves: Floats  # a row for each
    sensors: int


@dataclass(frozen=True)
class Evidence:
    """`window` holds as many ticks before the change as from it on. Absent sensors score zero."""

    window: Floats
    calibration: Calibration
    doubt: float = 1.0  # widens the noise when a gap in the readings lies between the two halves
    motion: Motion | None = None  # if the window holds too few of the grid's sensors to show it

    @property
    def span(self) -> int:
        return len(self.window) // 2

    @cached_property
    def _levels(self) -> Floats:
        return levels_of(self.window, np.arange(2 * self.span).reshape(2, -1))

    @property
    def before(self) -> Floats:
        return np.asarray(self._levels[0])

    @property
    def after(self) -> Floats:
        return np.asarray(self._levels[1])

    @cached_property
    def _size(self) -> Floats:
        return np.asarray(np.abs(self._levels).max(axis=0))

    @cached_property
    def noise(self) -> Floats:
        """Of the step, in the sensor's unit; NaN for a sensor that says nothing about this tick."""
        size, noise = self._size, self.calibration.noise * self.calibration.growth(self._size)
        # A sensor that was dead while it was being learned has not yet shown its noise.
        unseen = UNSEEN_RESOLUTION * size * (size > 4 * self.calibration.usual)
        return np.asarray((np.maximum(noise, unseen) + 1e-100) * self.doubt)

    @cached_property
    def relative_step(self) -> Floats:
        """As a share of the larger level: -1 for a sensor that died, 1 for one that came alive."""
        return np.asarray((np.abs(self.after) - np.abs(self.before)) / (self._size + 1e-100))

    @cached_property
    def is_habitual(self) -> Flags:
        return self.calibration.is_habitual(self.after - self.before)

    @cached_property
    def patterns(self) -> Floats:
        scale = zeroed(self.doubt / self.noise)
        return np.asarray(np.multiply(self.calibration.patterns, scale[:, None], order="F"))

    @cached_property
    def _common(self) -> Patterns:
        return Patterns(self.patterns)

    @cached_property
    def raw_step(self) -> Floats:
        """In standard deviations, as is all that follows."""
        return np.asarray((self.after - self.before) / self.noise)

    @cached_property
    def _amounts(self) -> Floats:
        return self.motion.step if self.motion else self._common.amounts(self.raw_step)

    @cached_property
    def step(self) -> Floats:
        return zeroed(self.raw_step - self.patterns @ self._amounts)

    @cached_property
    def dated(self) -> Flags:
        """The sensors that moved at the tick itself; the others may have changed later."""
        on_time = np.abs(self._shape.on_time) >= np.minimum(np.abs(self.strength), 2 * SIGNIFICANT)
        return np.asarray(on_time & np.isfinite(self.window[self.span]))

    def witnesses(self, bar: float) -> Flags:
        return np.asarray(self.dated & (np.abs(self.strength) > bar))

    @property
    def strength(self) -> Floats:
        """The step, as far as it is both sudden and lasting."""
        return self._shape.credit

    @cached_property
    def drift(self) -> Floats:
        """How many times wider each step's noise is, for the part of it that came gradually."""
        gradual, scatter = zeroed(self.step - self._alone.jump), self._alone.scatter
        excess = np.fmax(gradual**2 - (2.5 * scatter) ** 2, 0) / 2
        return np.asarray(np.where(np.abs(self.relative_step) > DEAD, 1, np.sqrt(1 + excess)))

    @cached_property
    def _shape(self) -> Shape:
        """When much of the grid jumps at once the common motion is the news, and stays in. So it
        does for a sensor that halves, doubles or leaps: no estimate of it is trusted that far.
        """
        raw, size = zeroed(self.raw_step), np.abs(self.relative_step)
        if not self.motion and self._is_still:
            return Shape(*np.zeros((4, len(raw))))
        if self.doubt > self.span:
            # Over a long gap anything may have drifted; only dying or coming alive is news.
            return Shape(*np.where(size > DEAD, self._together(raw), 0))
        sensors = self.motion.sensors if self.motion else np.isfinite(self.noise).sum()
        many, drastic = WIDESPREAD * sensors, size > DRASTIC
        is_local = (np.abs(raw) > 2 * SIGNIFICANT).sum() <= many
        leaps = is_local & (np.abs(self._series[self.span] - self._series[self.span - 1]) > LEAP)
        if is_local and not (drastic | leaps)[np.abs(raw) > SIGNIFICANT].any():
            return self._alone
        together = self._together(raw * (drastic | leaps) if is_local else raw)
        is_widespread = (np.abs(together.credit) > 2 * SIGNIFICANT).sum() > many
        stays = drastic | (leaps & (together.on_time > LEAP)) | is_widespread
        larger = np.abs(together.credit) > np.abs(self._alone.credit)
        return together.where(stays & larger, self._alone)

    @cached_property
    def _series(self) -> Floats:
        """Filled towards the change from both sides, so that a jump shows across a gap."""
        series = (self.window - self.before) / self.noise
        early, late = series[: self.span], series[self.span :][::-1]
        return np.vstack([carried_forward(early), carried_forward(late)[::-1]])

    @property
    def _is_still(self) -> bool:
        surge = np.abs(self._amounts).max(initial=0) * PATTERN_ROOM
        largest = np.abs(self.step / least_noise(self.calibration)).max()
        return bool(max(largest, surge / 2) < SIGNIFICANT)

    def _together(self, raw: Floats) -> Shape:
        return shape_of(self._series, raw, self.calibration, np.zeros_like(self._series), 1.0)

    @cached_property
    def _alone(self) -> Shape:
        if self.motion:  # a few sensors cannot show a surge
            common = self.motion.moves @ self.patterns.T
            return shape_of(self._series, self.step, self.calibration, common, 1.0)
        series, fit = self._series, self._common
        if series.shape[1] > 2 * SAMPLE:
            sample = self.calibration.sample(SAMPLE)
            series, fit = series.take(sample, axis=1), Patterns(self.patterns[sample])
        common = fit.amounts(np.diff(series, axis=0)) @ self.patterns.T
        sizes = np.linalg.norm(common, axis=1)
        # What the patterns miss grows with the motion that they are taking out.
        surge = max(float(sizes[self.span - 1]) / max(median(sizes.tolist()), 1e-9), 1.0)
        return shape_of(self._series, self.step, self.calibration, common, surge)
