"""Switchings that made no step for the detector: in a gap, or before the start."""

import numpy as np

from ..arrays import Floats
from ..detect.adaptive import LEARNING_TICKS, Region
from ..detect.shape import SIGNIFICANT
from ..times import format_time
from .belief import Belief
from .diagnoser import Diagnosis, Standing
from .examiner import Examiner
from .idle import should_be_alive
from .observation import Observation, first_seen
from .watch import Turns

FIRST_SEEN = "It was first seen at this time"


def across_a_gap(
    examiner: Examiner, last: int, tick: int, turns: Turns | None, standing: Standing
) -> list[Diagnosis]:
    """From the readings up to `last`, to those from `tick` on."""
    end = tick + examiner.window
    observation = examiner.compared(last, tick, end, end)
    turned = observation.turned & turns.all if turns else None
    note = f"{FIRST_SEEN}, with no readings since {format_time(examiner.timeline.time(last))}."
    return examiner.hold(
        tick, observation, standing_out(examiner, observation), turned, standing, note
    )


def against_the_belief(
    examiner: Examiner, tick: int, turns: Turns, usual: Floats, standing: Standing
) -> list[Diagnosis]:
    """Meters that are found at rest though nothing is out, or alive though something is."""
    belief = examiner.belief.after(standing)
    held = belief.at_rest(examiner.sensor_map)
    dead, alive = turns.found_dead & ~held, turns.found_alive & held
    if examiner.model:  # a flow that crept back may never have been cut: the levels will say
        alive &= ~np.isin(examiner.sensor_map.vertex, _in_doubt(examiner, belief))
    if dead.any():
        dead &= should_be_alive(examiner, tick, dead, usual, standing)
    if not (dead | alive).any():
        return []
    late = examiner.readings(tick, tick + examiner.window)
    expected = np.select([dead, alive], [usual, 0], np.nan)
    observation = first_seen(late, examiner.sensor_map, expected, LEARNING_TICKS)
    return examiner.hold(
        tick, observation, [], dead | alive, standing, f"{FIRST_SEEN}, and may be older."
    )


def _in_doubt(examiner: Examiner, belief: Belief) -> list[int]:
    doubtful = (outage.opened[0] for outage in belief.outages.values() if outage.has_rivals)
    return [examiner.sensor_map.grid.vertex.get(key, -1) for key in doubtful]


def standing_out(
    examiner: Examiner, observation: Observation, bar: float = SIGNIFICANT
) -> list[Region]:
    """All that moved clearly, as one region."""
    moved = np.abs(observation.residual) > bar
    bits = float((observation.residual[moved] ** 2).sum() / (2 * np.log(2)))
    return [(np.unique(examiner.sensor_map.vertex[moved]), bits)] if moved.any() else []
