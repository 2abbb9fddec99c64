"""Fit each hypothesis's amounts to the step: least squares, reweighted in a few rounds."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..machine_code import compiled
from .prediction import Shapes

ROUNDS, ROUGH_ROUNDS = 5, 2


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
    sensors, free, patterns = len(witnesses.step), shapes.along.shape[1] - 1, witnesses.patterns
    count, levels = free + len(patterns), errors.shape[1]
    slopes, normal, amounts = (
        np.empty((count, sensors)),
        np.empty((count, count + 1)),
        np.empty(count),
    )
    along, across, residual = np.empty(sensors), np.empty(sensors), np.empty(sensors)
    weight, target, weighted = np.empty(sensors), np.empty(sensors), np.empty(sensors)
    steps, reach, noise, after = (
        np.empty(sensors),
        np.empty(sensors),
        np.empty(sensors),
        np.empty(sensors),
    )
    for row in range(len(patterns)):
        for n in range(sensors):
            slopes[free + row, n] = patterns[row, n]

    def student(error: float, variance: float) -> float:
        spread = 1 + error * error / (4 * variance)
        return 0.375 / (spread * spread * math.sqrt(spread * variance))

    for case in range(len(errors)):
        size, doubt, sign = shapes.size[case], shapes.doubt[case], shapes.sign[case]
        counted, own_step, is_magnitude = (
            witnesses.counted[case],
            witnesses.own_step[case],
            shapes.is_magnitude[case],
        )
        error, volume = errors[case, levels // 2], 0.0
        for row in range(count):
            amounts[row] = 0
        for attempt in range(rounds + 1):
            for n in range(sensors):
                along[n], across[n] = shapes.along[case, 0, n], shapes.across[case, 0, n]
                residual[n] = witnesses.step[n] if attempt else witnesses.first_residual[n]
            for row in range(free if attempt else 0):
                for n in range(sensors):
                    along[n] += amounts[row] * shapes.along[case, row + 1, n]
                    across[n] += amounts[row] * shapes.across[case, row + 1, n]
            for row in range(free, count if attempt else 0):
                for n in range(sensors):
                    residual[n] -= amounts[row] * slopes[row, n]
            for n in range(sensors):
                # `reach` is the square of what the model's error is relative to.
                reach[n] = along[n] ** 2 + across[n] ** 2
                squared = (size[n] + along[n]) ** 2 + across[n] ** 2 + 1e-200
                astray = (across[n] ** 2 + (along[n] * doubt[n]) ** 2 / 2) * (
                    size[n] * doubt[n]
                ) ** 2
                astray = min(astray / squared, reach[n], size[n] ** 2)
                noise[n] = shapes.variance[case, n] + witnesses.variance[n] + astray
                noise[n] += shapes.mismatch[case, n] ** 2 * reach[n]
                after[n] = math.sqrt(squared)
                steps[n] = sign * (after[n] - size[n] if is_magnitude[n] else along[n])

            if attempt == rounds or attempt == ROUNDS - 2:  # choose among the errors
                is_last, best = attempt == rounds, -np.inf
                for n in range(sensors):  # a current may be flowing the other way
                    contrary = math.sqrt((size[n] - along[n]) ** 2 + across[n] ** 2) - size[n]
                    target[n] = residual[n] - sign * contrary
                for level in range(levels):
                    tried, bits = errors[case, level], 0.0
                    for n in range(sensors):
                        variance = noise[n] + tried**2 * reach[n]
                        ahead, back = (
                            student(residual[n] - steps[n], variance),
                            student(target[n], variance),
                        )
                        either = ahead + shapes.reversal[case, n] * (back - ahead)
                        weighted[n] = either * (1 - witnesses.chance[case, n]) if is_last else ahead
                    for n in range(sensors):
                        bits += math.log2(weighted[n] + own_step[n]) * counted[n]
                    fitted.bits[case, level] = bits = bits + error_bits[level] * is_last
                    if bits > best or not level:
                        best, error = bits, tried
                        for n in range(sensors):
                            fitted.density[case, n] = weighted[n]
                if is_last:
                    break

            for n in range(sensors):
                target[n], weight[n] = witnesses.step[n] - steps[n], noise[n] + error**2 * reach[n]
            for row in range(free):
                own, aside = shapes.along[case, row + 1], shapes.across[case, row + 1]
                room = 0 if attempt else 0.01  # a sensor that they could move far must not pin them
                for n in range(sensors):
                    slope = (own[n] * (size[n] + along[n]) + aside[n] * across[n]) / after[n]
                    slopes[row, n] = sign * (slope if is_magnitude[n] else own[n])
                    target[n] += amounts[row] * slopes[row, n]
                    weight[n] += room * (own[n] ** 2 + aside[n] ** 2)
            if attempt < ROUGH_ROUNDS:  # the misfit still holds what they will explain
                share = 1 / 3 if attempt else 1 / 8
                for n in range(sensors):
                    unexplained = (share * (residual[n] - steps[n])) ** 2 + (
                        error * witnesses.moved[n]
                    ) ** 2
                    weight[n] = witnesses.steering[case, n] / (weight[n] + unexplained)
            else:
                for n in range(sensors):
                    misfit = residual[n] - steps[n]
                    inlier = student(misfit, weight[n])
                    weight[n] = (
                        witnesses.steering[case, n]
                        * 5
                        * inlier
                        / ((4 * weight[n] + misfit**2) * (inlier + own_step[n] / 16))
                    )

            for row in range(count):  # the upper triangle, with the right side as its last column
                total = 0.0
                for n in range(sensors):
                    weighted[n] = slopes[row, n] * weight[n]
                    total += weighted[n] * target[n]
                normal[row, count] = total
                for column in range(row, count):
                    total = 0.0
                    for n in range(sensors):
                        total += weighted[n] * slopes[column, n]
                    normal[row, column] = total
                normal[row, row] = normal[row, row] * (1 + 1e-13) + 5 / (4 + amounts[row] ** 2)
            volume = 0.0
            for row in range(count):
                volume += math.log2(abs(normal[row, row]))
                for below in range(row + 1, count):
                    share = normal[row, below] / normal[row, row]
                    for column in range(below, count + 1):
                        normal[below, column] -= share * normal[row, column]
            for row in range(count - 1, -1, -1):
                total = normal[row, count]
                for column in range(row + 1, count):
                    total -= normal[row, column] * amounts[column]
                amounts[row] = total / normal[row, row]
            for row in range(free if rounds == ROUNDS else 0):  # a rough shift may be far too small
                amounts[row] = max(
                    min(amounts[row], shapes.most[case, row]), -shapes.most[case, row]
                )

        fitted.amounts_bits[case] = -volume / 2
        for row in range(count):
            fitted.amounts_bits[case] += math.log2(
                student(amounts[row], 1.0) * math.sqrt(2 * math.pi)
            )
        for n in range(sensors):
            fitted.steps[case, n], fitted.misfit[case, n] = steps[n], residual[n] - steps[n]
            fitted.variance[case, n] = noise[n] + error**2 * reach[n]
