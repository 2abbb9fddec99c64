"""Two meters of one branch that disagree. Whatever the grid does, that cannot be."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ..finding import Curve, Curves, Finding, amount
from ..history import History
from .balances import tight_ratio
from .mistakes import Mistake
from .panel import Lead
from .telling import Teller

APART = 0.25  # of the greater reading: more than losses and taps can make
MOSTLY = 0.5  # of the windows


def disagreeing_ends(
    teller: Teller, levels: Floats, sizes: Floats, allowances: Floats
) -> Iterator[Finding]:
    """`levels` is stretches × windows × the teller's meters, in their own units.

    Divided by `sizes`, they can be compared, but for `allowances`. NaN in either leaves one out.
    """
    history, branches = teller.history, defaultdict[tuple[str, str], dict[str, int]](dict)
    for number in np.flatnonzero(np.isfinite(sizes + allowances)).tolist():
        meter = teller.places[number]
        if meter.side and len(history.grid[meter.element].ends) == 2:
            branches[meter.element, meter.kind][meter.side] = number
    for (_, kind), ends in branches.items():
        if len(ends) < 2:
            continue
        near, far = ends.values()
        factor = sizes[near] / sizes[far] * (1 if kind == "current" else -1)
        read, expected = levels[..., near], factor * levels[..., far]
        allowed = APART * np.maximum(np.abs(read), np.abs(expected))
        apart = np.abs(read - expected) - allowed - allowances[near] * sizes[near]
        if (apart > 0).mean() < MOSTLY:
            continue
        if ratio := tight_ratio(read, expected):
            either = [(Lead(near, near, ratio),), (Lead(far, far, 1 / ratio),)]
            mistake = Mistake([*either], 0, read, expected, ratio * expected)
            yield teller.finding(mistake, witness="the other end")
        else:
            yield _strangers(history, teller, (near, far), read.ravel(), expected.ravel())


def _strangers(
    history: History, teller: Teller, ends: tuple[int, int], read: Floats, expected: Floats
) -> Finding:
    near, far = (teller.places[end] for end in ends)
    unit = near.shown_unit
    level, due = (amount(np.nanmedian(x), unit) for x in (read, expected))
    return Finding(
        "wrong_place",
        (near.element,),
        (near.tag, far.tag),
        f"{near.tag} and {far.tag} cannot both be the {near.kind} of "
        f"{history.grid.label(near.element)}.",
        f"{near.tag} reads about {level} where the other end says {due}, and no one ratio fits.",
        "One of them is on another branch, or is faulty: check both bays.",
        0,
        Curves(
            teller.ticks,
            unit,
            [Curve(near.tag, read), Curve(f"expected from {far.tag}", expected, "expected")],
        ),
    )
