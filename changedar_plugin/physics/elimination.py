"""Gaussian elimination on small blocks, in an order and a pattern that are known beforehand.

Nodes are numbered in that order. Those that node `k` is joined to when its turn comes are
`later[starts[k]:starts[k + 1]]`, ascending. `block` is a tuple as long as a block is wide, since
the compiler knows a tuple's length and can then unroll the loops.
"""

from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats, Integers
from ..machine_code import before_compiling, compiled

LANES = 4  # cases that are solved side by side
EACH_LANE = (0,) * LANES
Block = tuple[int, ...]
Place = tuple[Floats, int]  # some blocks, and which of them


def _combine(
    target: Place,
    kept: float,
    sign: float,
    left: Place,
    right: Place,
    first: int,
    shape: tuple[Block, Block],
) -> None:
    """What the processor's vector instructions do, for some columns from the `first` on."""
    columns, own = slice(first, first + len(shape[1])), target[0][target[1]]
    product = left[0][left[1]] @ right[0][right[1]][:, columns]
    own[:, columns] = kept * own[:, columns] + sign * product


@before_compiling
def _spell_out_combine() -> None:
    """The compiler would not use those instructions on rows so short, and be twice as slow."""
    from llvmlite import ir
    from numba import types
    from numba.core.cgutils import get_item_pointer, unpack_tuple
    from numba.extending import lower_builtin, type_callable

    type_callable(_combine)(
        lambda _: lambda target, kept, sign, left, right, first, shape: types.none
    )

    def instructions(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        size, lanes = map(len, signature.args[-1])
        vector, number = (
            ir.VectorType(ir.DoubleType(), lanes),
            partial(context.get_constant, types.intp),
        )

        def address(argument: int, row: int, column: Any) -> Any:
            kind, (blocks, place) = (
                signature.args[argument][0],
                unpack_tuple(code, arguments[argument]),
            )
            array = context.make_array(kind)(context, code, blocks)
            return get_item_pointer(context, code, kind, array, [place, number(row), column])

        def row_of(argument: int, row: int) -> Any:
            return code.bitcast(address(argument, row, arguments[5]), vector.as_pointer())

        def times(factor: Any, row: Any) -> Any:
            one = code.insert_element(vector(None), factor, ir.IntType(32)(0))
            spread = code.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), lanes)(None))
            return code.fmul(spread, row, flags=["contract"])

        right, results = [code.load(row_of(4, n), align=8) for n in range(size)], []
        for row in range(size):
            total = times(arguments[1], code.load(row_of(0, row), align=8))
            for n in range(size):
                term = times(code.load(address(3, row, number(n))), times(arguments[2], right[n]))
                total = code.fadd(total, term, flags=["contract"])
            results.append(total)
        for row, total in enumerate(results):  # only now, since the target may be a factor too
            code.store(total, row_of(0, row), align=8)
        return context.get_dummy_value()

    lower_builtin(_combine, *[types.Any] * 7)(instructions)


@compiled
def eliminate(
    starts: Integers,
    later: Integers,
    pivots: Floats,
    lower: Floats,
    upper: Floats,
    block: Block,
) -> None:
    """In place, into L, D⁻¹ and U. Rows are exchanged within a block, and never between blocks."""
    size = len(block)
    both, square = np.empty((size, 2 * size)), (block, block)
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
            _combine((lower, link), 0.0, 1.0, (lower, link), (pivots, node), 0, square)
        for link in range(first, end):
            _combine((pivots, later[link]), 1.0, -1.0, (lower, link), (upper, link), 0, square)
            between = starts[later[link]]
            for other in range(link + 1, end):
                while later[between] != later[other]:
                    between += 1
                _combine((lower, between), 1.0, -1.0, (lower, other), (upper, link), 0, square)
                _combine((upper, between), 1.0, -1.0, (lower, link), (upper, other), 0, square)
        for link in range(first, end):
            _combine((upper, link), 0.0, 1.0, (pivots, node), (upper, link), 0, square)


@compiled
def substitute(
    starts: Integers,
    later: Integers,
    pivots: Floats,
    lower: Floats,
    upper: Floats,
    block: Block,
    forwards: Integers,
    backwards: Integers,
    place: Integers,
    values: Floats,
) -> None:
    """Solve in place, visiting only some nodes on each way. `values` is places × block × cases,
    and the cases are a multiple of `LANES`."""
    shape, cases = (block, EACH_LANE), values.shape[2]
    for node in forwards:
        own = place[node]
        for link in range(starts[node], starts[node + 1]):
            other = place[later[link]]
            for case in range(0, cases, LANES):
                _combine((values, other), 1.0, -1.0, (lower, link), (values, own), case, shape)
        for case in range(0, cases, LANES):
            _combine((values, own), 0.0, 1.0, (pivots, node), (values, own), case, shape)
    for node in backwards:
        own = place[node]
        for link in range(starts[node], starts[node + 1]):
            other = place[later[link]]
            for case in range(0, cases, LANES):
                _combine((values, own), 1.0, -1.0, (upper, link), (values, other), case, shape)


@compiled
def paths(starts: Integers, later: Integers, nodes: Integers) -> Integers:
    """These nodes, and all that their elimination reaches, ascending."""
    marked, found = np.zeros(len(starts) - 1, np.bool_), 0
    for node in nodes:
        while not marked[node]:
            marked[node], found = True, found + 1
            if starts[node] < starts[node + 1]:
                node = later[starts[node]]
    reached, found = np.empty(found + 1, np.int64), 0
    for node in range(len(marked)):
        reached[found] = node
        found += marked[node]
    return reached[:found]
