"""Small normal equations, inside a compiled loop."""

from ..arrays import Floats
from ..machine_code import inner


@inner
def solve_normal_equations(normal: Floats, amounts: Floats) -> None:
    """`normal` has their upper triangle, and then the right side. It is left with the pivots on
    its diagonal."""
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
