"""A *move* is a reading less the sensor's last one, however long ago that was."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..machine_code import compiled


class Moves(NamedTuple):
    """Of a stretch of readings. The counts are by sensor."""

    sizes: Floats  # signed, in single precision, with a row for each tick but the first
    is_read: Flags  # by tick: whether any sensor was
    readings: Floats
    seen: Floats
    repeats: Floats  # the moves that are zero


def moves_of(readings: Floats, places: Integers) -> Moves:
    """`places` has the row of each tick."""
    ticks, sensors = len(places), readings.shape[1]
    sizes = np.empty((ticks - 1, sensors), np.float32)
    moves = Moves(sizes, np.empty(ticks, bool), *np.zeros((3, sensors)))
    _follow(moves, np.ascontiguousarray(readings, float), places)
    return moves


@compiled
def _follow(moves: Moves, rows: Floats, places: Integers) -> None:
    latest = np.full(rows.shape[1], np.nan)
    for row, place in enumerate(places):
        values, sizes, read = rows[place], moves.sizes[max(row - 1, 0)], 0
        for n in range(len(latest)):
            value, last = values[n], latest[n]
            sizes[n], latest[n] = value - last, value if value == value else last
            read += value == value
        for n in range(len(latest)):
            moves.readings[n] += values[n] == values[n]
            moves.seen[n] += sizes[n] == sizes[n]
            moves.repeats[n] += sizes[n] == 0
        moves.is_read[row] = read > 0


@compiled
def exceeding(sizes: Floats, bar: Floats) -> Flags:
    flags = np.empty(sizes.shape, np.bool_)
    for row in range(len(sizes)):
        for n in range(len(bar)):
            flags[row, n] = abs(sizes[row, n]) > bar[n]
    return flags


@compiled
def sway(sizes: Floats, jitter: Floats, largest: float) -> Floats:
    """The spread of a move by the fourth power, so that a sensor which often jumps a little is
    given room for that. A move counts as `largest` standard deviations at most."""
    usual, (tails, seen) = 2**0.5 * jitter, np.zeros((2, len(jitter)))
    for row in range(0, len(sizes), 2):
        for n in range(len(jitter)):
            size = abs(sizes[row, n] / usual[n])
            tails[n] += min(size, largest) ** 4 if size == size else 0.0
            seen[n] += size == size
    for n in range(len(jitter)):
        usual[n] *= max(tails[n] / max(3 * seen[n], 1), 1) ** 0.25
    return usual
