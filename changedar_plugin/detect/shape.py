"""How a sensor's step came about: how much of it was sudden, and how much of that lasted."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..machine_code import compiled, inner
from .calibration import Calibration

SIGNIFICANT, LEAST_STEP = 4.5, 2.0  # standard deviations
# One move is noisier than a step between two levels, so a true step shows less well in it.
JUMP_ALLOWANCE = 1.5
# In a signal that wanders one move is the less noisy, but its tails are heavy.
SWAY_PENALTY, LEAST_SWAY = 1.15, 0.6
LEARNED_MOVES = 4  # what was learned counts for so many of the window's own moves
MOST_REPEATS = 0.25  # of its readings; with more, a sensor's moves are not those of one tick
LATE_PENALTY = 2.0  # on the scatter, so that a second chance adds next to no noise
LEAST_SHARE = 0.4  # of the step that must come in one tick, and of that jump that must stay
PATTERN_ERROR = 0.25  # relative, in how a sensor follows the common motion


class Shape(NamedTuple):
    """By sensor, in the noise of its steps."""

    jump: Floats  # the sudden part of the step, less the window's trend
    scatter: Floats  # of one move
    on_time: Floats  # the size of the step, as far as it came at the tick itself and lasted
    credit: Floats  # the step, as far as it came within two ticks and lasted

    def where(self, condition: Flags, otherwise: "Shape") -> "Shape":
        return Shape(*np.where(condition, self, otherwise))


def scatter_of(calibration: Calibration) -> Floats:
    """The usual size of one move, as a share of the noise of a step."""
    return np.asarray(np.sqrt(2) * calibration.jitter / np.maximum(calibration.noise, 1e-100))


def sway_of(calibration: Calibration) -> Floats:
    """The same with its tails; infinite where one move says nothing."""
    share = SWAY_PENALTY * calibration.sway / np.maximum(calibration.noise, 1e-100)
    return np.where(calibration.repeats < MOST_REPEATS, np.fmax(share, LEAST_SWAY), np.inf)


def shape_of(
    series: Floats, step: Floats, calibration: Calibration, common: Floats, surge: float
) -> Shape:
    """`series` has a row for each tick of the window, and `common` one for each of its moves.
    That is taken out; at the change it is `surge` times as large as usual."""
    shape = Shape(*np.zeros((4, len(step))))
    _measure(shape, series, step, scatter_of(calibration), sway_of(calibration), common, surge)
    return shape


@compiled
def _measure(
    shape: Shape,
    rows: Floats,
    steps: Floats,
    scatters: Floats,
    sways: Floats,
    common: Floats,
    surge: float,
) -> None:
    for n, step in enumerate(steps):
        shape.jump[n], shape.scatter[n] = step, 1.0
        if abs(step) > LEAST_STEP:  # most sensors did not, and they have no shape
            shape.jump[n], shape.scatter[n], shape.on_time[n], shape.credit[n] = shape_of_one(
                rows[:, n].copy(), step, scatters[n], sways[n], common[:, n].copy(), surge
            )


@inner
def shape_of_one(
    series: Floats, step: float, usual: float, learned_sway: float, common: Floats, surge: float
) -> tuple[float, float, float, float]:
    """The parts of a `Shape`, for a sensor whose `usual` scatter is given. It takes the `series`
    over."""
    span, sign, size, drift = len(series) // 2, math.copysign(1, step), abs(step), 0.0
    others, scratch = np.empty(2 * span - 2), np.empty(2 * span)
    for row in range(2 * span):
        drift += common[row - 1] if row else 0.0
        series[row] = (series[row] - drift) * sign
    for row in range(len(others)):
        start = row + (row >= span - 1)
        others[row] = series[start + 1] - series[start]
    trend, squares = _median(others, scratch), 0.0
    trend = trend if trend == trend else 0.0
    for row in range(len(others)):
        others[row] = abs(others[row] - trend)
        squares += others[row] ** 2 if others[row] >= 0 else 0.0

    # The window's own scatter counts where it is above the learned one. That keeps the
    # detector calibrated after an outage, which changes how sensors move.
    excess = _median(others, scratch) ** 2 - usual**2
    misread = (PATTERN_ERROR * common[span - 1]) ** 2
    variance = max(usual, 1) ** 2 + (2 * excess * surge**2 if excess > 0 else 0.0)
    scatter, lasting = math.sqrt(variance + misread), _lasting(series, scratch)
    jump = series[span] - series[span - 1] - trend
    on_time = _credit(jump, scatter, size, lasting)
    sway = LEARNED_MOVES * learned_sway**2 + (surge * SWAY_PENALTY) ** 2 * squares
    sway = math.sqrt(sway / (LEARNED_MOVES + len(others)) + misread)
    if sway < 1 and jump > 0 and lasting > 0:
        on_time = max(on_time, min(jump, JUMP_ALLOWANCE * lasting) / sway)

    # Sensors are polled at different moments, so some show the same change a tick later.
    later = series[span + 1] - series[span - 1] - 2 * trend
    misread += (PATTERN_ERROR * common[span]) ** 2
    in_all = _credit(later, LATE_PENALTY * math.sqrt(variance + misread), size, lasting)
    jump = later if in_all > on_time else jump
    return jump * sign, scatter, on_time, max(on_time, in_all) * sign


@inner
def _credit(jump: float, scatter: float, step: float, lasting: float) -> float:
    # A huge jump is sudden even as one stage of a larger change, as in a cascade.
    is_sudden = jump > LEAST_SHARE * step or jump > 2 * SIGNIFICANT * scatter
    if is_sudden and lasting > LEAST_SHARE * jump:
        return min(step, JUMP_ALLOWANCE * jump / scatter)
    return 0.0


@inner
def _lasting(series: Floats, scratch: Floats) -> float:
    """The rise between the window's outer parts, or between its inner ones if that is less."""
    span = len(series) // 2
    half = max((span + 1) // 2, 3)
    near = _median(series[span : span + half], scratch) - _median(
        series[span - half : span], scratch
    )
    far = _edge(series, len(series) - half, 1, half, scratch)
    far -= _edge(series, half - 1, -1, half, scratch)
    return min(near, far) if far == far else np.nan


@inner
def _edge(series: Floats, first: int, way: int, length: int, scratch: Floats) -> float:
    """A gap at the window's edge must not let a shorter disturbance pass for a lasting one."""
    latest = np.nan
    for number in range(length):
        value = series[first + way * number]
        scratch[number] = latest = value if value == value else latest
    return _median(scratch[:length], scratch)


@inner
def _median(values: Floats, ordered: Floats) -> float:
    """Of those that are not NaN. They are left in order in `ordered`, which may be the same."""
    seen = 0
    for value in values:
        if value == value:
            for place in range(seen):  # with no branch to foretell
                ordered[place], value = min(ordered[place], value), max(ordered[place], value)
            ordered[seen] = value
            seen += 1
    return float(ordered[(seen - 1) // 2] + ordered[seen // 2]) / 2 if seen else np.nan
