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


def offers(situation: Situation) -> Iterator[Offer]:
    hypotheses, shapes = [], []
    now = np.tanh(situation.step / 10) * situation.moved
    for key, habit in situation.knowledge.experience.habits.items():
        shape = situation.spelled_out(habit.steps)
        then = np.tanh(shape / 10)
        if abs(likeness := then @ now) > LEAST_LIKENESS * min(now @ now, 2 * then @ then):
            place = (habit.place,) if habit.place in situation.grid else ()
            hypotheses.append(
                Hypothesis("change", habit.cause, prior(situation, habit), place, habit=key)
            )
            shapes.append(shape * np.sign(likeness))
    if hypotheses:
        shifts = np.array(shapes)
        slack = unremembered(situation, shifts)
        yield Offer(
            hypotheses, shifts, SIZE_ERROR * shifts[:, :, None], error=SHAPE_ERROR, slack=slack
        )


def unremembered(situation: Situation, steps: Floats) -> Floats:
    """How far the sensors that were not remembered may move: less than any that was."""
    least = np.where(steps != 0, np.abs(steps), np.inf).min(axis=-1, keepdims=True)
    is_cut_short = np.count_nonzero(steps, axis=-1, keepdims=True) > REMEMBERED_SENSORS / 2
    return np.asarray(np.where(is_cut_short, least / 2, 1) * situation.moved * (steps == 0))


def prior(situation: Situation, habit: Habit) -> float:
    """A step that has come once may never come again."""
    times = habit.times_by(situation.knowledge.seconds)
    return situation.over_time(HABIT_BITS + math.log2(times / (times + 3)))


def _is_as_large(situation: Situation, habit: Habit) -> bool:
    shape = situation.spelled_out(habit.steps)
    then, now = (np.linalg.norm(steps[shape != 0]) for steps in (shape, situation.step))
    return bool(then / SIZE_RANGE < now < then * SIZE_RANGE)


def at_places(situation: Situation, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """With the priors of the habits at their places, whose shape changes with the switching."""
    habits = situation.knowledge.experience.habits
    known = {(h.cause, h.place): key for key, h in habits.items() if _is_as_large(situation, h)}
    return [
        replace(one, prior=max(one.prior, prior(situation, habits[key]) - 1), habit=key)
        if (key := one.elements and known.get((one.cause, one.elements[0])))
        else one
        for one in hypotheses
    ]
