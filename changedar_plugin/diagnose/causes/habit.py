"""A routine step that has been seen before comes again, or is undone."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..belief import REMEMBERED_SENSORS
from ..experience import Habit
from ..hypothesis import Hypothesis, Offer
from ..situation import Situation

HABIT_BITS = -9.0  # the chance in a tick of a step that is an established habit
SIZE_ERROR, SHAPE_ERROR = 0.25, 0.15
LEAST_LIKENESS, SIZE_RANGE = 0.3, 2.5
KNOWN_SIZE_BITS = 1.0  # about half of all new steps would be outside that range


def offers(situation: Situation) -> Iterator[Offer]:
    habits, shapes = situation.habits
    if not len(rows := np.flatnonzero(signs := recurring(situation))):
        return
    hypotheses, keys, shifts = [], list(habits), shapes[rows] * signs[rows, None]
    for key in (keys[row] for row in rows.tolist()):
        habit = habits[key]
        place = (habit.place,) if habit.place in situation.grid else ()
        hypotheses.append(
            Hypothesis("change", habit.cause, prior(situation, habit), place, habit=key)
        )
    slack = unremembered(situation, shifts)
    yield Offer(hypotheses, shifts, SIZE_ERROR * shifts[:, :, None], error=SHAPE_ERROR, slack=slack)


def recurring(situation: Situation) -> Floats:
    """For each of its habits: 1 if the step is like it, -1 if like its undoing, and else 0."""
    now, then = np.tanh(situation.step / 10) * situation.moved, np.tanh(situation.habits[1] / 10)
    likeness, least = then @ now, LEAST_LIKENESS * np.minimum(now @ now, 2 * (then**2).sum(axis=1))
    return np.asarray(np.sign(likeness) * (np.abs(likeness) > least))


def unremembered(situation: Situation, steps: Floats) -> Floats:
    """How far the sensors that were not remembered may move: less than any that was."""
    least = np.where(steps != 0, np.abs(steps), np.inf).min(axis=-1, keepdims=True)
    is_cut_short = np.count_nonzero(steps, axis=-1, keepdims=True) > REMEMBERED_SENSORS / 2
    return np.asarray(np.where(is_cut_short, least / 2, 1) * situation.moved * (steps == 0))


def prior(situation: Situation, habit: Habit) -> float:
    """A step that has come once may never come again."""
    times = habit.times_by(situation.knowledge.seconds)
    return situation.over_time(HABIT_BITS + math.log2(times / (times + 3)))


def at_places(situation: Situation, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """With the priors of the habits at their places, whose shape changes with the switching."""
    habits, shapes = situation.habits
    then, now = np.linalg.norm(shapes, axis=1), np.sqrt((shapes != 0) @ situation.step**2)
    is_as_large = (then / SIZE_RANGE < now) & (now < then * SIZE_RANGE)
    known: dict[tuple[str, ...], tuple[float, str]] = {}
    for (key, habit), is_alike in zip(habits.items(), is_as_large.tolist(), strict=True):
        if not (is_alike or habit.cause == "capacitor"):  # a bank has but one size
            continue
        for place, share in habit.places.items():
            bits = prior(situation, habit) + math.log2(share) + KNOWN_SIZE_BITS * is_alike
            if bits > known.get((habit.cause, place), (-math.inf,))[0]:
                known[habit.cause, place] = bits, key
    return [
        replace(one, prior=max(one.prior, found[0]), habit=found[1])
        if (found := known.get((one.cause, *one.elements[:1])))
        else one
        for one in hypotheses
    ]
