"""Check what is believed to be open against the levels of the readings, and not their steps.

This is generalised state estimation, as far as a few meters allow. A wrong switching state leaves
*strain* at the ends of the branch concerned. Where that stands out, the state is estimated again
with the branch switched, and the two compete in bits.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..physics.operating_point import OperatingPoint
from ..physics.sparsity import DivergedError
from .model import Model
from .situation import Knowledge
from .trials import Trials

# The model's errors last, so levels count for less than steps do. A meter with a wrong ratio
# saves up to about 15 bits on whatever excuses it.
TEMPERATURE = 2.0
BACK_BITS, TIE_BITS, UNSEEN_BITS = -3.0, -10.0, -8.0  # the last is for any one of all branches
HINT_BITS = 15.0  # the most strained opening changes less: the others will not do either
STRAINED = 3.5  # standard deviations
NEWS_BITS = 10.0  # by which the levels must favour what nothing else has hinted at
MOST_CLOSINGS, MOST_OPENINGS, MOST_SUSPECTS = 3, 3, 3
# The branches of a loop are strained alike. So an opening that would be news gets more rivals.
MOST_RIVALS = 10


@dataclass(frozen=True)
class Amendment:
    """What closes and what opens. With both, an outage was on another element than was thought."""

    closes: str
    opens: str
    outage: str  # the id of the one concerned, if any
    bits: float  # by which it beats the belief


def amendments(
    knowledge: Knowledge,
    model: Model,
    readings: Floats,
    is_thorough: bool,
    hints: Mapping[str, float],
) -> list[tuple[Amendment, float]]:
    """All that were tried, best first, each with its probability. The belief has the rest.

    `readings` are the meters', in the model's units. The elements in `hints` are tried in any
    case, if they are believed to be open, and their closing gets those bits. Only if it
    `is_thorough` does it look for what nothing has hinted at.
    """
    state, banks, points = knowledge.state, knowledge.experience.banks, []
    # An estimate that is only ever carried on can stay with a flow of the wrong sign.
    for afresh in (False, True)[: 1 + bool(is_thorough and model.latest)]:
        with suppress(DivergedError):
            points.append(model.estimate(state, readings, banks, afresh))
    if not points:
        return []
    point = min(points, key=lambda point: point.bits)
    model.latest, tried = (state, point.voltage), list[Amendment]()
    if not (is_thorough or hints or knowledge.belief.outages):
        return []
    is_fruitless, trials = False, Trials(knowledge, model, readings, point.bits)  # of the first try
    candidates = _worth_trying(knowledge, model, point, hints)
    reserves = [opens for closes, opens, _, _ in candidates if not closes][MOST_OPENINGS:]
    for closes, opens, outage, prior in candidates:
        prior += hints.get(closes, 0)
        is_asked_for = outage or is_thorough or hints.keys() & {opens, closes}
        is_rival = not closes and any(not one.closes and one.bits > NEWS_BITS for one in tried)
        if not (is_rival or (is_asked_for and (closes or opens not in reserves))):
            continue
        other = state.closing(filter(None, [closes])).opening(filter(None, [opens]))
        # Whether a bus is dark is for its own meters to say.
        if (closes or not is_fruitless) and np.array_equal(
            model.flow_in(other).supplied, point.flow.supplied
        ):
            with suppress(DivergedError):
                saving = trials.saving(closes or opens, other)
                tried.append(Amendment(closes, opens, outage, saving / TEMPERATURE + prior))
                is_fruitless |= len(tried) == 1 and abs(saving) < HINT_BITS
    total = np.logaddexp2.reduce([0, *(one.bits for one in tried)])
    return [
        (one, float(2 ** (one.bits - total)))
        for one in sorted(tried, key=lambda a: -round(a.bits, 6))
    ]


def _worth_trying(
    knowledge: Knowledge, model: Model, point: OperatingPoint, hints: Mapping[str, float]
) -> list[tuple[str, str, str, float]]:
    circuit, state, strain = point.flow.circuit, knowledge.state, _strain(point)
    by_element: dict[str, float] = {}
    for row in sorted(np.flatnonzero(strain > STRAINED).tolist(), key=strain.__getitem__):
        by_element[model.element[row]] = float(strain[row])
    outages = {
        key: id_ for id_, outage in knowledge.belief.outages.items() for key in outage.opened
    }
    units = {
        key: _node_strain(point, unit.node)
        for key, unit in model.circuit.generators.items()
        if key in outages
    }
    by_element |= units
    for key in hints.keys() & outages.keys() & (units.keys() | circuit.rows.keys()):
        by_element[key] = max(by_element.get(key, 0), 2 * STRAINED + hints[key])

    def most_strained(keys: set[str], most: int) -> list[str]:
        ranked = sorted(keys & by_element.keys(), key=lambda key: (-round(by_element[key], 3), key))
        return [key for key in ranked[:most] if by_element[key] > STRAINED]

    bridges = point.flow.bridges
    meshed = point.flow.closed & bridges.on_loop & (model.table != "switch")
    meshed &= (strain > STRAINED) & (model.row_vertex >= 0)
    unseen = UNSEEN_BITS - math.log2(len(circuit.rows))
    openings = most_strained({model.element[row] for row in np.flatnonzero(meshed)}, MOST_RIVALS)
    tries = [("", key, "", unseen) for key in sorted(openings, key=lambda key: key not in hints)]
    for key in most_strained({*outages, *(knowledge.wiring.ties - state.closed)}, MOST_CLOSINGS):
        if not (outage := knowledge.belief.outages.get(outages.get(key, ""))):
            tries.append((key, "", "", TIE_BITS))
            continue
        tries.append((key, "", outages[key], BACK_BITS))
        shares = {
            other: share
            for other, share in outage.suspects.items()
            if share and other not in outages
        }
        others = sorted(shares.keys() & circuit.rows.keys(), key=lambda k: (-shares[k], k))[
            : MOST_SUSPECTS * (len(outage.opened) == 1)
        ]
        tries += [(key, other, outages[key], math.log2(shares[other])) for other in others]
    return tries


def _strain(point: OperatingPoint) -> Floats:
    """For each branch, in standard deviations: the normalised Lagrange multipliers of its flow."""
    both = np.column_stack([point.strain, point.samples[1]]).reshape(*point.flow.free.shape, -1)
    at_ends = (both * point.flow.free[:, :, None])[point.flow.circuit.ends]
    return _normalised(at_ends[:, 0] - at_ends[:, 1])


def _node_strain(point: OperatingPoint, node: int) -> float:
    both = np.column_stack([point.strain, point.samples[1]])
    return float(_normalised(both[None, 2 * node : 2 * node + 2])[0])


def _normalised(both: Floats) -> Floats:
    spread = np.sqrt((both[:, :, 1:] ** 2).mean(axis=2))
    return np.asarray(np.linalg.norm(both[:, :, 0] / (spread + 1e-9), axis=1))
