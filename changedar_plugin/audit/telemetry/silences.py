"""Sensors that sent nothing for a good part of the history. One gap makes no histogram odd."""

from collections import defaultdict

import numpy as np

from ...events.wording import count, listed
from ...times import format_span
from ..finding import Finding
from .dropouts import MOST_PLOTTED
from .pauses import Pauses

LONG_SHARE = 0.1  # of the history, for a silence that has ended
LONG_PAUSES = 60  # of its usual ones


def long_silences(pauses: Pauses) -> list[tuple[Finding, list[int]]]:
    """Each with its sensors: those that fell silent and came back at the same times."""
    length, spells = len(pauses.rows), defaultdict[tuple[int, int], list[int]](list)
    for column, usual in enumerate(pauses.usual):
        edges = np.concatenate([[-1], pauses.points(column), [length]])
        lengths = np.diff(edges) - 1
        is_long = lengths >= LONG_PAUSES * usual
        is_long[:-1] &= lengths[:-1] >= LONG_SHARE * length
        if len(edges) == 2:
            spells[0, length].append(column)
        elif is_long.any():
            gap = np.flatnonzero(is_long)[-1]
            # A current that falls to nothing stays within its deadband.
            if not gap or pauses.history.values[pauses.rows[edges[gap]], column] != 0:
                spells[int(edges[gap]) + 1, int(edges[gap + 1])].append(column)
    return [(_finding(pauses, columns, *spell), columns) for spell, columns in spells.items()]


def _finding(pauses: Pauses, columns: list[int], first: int, end: int) -> Finding:
    history, length = pauses.history, len(pauses.rows)
    ticks = history.ticks[pauses.rows[[first, end - 1]]]
    span = format_span(int(np.ptp(ticks) + 1) * history.timeline.interval)
    action = "Check the device and its link, or whether the tag was renamed."
    if end < length:
        when = f"{f'from {pauses.time(first)} ' * (first > 0)}until {pauses.time(end)}"
        action = "Find out why, lest it happen again." if first else "Nothing, if it is new."
    else:
        when = f"since {pauses.time(first)}" if first else "at all"
    who = f"{history.named(columns[0])},"
    if len(columns) > 1:
        who = f"{count(len(columns), 'sensor')}, {listed(history.tags(columns))},"
    peers = np.setdiff1d(np.flatnonzero(np.isfinite(pauses.usual)), columns)[:2].tolist()
    return Finding(
        "odd_reporting",
        history.elements(columns),
        history.tags(columns),
        f"{who} sent nothing usable {when}.",
        f"That is {span} without a reading at {history.sites(columns)}.",
        action,
        (end - first) / length * len(columns) + (end == length),
        pauses.plot(columns[:MOST_PLOTTED], peers),
    )
