"""How far each sensor stepped at one tick, beyond its noise and the grid's common motion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Integers
from .calibration import PATTERN_ROOM, UNSEEN_RESOLUTION, Calibration
from .common_motion import common_amounts
from .levels import carried_forward, level, median

SIGNIFICANT, LEAST_STEP, LEAP = 4.5, 2.0, 12.0  # standard deviations
# One move is noisier than a step between two levels, so a true step shows less well in it.
JUMP_ALLOWANCE = 1.5
# In a signal that wanders one move is the less noisy, but its tails are heavy.
SWAY_PENALTY, LEAST_SWAY = 1.15, 0.6
LEARNED_MOVES, CALMEST = 4, 0.6  # what was learned counts for so many of the window's own moves
MOST_REPEATS = 0.25  # of its readings; with more, a sensor's moves are not those of one tick
LATE_PENALTY = 2.0  # on the scatter, so that a second chance adds next to no noise
LEAST_SHARE = 0.4  # of the step that must come in one tick, and of that jump that must stay
PATTERN_ERROR = 0.25  # relative, in how a sensor follows the common motion
DEAD = 0.9  # the share of its level that a sensor loses when its supply goes
WIDESPREAD = 0.2  # the share of sensors that must jump together to count as the whole grid


def sway_of(calibration: Calibration) -> Floats:
    """The noise of one move, as a share of that of a step."""
    share = SWAY_PENALTY * calibration.sway / np.maximum(calibration.noise, 1e-100)
    return np.where(calibration.repeats < MOST_REPEATS, np.fmax(share, LEAST_SWAY), np.inf)


def least_noise(calibration: Calibration) -> Floats:
    """The least that a jump can be measured in, as a share of a step's noise."""
    return np.asarray(np.fmin(CALMEST * sway_of(calibration), 1))


@dataclass(frozen=True)
class Shape:
    """How a step came about, for each sensor."""

    jump: Floats  # the sudden part of the step, less the window's trend
    scatter: Floats  # of one move
    on_time: Floats  # the size of the step, as far as it came at the tick itself and lasted
    credit: Floats  # the step, as far as it came within two ticks and lasted

    def where(self, condition: Flags, otherwise: "Shape") -> "Shape":
        pairs = zip(vars(self).values(), vars(otherwise).values(), strict=True)
        return Shape(*(np.where(condition, own, other) for own, other in pairs))


@dataclass(frozen=True)
class Evidence:
    """`window` holds as many ticks before the change as from it on. Absent sensors score zero."""

    window: Floats
    calibration: Calibration
    doubt: float = 1.0  # widens the noise when a gap in the readings lies between the two halves

    @property
    def span(self) -> int:
        return len(self.window) // 2

    @cached_property
    def before(self) -> Floats:
        return level(self.window[: self.span])

    @cached_property
    def after(self) -> Floats:
        return level(self.window[self.span :])

    @cached_property
    def noise(self) -> Floats:
        """Of the step, in the sensor's unit; NaN for a sensor that says nothing about this tick."""
        size = np.maximum(np.abs(self.before), np.abs(self.after))
        noise = self.calibration.noise * self.calibration.growth(size)
        # A sensor that was dead while it was being learned has not yet shown its noise.
        unseen = UNSEEN_RESOLUTION * size * (size > 4 * self.calibration.usual)
        return np.asarray((np.maximum(noise, unseen) + 1e-100) * self.doubt)

    @cached_property
    def relative_step(self) -> Floats:
        """As a share of the larger level: -1 for a sensor that died, 1 for one that came alive."""
        size = np.maximum(np.abs(self.before), np.abs(self.after)) + 1e-100
        return np.asarray((np.abs(self.after) - np.abs(self.before)) / size)

    @cached_property
    def is_habitual(self) -> Flags:
        return self.calibration.is_habitual(self.after - self.before)

    @cached_property
    def patterns(self) -> Floats:
        scale = np.nan_to_num(self.doubt / self.noise)
        return np.asarray(self.calibration.patterns * scale[:, None])

    @cached_property
    def raw_step(self) -> Floats:
        """In standard deviations, as is all that follows."""
        return np.asarray((self.after - self.before) / self.noise)

    @cached_property
    def _amounts(self) -> Floats:
        return common_amounts(self.raw_step, self.patterns)

    @cached_property
    def step(self) -> Floats:
        return np.asarray(np.nan_to_num(self.raw_step - self.patterns @ self._amounts))

    @cached_property
    def dated(self) -> Flags:
        """The sensors that moved at the tick itself; the others may have changed later."""
        on_time = np.abs(self._shape.on_time) >= np.minimum(np.abs(self.strength), 2 * SIGNIFICANT)
        return np.asarray(on_time & np.isfinite(self.window[self.span]))

    @property
    def strength(self) -> Floats:
        """The step, as far as it is both sudden and lasting."""
        return self._shape.credit

    @cached_property
    def drift(self) -> Floats:
        """How many times wider each step's noise is, for the part of it that came gradually."""
        gradual, scatter = np.nan_to_num(self.step - self._alone.jump), self._alone.scatter
        excess = np.fmax(gradual**2 - (2.5 * scatter) ** 2, 0) / 2
        return np.asarray(np.where(np.abs(self.relative_step) > DEAD, 1, np.sqrt(1 + excess)))

    @cached_property
    def _shape(self) -> Shape:
        """When much of the grid jumps at once the common motion is the news, and stays in. So it
        does for a sensor that halves, doubles or leaps: no estimate of it is trusted that far.
        """
        raw, size = np.nan_to_num(self.raw_step), np.abs(self.relative_step)
        nothing = Shape(*np.zeros((4, len(raw))))
        surge = np.abs(self._amounts).max(initial=0) * PATTERN_ROOM
        if max(np.abs(self.step / least_noise(self.calibration)).max(), surge / 2) < SIGNIFICANT:
            return nothing
        if self.doubt > self.span:
            # Over a long gap anything may have drifted; only dying or coming alive is news.
            return self._measure(self._series, raw).where(size > DEAD, nothing)
        many, drastic = WIDESPREAD * np.isfinite(self.noise).sum(), size > 0.5
        is_local = (np.abs(raw) > 2 * SIGNIFICANT).sum() <= many
        leaps = is_local & (np.abs(self._series[self.span] - self._series[self.span - 1]) > LEAP)
        if is_local and not (drastic | leaps)[np.abs(raw) > SIGNIFICANT].any():
            return self._alone
        together = self._measure(self._series, raw)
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

    @cached_property
    def _alone(self) -> Shape:
        series = self._series.copy()
        common = common_amounts(np.diff(series, axis=0), self.patterns) @ self.patterns.T
        series[1:] -= np.cumsum(common, axis=0)
        # What the patterns miss grows with the motion that they are taking out.
        motion = np.linalg.norm(common, axis=1)
        surge = max(motion[self.span - 1] / max(np.median(motion), 1e-9), 1)
        return self._measure(series, self.step, surge, common[self.span - 1 : self.span + 1])

    def _measure(
        self, series: Floats, step: Floats, surge: float = 1.0, removed: Floats | None = None
    ) -> Shape:
        """Only of the sensors that stepped at all: the others are most, and have no shape."""
        moved = np.flatnonzero(np.abs(step) > LEAST_STEP)
        removed = np.zeros((2, 1)) if removed is None else removed[:, moved]
        parts = np.array([step, np.ones(len(step)), 0 * step, 0 * step])
        parts[:, moved] = self._shaped(moved, series[:, moved], step[moved], surge, removed)
        return Shape(*parts)

    def _shaped(
        self, moved: Integers, series: Floats, step: Floats, surge: float, removed: Floats
    ) -> list[Floats]:
        span, moves, sign = self.span, np.diff(series, axis=0), np.sign(step)
        others = np.delete(moves, span - 1, axis=0)
        trend = np.nan_to_num(median(others))
        # The window's own scatter counts where it is above the learned one. That keeps the
        # detector calibrated after an outage, which changes how sensors move.
        jitter, noise = self.calibration.jitter[moved], self.calibration.noise[moved]
        learned = np.sqrt(2) * jitter / np.maximum(noise, 1e-100)
        excess = np.fmax(median(np.abs(others - trend)) ** 2 - learned**2, 0)
        variance = np.maximum(learned, 1) ** 2 + 2 * excess * surge**2
        misread = (PATTERN_ERROR * removed) ** 2
        half = max((span + 1) // 2, 3)
        # A gap at the window's edge must not let a shorter disturbance pass for a lasting one.
        ends = carried_forward(series[-half:]), carried_forward(series[:half][::-1])
        outer = median(ends[0]) - median(ends[1])
        inner = median(series[span : span + half]) - median(series[span - half : span])
        lasting = np.minimum(outer * sign, inner * sign)

        def credit(jump: Floats, scatter: Floats) -> Floats:
            # A huge jump is sudden even as one stage of a larger change, as in a cascade.
            sudden = (jump > LEAST_SHARE * np.abs(step)) | (jump > 2 * SIGNIFICANT * scatter)
            amount = np.minimum(np.abs(step), JUMP_ALLOWANCE * jump / scatter)
            return np.where(sudden & (lasting > LEAST_SHARE * jump), amount, 0.0)

        jump, scatter = (moves[span - 1] - trend) * sign, np.sqrt(variance + misread[0])
        squares = np.nan_to_num(others - trend) ** 2
        sway = LEARNED_MOVES * sway_of(self.calibration)[moved] ** 2
        sway += surge**2 * SWAY_PENALTY**2 * squares.sum(axis=0)
        sway = np.sqrt(sway / (LEARNED_MOVES + len(others)) + misread[0])
        on_time = np.fmax(
            credit(jump, scatter), np.minimum(jump, JUMP_ALLOWANCE * lasting) / sway * (sway < 1)
        )
        # Sensors are polled at different moments, so some show the same change a tick later.
        later = jump + (moves[span] - trend) * sign
        in_all = credit(later, LATE_PENALTY * np.sqrt(variance + misread.sum(axis=0)))
        is_late = in_all > on_time
        sudden = np.where(is_late, later, jump) * sign
        return [sudden, scatter, on_time, np.maximum(on_time, in_all) * sign]
