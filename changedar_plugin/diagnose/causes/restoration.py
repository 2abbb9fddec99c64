"""An open outage ends."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Flags
from ...events.event import Cause
from ..belief import OpenOutage
from ..hypothesis import Hypothesis, Offer
from ..rest import LOW_FLOW, LOW_VOLTAGE
from ..situation import Situation
from ..view import View
from . import branch, generator
from .habit import unremembered
from .supply import darkened

END_BITS = -8.0  # the chance in a tick that an outage ends
OPEN_POINT_BITS = -2.0  # an open point may stay where it is
REPLAY_BITS = -2.0  # and that its step is undone much as it came, whatever the model says
PART_BITS, OTHER_ELEMENT_BITS = -2.0, -8.0
SIZE_ERROR, SHAPE_ERROR = 0.22, 0.2
MOST_OUTAGES = 2  # that are worked out on the model
LEAST_LIKENESS, LEAST_FIT = 0.2, 0.1


def offers(situation: Situation) -> Iterator[Offer]:
    likeness, now = {}, np.tanh(situation.step / 10) * situation.moved
    revived, view = situation.turned(backwards=True), situation.view
    for key, outage in situation.belief.outages.items():
        suspects = {e: p for e, p in outage.suspects.items() if p > 0 and e in situation.grid}
        if not suspects or outage.since == situation.knowledge.seconds:
            continue
        total = max(sum(suspects.values()) / len(outage.opened), 1e-9)
        suspects = {element: min(share / total, 1) for element, share in suspects.items()}
        prior = situation.over_time(END_BITS + OPEN_POINT_BITS * (outage.cause == "open_point"))
        elements = tuple(e for e in outage.opened if e in situation.grid) or tuple(suspects)[:1]
        dark = tuple(bus for bus in outage.dark if bus in situation.grid)
        end = Hypothesis("restoration", outage.cause, prior, elements, dark, key, suspects=suspects)
        steps, dead = situation.steps_in(outage.levels), _dead(situation, outage)
        replayed = float(-np.tanh(steps / 10) @ now / (now @ now + 1e-100))
        idle = [branch.IDLE_BITS * _stays_idle(situation, element) for element in elements]
        if replayed > LEAST_LIKENESS and outage.cause != "generator":
            slack = unremembered(situation, steps)
            freedoms = (SIZE_ERROR * steps)[None, :, None]
            replay = replace(end, prior=prior + REPLAY_BITS + min(idle))
            yield Offer(
                [replay],
                steps,
                freedoms,
                dead,
                error=SHAPE_ERROR,
                slack=slack,
                bounded=1,
                backwards=True,
            )
        # Flows may have turned since it began, but what was dead comes alive.
        if (dead & revived)[situation.focus].any():
            revival = replace(end, prior=prior + REPLAY_BITS + max(idle))
            # Only so many meters are remembered, but all that it left dark return with it.
            buses = np.array([situation.grid.vertex[bus] for bus in dark], dtype=np.int64)
            yield _revival(
                situation, revival, dead | (darkened(situation, buses) & revived), revived
            )
        if view:
            fit = max(_fit(situation, view, outage), 0) + (dead & revived).any()
            if max(replayed, 0) + fit > LEAST_FIT:
                likeness[end] = max(replayed, 0) + fit, replayed
    for end in sorted(likeness, key=lambda end: -likeness[end][0])[:MOST_OUTAGES]:
        yield from _on_the_model(situation, end, likeness[end][1] > 2 * LEAST_LIKENESS)


def _stays_idle(situation: Situation, element: str) -> bool:
    """A branch whose own meters still read nothing has hardly returned."""
    own = (situation.vertex == situation.grid.vertex.get(element, -1)) & situation.is_flow
    return bool(own.any() and situation.observation.rest[1].is_low[situation.columns[own]].all())


def _revival(situation: Situation, end: Hypothesis, dead: Flags, revived: Flags) -> Offer:
    """Of several branches, those return whose own meters do."""
    own = {key: situation.vertex == situation.grid.place(key) for key in end.elements}
    back = tuple(key for key in own if (own[key] & revived).any())
    if 0 < len(back) < len(own):
        end = replace(end, elements=back, suspects={}, dark=())
        dead = dead & np.any([own[key] for key in back], axis=0)
    if back:  # its own flow settles it, and the others may since have been fed another way
        dead = dead & situation.observation.rest[0].is_low[situation.columns]
    loose = situation.moved & ~situation.is_position
    return Offer([end], dead=dead, loose=loose, slack=situation.voltage_slack, backwards=True)


def _dead(situation: Situation, outage: OpenOutage) -> Flags:
    """The meters that it keeps at rest."""
    before, after = (
        np.abs(situation.spelled_out({tag: pair[side] for tag, pair in outage.levels.items()}))
        for side in (0, 1)
    )
    low = after < before * np.where(situation.is_flow, LOW_FLOW, LOW_VOLTAGE)
    return np.asarray(low & (situation.is_flow | situation.is_voltage | situation.is_breaker))


def _fit(situation: Situation, view: View, outage: OpenOutage) -> float:
    if rows := [row for key in outage.opened for row in view.circuit.rows.get(key, ())]:
        near = np.isfinite(view.row_distance[rows])
        return float((situation.shortlist(view).closing_fit(np.array(rows)) * near).max())
    units = view.model.circuit.generators
    nodes = np.array([units[key].node for key in outage.opened if key in units], dtype=np.int64)
    return float(situation.shortlist(view).node_fit[nodes].max(initial=0))


def _on_the_model(situation: Situation, end: Hypothesis, is_replayed: bool) -> Iterator[Offer]:
    """With the outage's elements back in, each suspect is judged again as an opening."""
    suspects, state = end.suspects, situation.state
    end = replace(end, suspects={})
    parts = [(key,) for key in end.elements if len(end.elements) > 1]
    for back in [end.elements, *parts]:
        if not (view := situation.view_of(state.closing(back), backwards=True)):
            continue
        own = replace(end, elements=back, prior=end.prior + PART_BITS * (back in parts))
        hypotheses = [own]
        if not parts:
            # The model errs now as it did then, so that is not two pieces of evidence.
            total = sum(share**0.5 for share in suspects.values())
            shares = {key: share**0.5 / total for key, share in suspects.items()}
            if is_replayed:
                others = [
                    case[0]
                    for case in branch.candidates(situation, view, branch.UNFORESEEN_SHARE)
                    if len(case) == 1
                ]
                shares = dict.fromkeys(others, 2**OTHER_ELEMENT_BITS) | shares
            hypotheses = [
                replace(
                    own, elements=(key,), prior=own.prior + math.log2(share), cause=_cause(key, end)
                )
                for key, share in shares.items()
            ]
        rows, units, closed = view.circuit.rows, view.circuit.generators, view.flow.closed
        branches = [
            h for h in hypotheses if all(k in rows and closed[rows[k][0]] for k in h.elements)
        ]
        yield from branch.openings(situation, view, branches)
        generators = [replace(h, dark=()) for h in hypotheses if h.elements[0] in units]
        yield from generator.trips(situation, view, generators)


def _cause(key: str, end: Hypothesis) -> Cause:
    if end.cause == "open_point":
        return end.cause
    causes: dict[str, Cause] = {"gen": "generator", "switch": "coupler"}
    return causes.get(key.partition(":")[0], "branch")
