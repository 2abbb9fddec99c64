"""A blackout shows where an earlier opening really was.

Sensors seldom tell the sections of one feeder apart. But if the meters that now go dark are not
those behind any one branch, an open point must lie elsewhere on its loop than was thought.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...grid.bridges import Bridges
from ..hypothesis import Offer
from ..situation import Situation
from . import branch

UNSUSPECTED = 0.002  # the chance of a branch on the same loop that was no suspect
MOST_OUTAGES, MOST_BRANCHES, MOST_STATES = 8, 80, 2


def offers(situation: Situation) -> Iterator[Offer]:
    view, observation = situation.view, situation.observation
    if not view or not (situation.turned(backwards=False) & view.is_voltage).any():
        return
    model, circuit = view.model, view.circuit
    meters = model.meters
    lit = (
        meters.is_voltage
        & (np.isfinite(observation.noise) & ~observation.rest[0].is_low)[meters.columns]
    )
    nodes, fell = meters.node[lit], observation.rest[1].is_low[meters.columns][lit]

    def contradictions(cuts: Bridges) -> int:
        """The fewest meters that any one branch's loss would get wrong."""
        totals = np.cumsum(
            np.bincount(cuts.rank[nodes] + 1, np.where(fell, -1, 1), circuit.size + 2)
        )
        return int(fell.sum() + (totals[cuts.end] - totals[cuts.first]).min())

    now = view.flow.bridges
    if not (wrong := contradictions(now)):
        return
    better = []
    for key, outage in list(situation.belief.outages.items())[-MOST_OUTAGES:]:
        if len(outage.opened) > 1 or outage.dark or (first := outage.opened[0]) not in circuit.rows:
            continue
        whole = situation.state.closing([first])
        looped = model.bridges_in(whole)
        on_loop = looped.on_loop & ~now.on_loop & (model.row_vertex >= 0)
        for other in [model.element[row] for row in np.flatnonzero(on_loop)][:MOST_BRANCHES]:
            if (left := contradictions(model.bridges_in(state := whole.opening([other])))) < wrong:
                better.append(
                    (left, -outage.suspects.get(other, 0) - UNSUSPECTED, key, other, state)
                )
    for _, chance, key, other, state in sorted(better, key=lambda entry: entry[:4])[:MOST_STATES]:
        if then := situation.view_of(state, backwards=False):
            cases = branch.hypotheses_of(situation, then, branch.candidates(situation, then))
            hypotheses = [
                replace(one, prior=one.prior + math.log2(-chance), amends=(key, other))
                for one in cases
            ]
            yield from branch.openings(situation, then, hypotheses)
