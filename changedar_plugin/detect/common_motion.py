"""How much of each pattern of common motion is in the sensors' moves."""

import math

import numpy as np

from ..arrays import Floats, Integers
from ..machine_code import compiled, inner
from .least_squares import solve_normal_equations

ROUNDS = 3
# A sensor weighs the less the worse it fits, and half at FADING standard deviations. Those within
# FITTING all get their mean weight, so the normal equations need mending only for the few others.
FADING, FITTING, USUAL_WEIGHT = 3.0, 2.0, 0.9
TOGETHER = 256  # sensors, so that their patterns stay in the processor's nearest cache


class Patterns:
    """`shapes` is sensors × patterns, in standard deviations; Fortran order spares a copy."""

    def __init__(self, shapes: Floats) -> None:
        self._shapes = np.ascontiguousarray(shapes.T)
        self._products = self._shapes @ self._shapes.T

    def amounts(self, moves: Floats) -> Floats:
        """They have a unit normal prior, and ignore the sensors that do not fit. `moves` may have
        several rows, which are fitted each on its own."""
        amounts = np.zeros((*moves.shape[:-1], len(self._shapes)))
        if self._shapes.size:
            rows = np.ascontiguousarray(moves.reshape(-1, moves.shape[-1]))
            _fit(amounts.reshape(len(rows), -1), rows, self._shapes, self._products)
        return amounts


@compiled
def _fit(amounts: Floats, rows: Floats, shapes: Floats, products: Floats) -> None:
    count, sensors = shapes.shape
    values, sizes = np.empty(sensors), np.empty(sensors)
    odd = np.empty(sensors + 1, np.int64)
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
            fading, odd_ones = 1 / (FADING * max(1.5 * _median(sizes), 1)), 0
            for n in range(sensors):  # they become weights, as shares of the usual one
                misfit = sizes[n] * fading
                weight = 1 / (USUAL_WEIGHT * (1 + misfit**2)) if misfit > FITTING / FADING else 1.0
                sizes[n] = weight if abs(moves[n]) < np.inf else 0.0
            for n in range(sensors):
                odd[odd_ones] = n
                odd_ones += sizes[n] < 1
            normal = _left_out(shapes, sizes, odd[:odd_ones])
            for n in range(sensors):
                sizes[n] *= values[n]
            for i in range(count):
                total = 0.0
                for n in range(sensors):
                    total += shapes[i, n] * sizes[n]
                for j in range(i, count):
                    normal[i, j] = products[i, j] - normal[i, j]
                normal[i, count] = total
                # Rounding must not outweigh the prior where the patterns are huge.
                normal[i, i] += products[i, i] * 1e-14 + 1 / USUAL_WEIGHT
            solve_normal_equations(normal, found)


@inner
def _median(sizes: Floats) -> float:
    """Roughly, by bisection: counting needs no branches, unlike selecting."""
    low, high = 0.0, np.inf
    while low < 0.95 * high and high > 2 / 3 and low < 1e300:  # a smaller one is as good
        trial, below = min(2 * low + 2 / 3, (low + high) / 2), 0
        for n in range(len(sizes)):
            below += sizes[n] <= trial
        low, high = (trial, high) if 2 * below <= len(sizes) else (low, trial)
    return (low + high) / 2


@inner
def _left_out(shapes: Floats, weights: Floats, odd: Integers) -> Floats:
    """What the `odd` sensors' weights take from the upper triangle of the products."""
    count, last = len(shapes), len(shapes) - 1
    normal, some = np.zeros((count + 1, count + 4)), np.empty((count, TOGETHER))
    roots = np.empty(TOGETHER)
    for first in range(0, len(odd), TOGETHER):
        part = odd[first : first + TOGETHER]
        for n in range(len(part)):
            roots[n] = math.sqrt(1 - weights[part[n]])
        for i in range(count):
            for n in range(len(part)):
                some[i, n] = shapes[i, part[n]] * roots[n]
        for i in range(0, count, 2):  # two rows and four columns at once, which saves loads
            upper, lower = some[i], some[min(i + 1, last)]
            for j in range(i, count, 4):
                one, two = some[j], some[min(j + 1, last)]
                three, four = some[min(j + 2, last)], some[min(j + 3, last)]
                a = b = c = d = e = f = g = h = 0.0
                for n in range(len(part)):
                    a, b = a + upper[n] * one[n], b + upper[n] * two[n]
                    c, d = c + upper[n] * three[n], d + upper[n] * four[n]
                    e, f = e + lower[n] * one[n], f + lower[n] * two[n]
                    g, h = g + lower[n] * three[n], h + lower[n] * four[n]
                for number, total in enumerate((a, b, c, d, e, f, g, h)):
                    normal[i + number // 4, j + number % 4] += total
    return normal
