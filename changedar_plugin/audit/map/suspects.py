"""Which meters are worth a close look, and where each could belong."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Integers
from ...detect.levels import median
from .cross_check import CrossCheck
from .panel import Panel

STRAINED = 2.5  # standard deviations of a level; or times the usual misfit of moves
MOST_SUSPECTS = 50  # for each of those two reasons, and in each round
TRIED = 2  # places for each suspect, and each reason to try them


@dataclass(frozen=True)
class Suspects:
    places: dict[int, list[int]]  # by meter
    neighbours: dict[int, list[int]]  # those of them that have most say in what it should read
    reach: dict[int, Floats]  # how far down and up a wrong model can put its reading
    panel: Panel


def find_suspects(
    checks: Sequence[CrossCheck],
    kinds: NDArray[np.str_],
    units: NDArray[np.str_],
    gains: Floats,
    is_open: Flags,
) -> Suspects:
    """`kinds` are the places', and the rest the meters'. Only those `is_open` can be suspected."""
    meters = _strained(checks, is_open)
    rows, reach = map(np.array, zip(*(check.precision(meters) for check in checks), strict=True))
    search = _Search(checks, gains)
    places, neighbours = {}, {}
    for number, meter in enumerate(meters.tolist()):
        is_alike = (kinds[: len(units)] == kinds[meter]) & (units == units[meter]) & is_open
        is_alike[meter] = False
        is_free = (kinds == kinds[meter]) & (np.arange(len(kinds)) >= len(is_open))
        # A mix-up with a close neighbour spoils what is expected of both.
        neighbours[meter] = search.neighbours(rows[:, number], is_alike)
        found = search.places(meter, rows[:, number], is_alike, is_free)
        places[meter] = sorted({*found, *neighbours[meter]})
    others = np.setdiff1d([place for own in places.values() for place in own], meters).astype(int)
    every = np.append(meters, others)
    precision = [
        np.vstack([own[:, every], check.precision(others)[0][:, every]])
        for own, check in zip(rows, checks, strict=True)
    ]
    reaches = dict(zip(meters.tolist(), np.median(reach, axis=0), strict=True))
    return Suspects(places, neighbours, reaches, Panel(checks, every, np.array(precision)))


def _strained(checks: Sequence[CrossCheck], is_open: Flags) -> Integers:
    meters = np.flatnonzero(is_open)
    pulls = np.array(
        [np.where(c.is_checked, c.pulls / c.usual_pull, np.nan)[:, meters] for c in checks]
    )
    level = np.nan_to_num(median(np.abs(np.median(pulls, axis=1))))
    level[np.mean([check.is_doubted[meters] for check in checks], axis=0) > 0.5] = np.inf
    moves = np.nan_to_num(median(np.median(np.abs(np.diff(pulls, axis=1)), axis=1)))
    moves /= (np.median(moves[moves > 0]) if moves.any() else 1) or 1
    chosen = [
        meters[order[strain[order] > STRAINED]]
        for strain in (level, moves)
        for order in [np.argsort(-strain)[:MOST_SUSPECTS]]
    ]
    return np.union1d(*chosen)


class _Search:
    """By whom a meter moves with. It is rough: the panel has the last word."""

    def __init__(self, checks: Sequence[CrossCheck], gains: Floats) -> None:
        self._gains = gains.astype(np.float32)
        self._usual_pull = np.array([check.usual_pull for check in checks])
        self._moves = _moves([check.levels for check in checks])
        self._pulls = _moves([check.pulls for check in checks])
        # The inverse of P's diagonal: for meters roughly, and exactly where no reading has a say.
        self._variance = np.array([check.noise**2 for check in checks]).T
        self._variance[: len(gains)] = self._usual_pull.T[: len(gains)] ** -2
        self._expected = (self._moves - self._pulls * self._variance[..., None]).astype(np.float32)

    def neighbours(self, rows: Floats, is_alike: Flags) -> list[int]:
        """`rows` has a meter's row of the precision matrix in each stretch."""
        alike = np.flatnonzero(is_alike)
        coupling = np.median(np.abs(rows[:, alike]) / self._usual_pull[:, alike], axis=0)
        return list(alike[np.argsort(-coupling)[:TRIED]].tolist())

    def places(self, meter: int, rows: Floats, is_alike: Flags, is_free: Flags) -> list[int]:
        moves, alike, free = self._moves[meter], np.flatnonzero(is_alike), np.flatnonzero(is_free)
        residual = self._pulls[meter] / rows[:, meter, None].astype(np.float32)
        factors = (self._gains[alike] / self._gains[meter])[:, None, None]
        theirs = self._moves[alike] * factors
        # Without this meter's say in what the unmetered places should read.
        say = (rows[:, free].T * self._variance[free]).astype(np.float32)[..., None]
        misfits = (
            (alike, _size(theirs - (moves - residual)) / _size(theirs)),  # they fit its place
            (alike, _size(self._expected[alike] * factors - moves)),  # it fits theirs
            (free, _size(self._expected[free] + say * residual - moves)),
        )
        return [p for among, misfit in misfits for p in among[np.argsort(misfit)[:TRIED]].tolist()]


def _size(moves: Floats) -> Floats:
    """The geometric mean over the stretches, so that a few spoilt ones do not decide."""
    return np.asarray(np.exp(np.log(np.abs(moves).sum(axis=2) + 1e-12).mean(axis=1)))


def _moves(levels: Sequence[Floats]) -> Floats:
    """Places × stretches × windows."""
    return np.ascontiguousarray(np.diff(levels, axis=1).transpose(2, 0, 1), np.float32)
