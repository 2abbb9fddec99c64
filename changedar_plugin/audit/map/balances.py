"""Kirchhoff's law without impedances: sums of readings that should come to nothing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...grid.network import Grid
from ...grid.sensors import Sensor
from .mistakes import LEAST_FLOW_RATIO, Mistake
from .panel import Lead, Wiring
from .ratios import FLOW_RATIOS, rounded

# A sum is tight if so little is left of its terms' levels, and of their moves.
TIGHT_LEVEL, TIGHT_MOVES = 0.04, 0.3
NEAR_RATIO = 0.05
FEWEST_WINDOWS = 50


@dataclass(frozen=True)
class Balance:
    """Its sensors' levels, each times its sign, add up to nothing but what is unmetered."""

    signs: dict[int, float]  # by column

    def expected(self, levels: Floats, column: int) -> Floats:
        """What the others leave for one of them."""
        others = [other for other in self.signs if other != column]
        rest = levels[..., others] @ np.array([self.signs[other] for other in others])
        return np.asarray(-rest / self.signs[column])


def power_balances(grid: Grid, sensors: Sequence[Sensor]) -> list[Balance]:
    """Of each node, and of each branch with a meter at both ends. Power enters its branch."""
    at_node = defaultdict[tuple[str, str], dict[str, tuple[int, float]]](dict)
    on_branch = defaultdict[tuple[str, str], dict[str, int]](dict)
    for column, sensor in enumerate(sensors):
        ends, site, unit = grid[sensor.element].ends, sensor.site(grid), sensor.shown_unit
        if sensor.kind == "active power" and len(set(ends)) == 2:
            on_branch[sensor.element, unit][site] = column
            at_node[site, unit][sensor.element] = column, 1.0
            far = ends[1 - ends.index(site)]
            at_node[far, unit].setdefault(sensor.element, (column, -1.0))
    signs = [dict(own.values()) for own in at_node.values()]
    signs += [dict.fromkeys(own.values(), 1.0) for own in on_branch.values()]
    return [Balance(own) for own in signs if len(own) > 1]


def holding(levels: Floats, balances: Sequence[Balance]) -> list[Balance]:
    """`levels` is stretches × windows × sensors."""
    return [
        balance
        for balance in balances
        if any(is_tight(levels[..., c], balance.expected(levels, c)) for c in balance.signs)
    ]


def mend_balances(levels: Floats, balances: Sequence[Balance]) -> Iterator[Mistake]:
    """A node may have a load, so a sum that is off proves nothing. One that a mend closes does."""
    sound = holding(levels, balances)
    broken = [balance for balance in balances if balance not in sound]
    cleared = {column for balance in sound for column in balance.signs}
    # For each wiring, the balances that it closes, and what its first meter should read in one.
    closes = defaultdict[Wiring, dict[int, Floats]](dict)
    sizes = np.nan_to_num(np.abs(levels)).mean(axis=(0, 1))
    for number, balance in enumerate(broken):
        for column in balance.signs.keys() - cleared:
            expected = balance.expected(levels, column)
            if ratio := tight_ratio(levels[..., column], expected, only_usual=True):
                closes[Lead(column, column, ratio),][number] = expected
            size = np.nan_to_num(np.abs(expected)).mean()
            for other in set(np.flatnonzero(np.abs(sizes - size) < size / 4).tolist()) - cleared:
                if other not in balance.signs and is_tight(levels[..., other], expected):
                    closes[Lead(other, column),][number] = expected
    yield from _chosen(levels, closes)


def _chosen(levels: Floats, closes: dict[Wiring, dict[int, Floats]]) -> Iterator[Mistake]:
    """The mends that close most balances. A line in series reads alike, so a move needs a twin."""
    options = {wiring: own for wiring, own in closes.items() if wiring[0].meter == wiring[0].place}
    for (lead,), own in closes.items():
        if lead.meter < lead.place and (back := (Lead(lead.place, lead.meter),)) in closes:
            options[lead, *back] = closes[back] | own
    while options:
        best = max(options, key=lambda wiring: len(options[wiring]))
        closed, (meter, place, factor) = options[best], best[0]
        rivals = [one for one in options if one != best and options[one].keys() == closed.keys()]
        own = closed if meter == place else closes[best[1],]
        there = next(iter(closes[best[0],].values()))
        yield Mistake(
            [best, *rivals],
            len(closed),
            levels[..., meter],
            next(iter(own.values())),
            factor * there,
        )
        options = {one: own for one, own in options.items() if own.keys().isdisjoint(closed)}


def tight_ratio(readings: Floats, expected: Floats, only_usual: bool = False) -> float | None:
    """The one factor, clearly not 1, that makes them agree."""
    if not (known := np.isfinite(readings + expected) & (expected != 0)).any():
        return None
    ratio = float(np.median(readings[known] / expected[known]))
    usual = next((one for one in FLOW_RATIOS if abs(ratio / one - 1) < NEAR_RATIO), None)
    if 1 / LEAST_FLOW_RATIO < ratio < LEAST_FLOW_RATIO or (only_usual and not usual):
        return None
    return (usual or rounded(ratio)) if is_tight(readings, ratio * expected) else None


def is_tight(readings: Floats, expected: Floats) -> bool:
    def left(own: Floats, other: Floats) -> float:
        known = np.isfinite(own + other)
        size = np.median(np.abs(own[known])) if known.sum() >= FEWEST_WINDOWS else 0
        return float(np.median(np.abs(own - other)[known]) / size) if size else np.inf

    moves = (np.diff(one.ravel()) for one in (readings, expected))
    return left(readings, expected) < TIGHT_LEVEL and left(*moves) < TIGHT_MOVES
