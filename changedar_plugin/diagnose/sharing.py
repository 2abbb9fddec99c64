"""Share out the changed sensors of one tick among their causes: one contest for each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats, Integers, zeroed
from ..detect.adaptive import Region
from ..detect.shape import SIGNIFICANT
from .contest import decide
from .memos import memo_of
from .observation import Observation
from .situation import Knowledge, Situation
from .verdict import MOVED, Verdict

MOST_CONTESTS = 40


def regions_of(knowledge: Knowledge, regions: list[Region]) -> Integers:
    """The number of each sensor's region, or -1."""
    numbers = np.full(len(knowledge.sensor_map.sensors), -1)
    for number, (vertices, _) in enumerate(regions):
        numbers[knowledge.sensor_map.on(vertices.tolist())] = number
    return numbers


def verdicts(
    knowledge: Knowledge, observation: Observation, regions: list[Region], turned: Flags
) -> Iterator[Verdict]:
    """`turned` marks the meters that died or came alive, in a region or not."""
    region, observation = regions_of(knowledge, regions), replace(observation, watched=turned)
    residual = np.maximum(np.abs(observation.residual), SIGNIFICANT)
    urgency = _urgency(np.minimum(np.abs(observation.strength), residual) * (region >= 0), turned)
    left, switched = (urgency > MOVED) & np.isfinite(observation.noise), False
    sides, outdated = None, np.ones(len(left), dtype=bool)  # the second by sensor
    for number in range(MOST_CONTESTS):
        if not len(columns := np.flatnonzero(left)):
            return
        columns = columns[np.argsort(-np.round(urgency[columns], 6), kind="stable")]
        apart = (region != region[columns[0]]) | (region < 0)
        apart[columns[0]] = False
        if outdated[columns[0]]:
            sides, outdated = knowledge.sides_of(observation), np.zeros(len(left), dtype=bool)
        verdict = decide(Situation(knowledge, observation, sides, columns[~apart[columns]]), apart)
        # What the model's error leaves over beside a switching is no news.
        if not (switched and verdict.hypothesis.outcome == "change"):
            yield verdict

        observation = _left_by(verdict, apart)
        # The fitted state serves again only for a step that is far from this routine one.
        outdated |= np.isfinite(verdict.situation.distance)[knowledge.sensor_map.vertex]
        outdated |= verdict.hypothesis.is_switching
        strength = np.abs(observation.strength)
        remaining = left & ((strength > SIGNIFICANT) | turned) & np.isfinite(observation.noise)
        if verdict.hypothesis.is_switching:
            switched = True
            belief = knowledge.belief.after([(f"contest {number}", memo_of(verdict))])
            knowledge = replace(knowledge, belief=belief)
            # Its effects reach beyond the sensors that were looked at.
            remaining &= turned | np.isin(np.arange(len(left)), verdict.situation.columns)
        if verdict.hypothesis.outcome == "nothing" or np.array_equal(remaining, left):
            remaining &= apart | turned
            remaining[columns[0]] = False
        left, urgency = remaining, _urgency(strength, turned)


def _left_by(verdict: Verdict, apart: Flags) -> Observation:
    situation = verdict.situation
    places, noise = situation.columns, zeroed(situation.noise)
    steps, error = np.zeros((2, len(apart)))
    if not situation.knowledge.model:  # nothing foretells the death of another branch's meter
        noise = noise * ~situation.observation.turned[places]
    steps[places] = verdict.steps * noise
    error[places] = np.hypot(verdict.slack, verdict.steps / 8) * noise
    spent, reached = np.zeros(len(apart), dtype=bool), ~apart
    allowed = verdict.loose & (verdict.hypothesis.is_switching | reached[places])
    spent[places] = (verdict.dead & ~verdict.unaccounted) | allowed
    reached[places] |= np.abs(verdict.steps) + verdict.slack > np.abs(situation.step) / 10
    return situation.observation.less(steps, error, spent, reached)


def _urgency(strength: Floats, turned: Flags) -> Floats:
    """A meter that died or came alive comes first: it says the most about what happened."""
    return np.asarray(strength + turned * (strength.max() + 2 * SIGNIFICANT))
