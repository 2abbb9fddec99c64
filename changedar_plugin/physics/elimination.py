"""Gaussian elimination on small blocks, in an order and a pattern that are known beforehand.

Nodes are numbered in that order. Those that node `k` is joined to when its turn comes are
`later[starts[k]:starts[k + 1]]`, ascending. `block` is a tuple as long as a block is wide, since
the compiler knows a tuple's length and can then unroll the loops.
"""

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..machine_code import compiled


@compiled
def eliminate(
    starts: Integers,
    later: Integers,
    pivots: Floats,
    lower: Floats,
    upper: Floats,
    block: tuple[int, ...],
) -> None:
    """In place, into L, D⁻¹ and U. Rows are exchanged within a block, and never between blocks."""
    size = len(block)
    both, product = np.empty((size, 2 * size)), np.empty((size, size))

    def multiply(left: Floats, a: int, right: Floats, b: int) -> None:
        for i in range(size):
            for j in range(size):
                total = 0.0
                for n in range(size):
                    total += left[a, i, n] * right[b, n, j]
                product[i, j] = total

    def subtract_from(blocks: Floats, place: int) -> None:
        for i in range(size):
            for j in range(size):
                blocks[place, i, j] -= product[i, j]

    def store_in(blocks: Floats, place: int) -> None:
        for i in range(size):
            for j in range(size):
                blocks[place, i, j] = product[i, j]

    for node in range(len(pivots)):
        for i in range(size):
            for j in range(size):
                both[i, j], both[i, size + j] = pivots[node, i, j], i == j
        for i in range(size):
            best = i
            for row in range(i + 1, size):
                if abs(both[row, i]) > abs(both[best, i]):
                    best = row
            scale = 1 / both[best, i]
            for j in range(2 * size):
                both[best, j], both[i, j] = both[i, j], both[best, j] * scale
            for row in range(size):
                share = both[row, i] * (row != i)
                for j in range(2 * size):
                    both[row, j] -= share * both[i, j]
        for i in range(size):
            for j in range(size):
                pivots[node, i, j] = both[i, size + j]

        first, end = starts[node], starts[node + 1]
        for link in range(first, end):
            multiply(lower, link, pivots, node)
            store_in(lower, link)
        for link in range(first, end):
            multiply(lower, link, upper, link)
            subtract_from(pivots, later[link])
            between = starts[later[link]]
            for other in range(link + 1, end):
                while later[between] != later[other]:
                    between += 1
                multiply(lower, other, upper, link)
                subtract_from(lower, between)
                multiply(lower, link, upper, other)
                subtract_from(upper, between)
        for link in range(first, end):
            multiply(pivots, node, upper, link)
            store_in(upper, link)


@compiled
def substitute(
    starts: Integers,
    later: Integers,
    pivots: Floats,
    lower: Floats,
    upper: Floats,
    block: tuple[int, ...],
    forwards: Integers,
    backwards: Integers,
    place: Integers,
    values: Floats,
) -> None:
    """Solve in place, visiting only some nodes on each way. `values` is places × block × cases."""
    size, cases = len(block), values.shape[2]
    own = np.empty((size, cases))
    for node in forwards:
        at = place[node]
        for i in range(size):
            for case in range(cases):
                own[i, case] = values[at, i, case]
        for link in range(starts[node], starts[node + 1]):
            other = place[later[link]]
            for i in range(size):
                for case in range(cases):
                    total = values[other, i, case]
                    for j in range(size):
                        total -= lower[link, i, j] * own[j, case]
                    values[other, i, case] = total
        for i in range(size):
            for case in range(cases):
                total = 0.0
                for j in range(size):
                    total += pivots[node, i, j] * own[j, case]
                values[at, i, case] = total
    for node in backwards:
        at = place[node]
        for i in range(size):
            for case in range(cases):
                own[i, case] = values[at, i, case]
        for link in range(starts[node], starts[node + 1]):
            other = place[later[link]]
            for i in range(size):
                for case in range(cases):
                    total = own[i, case]
                    for j in range(size):
                        total -= upper[link, i, j] * values[other, j, case]
                    own[i, case] = total
        for i in range(size):
            for case in range(cases):
                values[at, i, case] = own[i, case]


@compiled
def mark_paths(starts: Integers, later: Integers, marked: Flags) -> None:
    """Also mark all that the marked nodes' elimination reaches."""
    for node in range(len(marked)):
        if marked[node] and starts[node] < starts[node + 1]:
            marked[later[starts[node]]] = True
