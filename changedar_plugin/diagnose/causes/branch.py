"""A line, a transformer or a coupler opens; or one closes that was not known to be open."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...arrays import Flags, Integers
from ..hypothesis import FEW, Hypothesis, Offer, Outcome
from ..situation import Situation
from ..view import View

Case = tuple[str, ...]  # elements that switch together

BRANCHES, COUPLERS, UPSTREAM, BUSBARS, PAIRED = 60, 48, 40, 3, 4
UNFORESEEN_SHARE = 0.4  # of the first two, where a closing is unlikely to begin with
COUPLER_BITS = -4.0  # a station has many switches, and few of them ever trip
TRANSFORMER_BITS = -1.5  # it is out of the weather, and fails less often than a line
TOGETHER_BITS = -5.0  # a whole corridor or busbar
UNFORESEEN_BITS = -4.0  # a branch that returns had tripped, and nobody saw it
UNNOTICED_BITS = -3.0  # nor did any check of the levels since
IDLE_BITS = -14.0  # its own meters read nothing while it should be closed
OPPOSED_BITS = -100.0  # and they have just switched the other way
VOLTAGE_ERROR = 0.12  # of all voltage steps together, as against the flows'


def offers(situation: Situation) -> Iterator[Offer]:
    if view := situation.view:
        yield from openings(
            situation, view, hypotheses_of(situation, view, candidates(situation, view))
        )


def offers_from_after(situation: Situation) -> Iterator[Offer]:
    # With no readings before it, nothing shows that a branch was ever out.
    is_read = not situation.observation.is_assumed.any()
    if is_read and (view := situation.view_of(situation.state, backwards=True)):
        cases = candidates(situation, view, UNFORESEEN_SHARE)
        yield from openings(situation, view, hypotheses_of(situation, view, cases))


def hypotheses_of(situation: Situation, view: View, cases: list[Case]) -> list[Hypothesis]:
    prior = situation.prior("branch", view.model.branches)
    prior += (UNFORESEEN_BITS + UNNOTICED_BITS) * view.backwards
    outcome: Outcome = "restoration" if view.backwards else "outage"

    def of(case: Case) -> Hypothesis:
        is_coupler = all(key.startswith("switch:") for key in case)
        bits = prior + COUPLER_BITS * is_coupler + TOGETHER_BITS * (len(case) > 1)
        bits += TRANSFORMER_BITS * all(key.startswith("trafo") for key in case)
        return Hypothesis(outcome, "coupler" if is_coupler else "branch", bits, case)

    return list(map(of, cases))


def candidates(situation: Situation, view: View, share: float = 1) -> list[Case]:
    """Single branches, parallel circuits, neighbours that both died, and whole busbars."""
    model, circuit, bridges = view.model, view.circuit, view.flow.bridges
    live = view.flow.closed & view.flow.supplied[circuit.ends[:, 0]] & (model.row_vertex >= 0)
    switches = model.table == "switch"
    rows = [
        *situation.shortlist(view).rows(live & ~switches, int(BRANCHES * share)),
        *situation.shortlist(view).rows(live & switches, int(COUPLERS * share)),
    ]
    gone: Flags = situation.turned(view.backwards)
    emptied = np.flatnonzero(live & np.isin(model.row_vertex, situation.vertex[gone])).tolist()
    rows += emptied[:UPSTREAM]
    first = [place for place in situation.focus if gone[place] and view.is_modelled[place]][:1]
    if first:
        # What cut it off can lie anywhere on its way to the supply.
        node = model.meters.node[model.meter_of[situation.columns[first]]]
        upstream = np.flatnonzero(live & bridges.behind(np.arange(len(live)), node)[:, 0])
        rows += upstream[np.argsort(-bridges.first[upstream], kind="stable")][:UPSTREAM].tolist()

    corridors, ends = defaultdict(list), circuit.ends
    # Each circuit of a line may end in a bay of its own.
    places, is_near = (
        np.where(switches[:, None], ends, circuit.size + model.station[ends]),
        np.zeros(2 * circuit.size, bool),
    )
    is_near[places[rows]] = True
    for row in np.flatnonzero(live & is_near[places].all(axis=1)).tolist():
        corridors[tuple(sorted(places[row].tolist()))].append(row)
    nearest = np.argsort(view.node_distance, kind="stable")[:BUSBARS]
    together = [
        *corridors.values(),
        *([a, b] for a, b in combinations(emptied[:PAIRED], 2) if set(ends[a]) & set(ends[b])),
        *(np.flatnonzero(live & (ends == n).any(axis=1)).tolist() for n in nearest),
    ]
    cases: list[Case] = [(model.element[row],) for row in rows]
    cases += [tuple(sorted({model.element[r] for r in own})) for own in together if len(own) > 1]
    return list(dict.fromkeys(cases))


def openings(situation: Situation, view: View, hypotheses: list[Hypothesis]) -> Iterator[Offer]:
    """What the elements of each hypothesis would do by opening."""
    if hypotheses:
        yield _opened(situation, view, hypotheses, roughly=len(hypotheses) > FEW)


def _opened(situation: Situation, view: View, hypotheses: list[Hypothesis], roughly: bool) -> Offer:
    cases, model = [one.elements for one in hypotheses], view.model
    opened = view.signatures.openings(cases, roughly)
    rows = np.array([view.circuit.rows[case[0]][0] for case in cases])
    errors = view.flow_errors(rows, opened.flow)
    # The generators give up the load that goes dark.
    lost = np.array([-view.signatures.injection[dark].real.sum() for dark in opened.dark])
    shift = opened.shift * view.scale - np.outer(lost, view.redispatch)
    # Where the model and a meter disagree on a flow, that goes as the flow does.
    modelled = view.signatures.phasors * view.scale
    gone = np.clip(1 - np.abs(modelled + shift) / (np.abs(modelled) + 1e-100), 0, 1)
    shift += gone**2 * (modelled - view.bearings.phasor) * (view.bearings.doubt > 0)
    further = np.stack(
        [VOLTAGE_ERROR * shift * view.is_voltage, np.outer(lost / 2, view.redispatch)], axis=2
    )
    freedoms = opened.freedom * view.scale[:, None] * errors[:, None]
    dark = [
        tuple(filter(None, (model.bus[node] for node in nodes.tolist()))) for nodes in opened.dark
    ]
    dead = opened.dead & view.is_modelled
    # Sensors that the model cannot predict die all the same.
    others = np.flatnonzero(~view.is_modelled & (situation.is_voltage | situation.is_flow))
    for number, nodes in enumerate(opened.dark if len(others) else ()):
        dead[number, others] = np.isin(situation.site[others], model.node_vertex[nodes])
    breakers, places = situation.breakers(cases), [situation.grid.vertex[case[0]] for case in cases]
    # A branch cannot have been closed while its own meters read nothing.
    own = (situation.vertex == np.array(places)[:, None]) & situation.is_flow
    rests = situation.observation.rest[view.backwards].is_low[situation.columns]
    is_idle = own.any(axis=1) & (rests >= own).all(axis=1) & ~breakers.any(axis=1)
    is_opposed = (own & situation.turned(not view.backwards)).any(axis=1)
    bits = is_idle * np.where(is_opposed, OPPOSED_BITS, IDLE_BITS)

    def exact(rows: Integers) -> Offer:
        return _opened(situation, view, [hypotheses[row] for row in rows], roughly=False)

    return Offer(
        [
            replace(one, dark=buses, prior=one.prior + penalty) if buses or penalty else one
            for one, buses, penalty in zip(hypotheses, dark, bits.tolist(), strict=True)
        ],
        shift,
        np.concatenate([freedoms, further], axis=2),
        dead | breakers,
        situation.unpredicted(view),
        view.bearings,
        bounded=further.shape[2],
        backwards=view.backwards,
        exact=exact if roughly else None,
    )
