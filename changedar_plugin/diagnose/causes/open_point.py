"""An open point is moved: a tie is closed, and then another branch of that loop is opened."""

import math
from collections.abc import Iterator

import numpy as np

from ..hypothesis import Hypothesis, Offer
from ..situation import Situation
from ..view import View
from . import branch

NEAREST_TIES, MOST_TIES = 30, 2
LEAST_FIT = 0.15
LOOP_BITS = -7.0  # the chance in a tick that a loop which was closed is opened again
LOOP_BRANCHES = 60


def offers(situation: Situation) -> Iterator[Offer]:
    if view := situation.view:
        yield from _closings(situation, view)
        yield from _openings(situation, view)


def _closings(situation: Situation, view: View) -> Iterator[Offer]:
    circuit, outages = view.circuit, situation.belief.outages
    ended = {o.opened[0]: key for key, o in outages.items() if o.cause == "open_point"}
    all_ties = situation.knowledge.wiring.ties - situation.state.closed
    if not (ties := sorted(all_ties & circuit.rows.keys())):
        return
    rows = np.array([circuit.rows[key][0] for key in ties])
    nearest = np.argsort(view.row_distance[rows], kind="stable")[:NEAREST_TIES]
    rows, prior = rows[nearest], situation.prior("open_point", len(all_ties))
    revived = np.isin(view.model.row_vertex[rows], situation.vertex[situation.turned(True)])
    shortlist = situation.shortlist(view)
    fit = np.maximum(shortlist.closing_fit(rows), 0) + revived
    # A tie onto a dark bus has no flow to fit.
    fit += ~view.flow.supplied[circuit.ends[rows]].all(axis=1) * situation.turned(True).any()
    # Each try costs an estimate, and is not worth it where a load fits far better.
    least = max(LEAST_FIT, shortlist.node_fit.max(initial=0) / 2)
    for number in np.argsort(-fit, kind="stable")[:MOST_TIES]:
        tie = ties[nearest[number]]
        if fit[number] > least and (
            after := situation.view_of(situation.state.closing([tie]), True)
        ):
            closing = Hypothesis(
                "restoration", "open_point", prior, (tie,), ends=ended.get(tie, "")
            )
            yield from branch.openings(situation, after, [closing])


def _openings(situation: Situation, view: View) -> Iterator[Offer]:
    wiring, state = situation.knowledge.wiring, situation.state
    if not (ties := situation.belief.ties):
        return
    with_ties, without = (wiring.bridges(s)[0] for s in (state, state.opening(ties)))
    is_tie = np.isin(wiring.branch, [situation.grid.vertex.get(tie, -1) for tie in ties])
    vertices = wiring.branch[with_ties.on_loop & (~without.on_loop | is_tie)]
    on_loop = (
        np.isin(view.model.row_vertex, vertices) & view.flow.closed & (view.model.row_vertex >= 0)
    )
    prior = situation.over_time(LOOP_BITS - math.log2(max(on_loop.sum(), 1)))
    keys = dict.fromkeys(
        view.model.element[row] for row in situation.shortlist(view).rows(on_loop, LOOP_BRANCHES)
    )
    hypotheses = [Hypothesis("outage", "open_point", prior, (key,)) for key in keys]
    yield from branch.openings(situation, view, hypotheses)
