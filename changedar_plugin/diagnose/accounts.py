"""From a tick's verdicts to its findings: one for each cause, with what to remember of it."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..arrays import Flags
from ..detect.adaptive import Region
from ..events.event import Finding
from .belief import Memo
from .findings import ALL_BUT_CERTAIN, Writer
from .memos import is_routine, memo_of
from .observation import Observation
from .sharing import regions_of, verdicts
from .situation import Knowledge
from .verdict import MOVED, Verdict

Account = tuple[Finding | None, Memo]  # a routine step is remembered, and not told


def accounts(
    knowledge: Knowledge,
    observation: Observation,
    regions: list[Region],
    turned: Flags,
    notes: Sequence[str],
    is_system_wide: Callable[[], bool] | None,
) -> Iterator[Account]:
    """Without `is_system_wide` the step was not seen as it came, and a mere change is no news."""
    writer, region = Writer(knowledge.sensor_map), regions_of(knowledge, regions)
    squares = observation.strength**2 * (np.abs(observation.strength) > MOVED)
    bits = np.zeros(len(region))
    for number, (_, score) in enumerate(regions):
        bits += score * squares * (region == number) / (squares[region == number].sum() or 1)
    found, told_wide = list(verdicts(knowledge, observation, regions, turned)), False
    switched = any(v.hypothesis.is_switching for v in found)
    for group in _of_one_cause(found):
        first, memo = group[0], _merged([memo_of(verdict) for verdict in group])
        changed = np.unique(np.concatenate([verdict.changed for verdict in group]))
        vertices = [v for n in np.unique(region[changed]) if n >= 0 for v in regions[n][0].tolist()]
        vertices += knowledge.sensor_map.vertex[
            changed[turned[changed]] if vertices else changed[:12]
        ].tolist()
        score = float(bits[changed].sum()) or max(first.best.saving, 0)
        outcome = first.hypothesis.outcome
        if first.hypothesis.is_switching:
            memo["is_blackout"] = (
                outcome == "outage" and max(first.darkness().values(), default=0) > ALL_BUT_CERTAIN
            )
            yield writer.switching(group, vertices, score, notes, memo.get("ends", ())), memo
        elif outcome == "sensor_fault":
            seen = first.situation.observation
            yield (
                writer.fault(
                    first.hypothesis.fault, first.changed, seen.as_read, seen.after, score
                ),
                memo,
            )
        elif outcome == "change" and is_system_wide and not told_wide:
            is_placeless = first is found[0] and not (switched or first.hypothesis.elements)
            wide = told_wide = is_placeless and is_system_wide()
            if wide:
                vertices, score = [v for own, _ in regions for v in own.tolist()], float(bits.sum())
            yield None if is_routine(first) else writer.change(first, vertices, score, wide), memo


def _of_one_cause(found: list[Verdict]) -> list[list[Verdict]]:
    """Branches that share a bus and switch the same way in one tick make one event."""
    groups: list[list[Verdict]] = []
    for verdict in found:
        joined = [group for group in groups if any(_adjoin(verdict, other) for other in group)]
        if not joined:
            groups.append([verdict])
            continue
        joined[0] += [*(other for group in joined[1:] for other in group), verdict]
        groups = [group for group in groups if not any(group is gone for gone in joined[1:])]
    return groups


def _adjoin(one: Verdict, other: Verdict) -> bool:
    grid, outcome = one.situation.grid, one.hypothesis.outcome
    own, others = (
        {*h.dark, *(end for key in h.elements for end in grid[key].ends or (key,))}
        for h in (one.hypothesis, other.hypothesis)
    )
    return (
        outcome == other.hypothesis.outcome and one.hypothesis.is_switching and bool(own & others)
    )


def _merged(memos: list[Memo]) -> Memo:
    merged = memos[0]
    for memo in memos[1:]:
        ends = [*merged.get("ends", ()), *memo.get("ends", ())]
        amends = merged.get("amends", {}) | memo.get("amends", {})
        outage = merged.get("outage", {})
        for part in ("opened", "dark") if outage and "outage" in memo else ():
            outage[part] = [*outage[part], *memo["outage"][part]]
        for part in ("suspects", "levels") if outage and "outage" in memo else ():
            outage[part] = memo["outage"][part] | outage[part]
        merged = memo | merged | {"ends": ends, "amends": amends}
        merged |= {"ties": memo["ties"]} if "ties" in memo else {}
    return merged
