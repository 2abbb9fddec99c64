"""Fit each hypothesis's amounts to the step: least squares, reweighted in a few rounds."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..detect.least_squares import solve_normal_equations
from ..machine_code import compiled
from .prediction import Shapes

ROUNDS, ROUGH_ROUNDS = 5, 2
PATTERN_ERROR = 0.15  # relative, in how a sensor follows the common motion


class Witnesses(NamedTuple):
    """By sensor, in standard deviations; the last four by hypothesis and sensor."""

    step: Floats
    first_residual: Floats  # the step, less a first guess of the common motion
    moved: Floats
    variance: Floats  # that other causes in the same tick add
    patterns: Floats  # patterns × sensors: the common motion, of unit amounts
    counted: Floats  # for how much of a witness
    steering: Floats  # and for how much in fitting the amounts
    chance: Floats  # of a step of its own
    own_step: Floats  # the density of that, times its chance


class Fitted(NamedTuple):
    """By hypothesis; the last four by sensor too, at the likeliest of the errors."""

    bits: Floats  # × errors
    amounts_bits: Floats  # what its freedom costs
    steps: Floats
    misfit: Floats
    variance: Floats
    density: Floats


def fit_amounts(
    shapes: Shapes, witnesses: Witnesses, errors: Floats, error_bits: Floats, roughly: bool
) -> Fitted:
    """`errors` is hypotheses × the relative errors that it may have, with priors `error_bits`."""
    arrays = np.empty((4, *shapes.size.shape))
    fitted = Fitted(np.empty(errors.shape), np.zeros(len(errors)), *arrays)
    _fit(fitted, shapes, witnesses, errors, error_bits, ROUGH_ROUNDS if roughly else ROUNDS)
    return fitted


@compiled
def _fit(
    fitted: Fitted,
    shapes: Shapes,
    witnesses: Witnesses,
    errors: Floats,
    error_bits: Floats,
    rounds: int,
) -> None:
    """A shift has a part along its meter's phasor and one across it, and a magnitude answers to
    them differently. The loops over the sensors are kept simple, so that they run in parallel."""
    sensors, free = len(witnesses.step), shapes.along.shape[1] - 1
    count, levels = free + len(witnesses.patterns), errors.shape[1]
    # The amounts are those of the freedoms, and then of the patterns.
    amounts, slopes = np.empty(count), np.empty((count, sensors))
    normal = np.empty((count, count + 1))  # the upper triangle, and the right side
    along, across, after = np.empty(sensors), np.empty(sensors), np.empty(sensors)
    steps, residual = np.empty(sensors), np.empty(sensors)
    noise, reach = np.empty(sensors), np.empty(sensors)  # the model's error is relative to √reach
    weight, target, scratch = np.empty(sensors), np.empty(sensors), np.empty(sensors)
    for row in range(free, count):
        for n in range(sensors):
            slopes[row, n] = witnesses.patterns[row - free, n]

    def student(error: float, variance: float) -> float:
        spread = 1 + error * error / (4 * variance)
        return 0.375 / (spread * spread * math.sqrt(spread * variance))

    def predict(case: int, is_first: bool) -> None:
        for n in range(sensors):
            along[n], across[n] = shapes.along[case, 0, n], shapes.across[case, 0, n]
            residual[n] = witnesses.first_residual[n] if is_first else witnesses.step[n]
        for row in range(0 if is_first else free):
            for n in range(sensors):
                along[n] += amounts[row] * shapes.along[case, row + 1, n]
                across[n] += amounts[row] * shapes.across[case, row + 1, n]
        for row in range(free, 0 if is_first else count):
            for n in range(sensors):
                residual[n] -= amounts[row] * slopes[row, n]
        for n in range(sensors):
            size, doubt = shapes.size[case, n], shapes.doubt[case, n]
            reach[n] = along[n] ** 2 + across[n] ** 2
            squared = (size + along[n]) ** 2 + across[n] ** 2 + 1e-200
            astray = (across[n] ** 2 + (along[n] * doubt) ** 2 / 2) * (size * doubt) ** 2
            noise[n] = shapes.variance[case, n] + witnesses.variance[n]
            noise[n] += min(astray / squared, reach[n], size**2)
            noise[n] += shapes.mismatch[case, n] ** 2 * reach[n]
            noise[n] += (PATTERN_ERROR * (witnesses.step[n] - residual[n])) ** 2
            after[n] = math.sqrt(squared)
            step = after[n] - size if shapes.is_magnitude[case, n] else along[n]
            steps[n] = shapes.sign[case] * step

    def likeliest_error(case: int, is_last: bool) -> float:
        best, chosen = -np.inf, 0.0
        for n in range(sensors):  # a current may be flowing the other way
            size = shapes.size[case, n]
            contrary = math.sqrt((size - along[n]) ** 2 + across[n] ** 2) - size
            target[n] = residual[n] - shapes.sign[case] * contrary
        for level in range(levels):
            tried, bits = errors[case, level], error_bits[level] * is_last
            for n in range(sensors):
                variance = noise[n] + tried**2 * reach[n]
                ahead = student(residual[n] - steps[n], variance)
                either = ahead + shapes.reversal[case, n] * (student(target[n], variance) - ahead)
                scratch[n] = either * (1 - witnesses.chance[case, n]) if is_last else ahead
            for n in range(sensors):
                density = scratch[n] + witnesses.own_step[case, n]
                bits += math.log2(density) * witnesses.counted[case, n]
            fitted.bits[case, level] = bits
            if bits > best or not level:
                best, chosen = bits, tried
                for n in range(sensors):
                    fitted.density[case, n] = scratch[n]
        return chosen

    def linearise(case: int, error: float, is_first: bool) -> None:
        """It leaves the variances in `weight`."""
        room = 0.01 * is_first  # a sensor that the freedoms could move far must not pin them
        for n in range(sensors):
            target[n], weight[n] = witnesses.step[n] - steps[n], noise[n] + error**2 * reach[n]
        for row in range(free):
            for n in range(sensors):
                own, aside = shapes.along[case, row + 1, n], shapes.across[case, row + 1, n]
                slope = (own * (shapes.size[case, n] + along[n]) + aside * across[n]) / after[n]
                slopes[row, n] = shapes.sign[case] * (
                    slope if shapes.is_magnitude[case, n] else own
                )
                target[n] += amounts[row] * slopes[row, n]
                weight[n] += room * (own**2 + aside**2)

    def weigh(case: int, error: float, attempt: int) -> None:
        if attempt < ROUGH_ROUNDS:  # the misfit still holds what the freedoms will explain
            share = 1 / 3 if attempt else 1 / 8
            for n in range(sensors):
                weight[n] += (share * (residual[n] - steps[n])) ** 2
                weight[n] += (error * witnesses.moved[n]) ** 2
                weight[n] = witnesses.steering[case, n] / weight[n]
        else:
            for n in range(sensors):
                inlier = student(residual[n] - steps[n], weight[n])
                trust = inlier / (inlier + witnesses.own_step[case, n] / 16)
                spread = 4 * weight[n] + (residual[n] - steps[n]) ** 2
                weight[n] = witnesses.steering[case, n] * trust * 5 / spread

    def gather() -> None:
        for row in range(count):
            total = 0.0
            for n in range(sensors):
                scratch[n] = slopes[row, n] * weight[n]
                total += scratch[n] * target[n]
            normal[row, count] = total
            for column in range(row, count):
                total = 0.0
                for n in range(sensors):
                    total += scratch[n] * slopes[column, n]
                normal[row, column] = total
            # Rounding must not outweigh the prior where the steps are huge.
            normal[row, row] = normal[row, row] * (1 + 1e-13) + 5 / (4 + amounts[row] ** 2)

    for case in range(len(errors)):
        error, amounts[:] = errors[case, levels // 2], 0
        for attempt in range(rounds + 1):
            predict(case, not attempt)
            if attempt == rounds or attempt == ROUNDS - 2:
                error = likeliest_error(case, attempt == rounds)
            if attempt < rounds:
                linearise(case, error, not attempt)
                weigh(case, error, attempt)
                gather()
                solve_normal_equations(normal, amounts)
                # A rough shift may be far too small, so its amounts have no bounds.
                for row in range(free if rounds == ROUNDS else 0):
                    most = shapes.most[case, row]
                    amounts[row] = max(min(amounts[row], most), -most)
        for row in range(count):
            width = math.sqrt(2 * math.pi / abs(normal[row, row]))
            fitted.amounts_bits[case] += math.log2(student(amounts[row], 1.0) * width)
        for n in range(sensors):
            fitted.steps[case, n], fitted.misfit[case, n] = steps[n], residual[n] - steps[n]
            fitted.variance[case, n] = noise[n] + error**2 * reach[n]
