"""How much of each pattern of common motion is in the sensors' moves."""

import numpy as np

from ..arrays import Floats
from ..machine_code import compiled, inner

ROUNDS = 3
TOGETHER = 256  # sensors, so that their patterns stay in the processor's nearest cache


def common_amounts(moves: Floats, patterns: Floats) -> Floats:
    """It ignores the sensors that do not fit.

    Both are in standard deviations, and the amounts have a unit normal prior. `moves` may have
    several rows, which are fitted each on its own. Patterns in Fortran order spare a copy.
    """
    amounts = np.zeros((*moves.shape[:-1], patterns.shape[1]))
    if patterns.size:
        rows, shapes = moves.reshape(-1, len(patterns)), np.ascontiguousarray(patterns.T)
        _fit(amounts.reshape(len(rows), -1), np.ascontiguousarray(rows), shapes)
    return amounts


@compiled
def _fit(amounts: Floats, rows: Floats, shapes: Floats) -> None:
    count, sensors = shapes.shape
    values, sizes, weights = np.empty(sensors), np.empty(sensors), np.empty(sensors)
    for row in range(len(rows)):
        moves, found = rows[row], amounts[row]
        for n in range(sensors):
            values[n] = moves[n] if abs(moves[n]) < np.inf else 0.0
        for attempt in range(ROUNDS):
            for n in range(sensors):
                sizes[n] = values[n]
            for i in range(count if attempt else 0):
                amount = found[i]
                for n in range(sensors):
                    sizes[n] -= amount * shapes[i, n]
            for n in range(sensors):
                sizes[n] = abs(sizes[n]) if abs(moves[n]) < np.inf else 0.0
            # The scale shrinks towards one as the common motion is taken out.
            fading = 1 / (3 * max(1.5 * _median(sizes), 1))
            for n in range(sensors):
                weights[n] = (abs(moves[n]) < np.inf) / (1 + (sizes[n] * fading) ** 2)
            _solve(_normal_equations(shapes, weights, values), found)


@inner
def _median(sizes: Floats) -> float:
    """The upper one, by bisection: counting needs no branches, unlike selecting."""
    low, high, wanted = 0.0, np.inf, len(sizes) // 2 + 1
    while low < high * (1 - 1e-9) and high > 0.5 and low < 1e300:  # a smaller one is as good
        trial, below = min(4 * low + 1, (low + high) / 2), 0
        for n in range(len(sizes)):
            below += sizes[n] <= trial
        low, high = (trial, high) if below < wanted else (low, trial)
        if below == wanted:
            break
    middle = 0.0
    for size in sizes:
        middle = max(middle, size if size <= high else 0.0)
    return middle


@inner
def _normal_equations(shapes: Floats, weights: Floats, values: Floats) -> Floats:
    """Their upper triangle, and then the right side."""
    count, last = len(shapes), len(shapes) - 1
    normal, (upper, lower) = np.zeros((count + 1, count + 4)), np.empty((2, TOGETHER))
    for first in range(0, len(values), TOGETHER):
        part = slice(first, first + TOGETHER)
        weight, value = weights[part], values[part]
        for i in range(0, count, 2):  # two rows and four columns at once, which saves loads
            own, other = shapes[i, part], shapes[min(i + 1, last), part]
            for n in range(len(own)):
                upper[n], lower[n] = own[n] * weight[n], other[n] * weight[n]
            for j in range(i, count + 1, 4):
                one = shapes[j, part] if j < count else value
                two = shapes[j + 1, part] if j + 1 < count else value
                three = shapes[j + 2, part] if j + 2 < count else value
                four = shapes[j + 3, part] if j + 3 < count else value
                a = b = c = d = e = f = g = h = 0.0
                for n in range(len(own)):
                    a, b = a + upper[n] * one[n], b + upper[n] * two[n]
                    c, d = c + upper[n] * three[n], d + upper[n] * four[n]
                    e, f = e + lower[n] * one[n], f + lower[n] * two[n]
                    g, h = g + lower[n] * three[n], h + lower[n] * four[n]
                for number, total in enumerate((a, b, c, d, e, f, g, h)):
                    normal[i + number // 4, j + number % 4] += total
    for i in range(count):
        # Rounding must not outweigh the prior where the patterns are huge.
        normal[i, i] = normal[i, i] * (1 + 1e-14) + 1
    return normal


@inner
def _solve(normal: Floats, amounts: Floats) -> None:
    count = len(amounts)
    for row in range(count):
        for below in range(row + 1, count):
            share = normal[row, below] / normal[row, row]
            for column in range(below, count + 1):
                normal[below, column] -= share * normal[row, column]
    for row in range(count - 1, -1, -1):
        total = normal[row, count]
        for column in range(row + 1, count):
            total -= normal[row, column] * amounts[column]
        amounts[row] = total / normal[row, row]
