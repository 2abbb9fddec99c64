"""How much of each pattern of common motion is in the sensors' moves."""

import numpy as np

from ..arrays import Floats
from ..machine_code import compiled

ROUNDS = 3
TOGETHER = 192  # sensors, so that their patterns stay in the processor's nearest cache


def common_amounts(moves: Floats, patterns: Floats) -> Floats:
    """It ignores the sensors that do not fit.

    Both are in standard deviations, and the amounts have a unit normal prior. `moves` may have
    several rows, which are fitted each on its own.
    """
    present = np.isfinite(rows := np.atleast_2d(moves))
    values, shapes = np.where(present, rows, 0.0), patterns.T.copy()
    sizes, amounts, middle = np.abs(values), np.zeros((len(rows), len(shapes))), len(patterns) // 2
    for _ in range(ROUNDS if patterns.size else 0):
        # The scale shrinks towards one as the common motion is taken out.
        scale = np.maximum(1.5 * np.partition(sizes, middle)[:, middle, None], 1)
        weights = np.ascontiguousarray(present / (1 + (sizes / (3 * scale)) ** 2))
        normal = np.tile(np.eye(len(shapes)), (len(rows), 1, 1))
        _add_products(normal, weights, shapes)
        amounts = np.linalg.solve(normal, ((weights * values) @ patterns)[..., None])[..., 0]
        sizes = np.abs(values - amounts @ shapes) * present
    return amounts.reshape(*moves.shape[:-1], len(shapes))


@compiled
def _add_products(normal: Floats, weights: Floats, shapes: Floats) -> None:
    count, weighted = len(shapes), np.empty(TOGETHER)
    for first in range(0, shapes.shape[1], TOGETHER):
        part = slice(first, first + TOGETHER)
        for row in range(len(weights)):
            weight = weights[row, part]
            for i in range(count):
                own = shapes[i, part]
                for n in range(len(own)):
                    weighted[n] = own[n] * weight[n]
                for j in range(0, i + 1, 2):  # two at once, which saves loads
                    one, other, a, b = shapes[j, part], shapes[min(j + 1, i), part], 0.0, 0.0
                    for n in range(len(own)):
                        a, b = a + weighted[n] * one[n], b + weighted[n] * other[n]
                    normal[row, i, j] += a
                    if j < i:
                        normal[row, i, j + 1] += b
    for row in range(len(weights)):
        for i in range(count):
            for j in range(i):
                normal[row, j, i] = normal[row, i, j]
