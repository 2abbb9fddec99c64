"""Which part of a large grid is enough to judge a step."""

import numpy as np

from ..detect.shape import SIGNIFICANT
from .cutout import cut_out, is_large
from .situation import Situation

STILL_SENSORS = 40


def on_a_cutout(situation: Situation) -> Situation | None:
    """None if the grid is small, a meter has died or come alive, or a switching is near."""
    model, state, grid = situation.knowledge.model, situation.state, situation.grid
    if not (model and situation.sides and is_large(model)):
        return None
    is_near = np.append(np.isfinite(situation.distance), False)  # the last is for no vertex
    if situation.observation.turned[situation.columns[situation.focus]].any() or any(
        is_near[grid.place(key)] for key in state.opened | state.closed if key in grid
    ):
        return None
    if not (model.is_fitted_in(state) or situation.view):
        return None
    # The outermost branches are kept all the same, to join the equivalent to.
    reach = min(situation.distance[is_near[:-1]].max() - 1, _reach_of_the_step(situation))
    distance = np.where(situation.distance <= reach, situation.distance, np.inf)
    inner, meter = (
        np.isfinite(np.append(distance, np.inf))[model.node_vertex],
        model.meter_of[situation.columns],
    )
    own = meter[situation.focus]
    inner[model.meters.node[own[own >= 0]]] = True
    if not (part := cut_out(model, state, inner)):
        return None
    is_kept = (meter < 0) | (part.meter_of[situation.columns] >= 0)
    local = situation.seen_from(situation.sides.within(part), is_kept, distance)
    return local if local.view else None


def _reach_of_the_step(situation: Situation) -> float:
    """A routine step needs only the sensors that moved, and some around them that did not."""
    count = STILL_SENSORS + 2 * np.count_nonzero(np.abs(situation.step) > SIGNIFICANT)
    return float(np.sort(situation.distance[situation.vertex])[:count][-1]) + 1
