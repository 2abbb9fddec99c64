"""Sensors that sent nothing for a good part of the history. One gap makes no histogram odd."""

from collections import defaultdict

import numpy as np

from ...arrays import Integers
from ...events.wording import count, listed
from ...historian.holding import COLLAPSE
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
            # A current that has just fallen to nothing stays within its deadband.
            if gap < 2 or not _has_collapsed(pauses, column, edges[gap - 1 : gap + 1]):
                spells[int(edges[gap]) + 1, int(edges[gap + 1])].append(column)
    # Tags that begin when others end for good have replaced them.
    heirs = defaultdict[int, list[int]](list)
    stops = [first for first, end in spells if first and end == length]
    for start in [end for first, end in spells if not first and end < length]:
        if near := [stop for stop in stops if abs(stop - start) < LONG_PAUSES]:
            heirs[near[0]] += spells.pop((0, start))
    found = []
    for (first, end), columns in spells.items():
        own = heirs[first] if end == length else []
        found.append((_finding(pauses, columns, own, first, end), columns + own))
    return found


def _has_collapsed(pauses: Pauses, column: int, last_two: Integers) -> bool:
    before, last = np.abs(pauses.history.values[pauses.rows[last_two], column])
    return bool(last < COLLAPSE * before)


def _finding(pauses: Pauses, columns: list[int], heirs: list[int], first: int, end: int) -> Finding:
    """`heirs` began to report about when these stopped."""
    history, length = pauses.history, len(pauses.rows)
    ticks = history.ticks[pauses.rows[[first, end - 1]]]
    span = format_span(int(np.ptp(ticks) + 1) * history.timeline.interval)
    action = "Check the device and its link, and whether the tag has been renamed."
    if end < length:
        when = f"{f'from {pauses.time(first)} ' * (first > 0)}until {pauses.time(end)}"
        action = "Find out why, lest it happen again." if first else "Nothing, if it is new."
    else:
        when = f"since {pauses.time(first)}" if first else "at all"
    who = f"{history.named(columns[0])},"
    if len(columns) > 1:
        who = f"{count(len(columns), 'sensor')}, {listed(history.tags(columns))},"
    evidence = f"That is {span} without a reading at {history.sites(columns)}."
    if heirs:
        evidence += f" About then, {listed(history.tags(heirs))} began to report."
        action = "If those replace them, take the old tags out of the map, and mend the topology."
    columns = columns + heirs
    peers = np.setdiff1d(np.flatnonzero(np.isfinite(pauses.usual)), columns)[:2].tolist()
    return Finding(
        "odd_reporting",
        history.elements(columns),
        history.tags(columns),
        f"{who} sent nothing usable {when}.",
        evidence,
        action,
        np.inf if end == length else 0,  # before the odd ones if it lasts, and else after them
        pauses.plot(columns[:MOST_PLOTTED], peers),
    )
