"""A voltage is regulated: a tap changer moves, also on a line, or a source takes a new setpoint."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Complexes
from ..hypothesis import Hypothesis, Offer
from ..situation import Situation
from ..view import View
from . import habit
from .unknown import prior as unknown_prior

TRANSFORMERS, LINES, SOURCES = 20, 8, 10
STEP = 0.0125
UNMODELLED_BITS = -6.0  # a regulator on a line
STILL_POSITION_BITS = -5.0  # a tap moves, and the sensor of its position does not


def offers(situation: Situation) -> Iterator[Offer]:
    if view := situation.view:
        yield from _taps(situation, view)
        yield from _setpoints(situation, view)
        return
    positions = situation.moved & situation.is_position & ~situation.is_breaker
    voltages = (
        situation.moved
        & situation.is_voltage
        & (situation.step * situation.step[situation.focus[0]] > 0)
    )
    if positions.any() or len(set(situation.site[voltages].tolist())) > 1:
        # All that a regulator feeds moves by one share.
        experience = situation.knowledge.experience
        prior = unknown_prior(situation) + experience.share("tap") - experience.share("unknown")
        freedoms = (STEP * situation.before * voltages)[None, :, None]
        loose = situation.moved & ~situation.is_voltage & ~situation.is_breaker
        yield Offer([Hypothesis("change", "tap", prior)], 0, freedoms, loose=loose, error=0.1)


def _taps(situation: Situation, view: View) -> Iterator[Offer]:
    model, closed, bridges = view.model, view.flow.closed, view.flow.bridges
    transformers = model.is_transformer & closed
    feeders = (model.table == "line") & closed & ~bridges.on_loop
    rows = np.concatenate(
        [
            situation.shortlist(view).rows(transformers, TRANSFORMERS, tapped=True),
            situation.shortlist(view).rows(feeders, LINES, tapped=True),
        ]
    )
    if not len(rows):
        return
    own = (
        (situation.vertex == model.row_vertex[rows, None])
        & situation.is_position
        & ~situation.is_breaker
    )
    still = own.any(axis=1) & ~(own & situation.moved).any(axis=1)
    unmodelled = situation.prior("tap", view.census.branches) + UNMODELLED_BITS
    priors = np.where(
        transformers[rows], situation.prior("tap", view.census.transformers), unmodelled
    )
    hypotheses = [
        Hypothesis("change", "tap", prior, (model.element[row],))
        for row, prior in zip(
            rows.tolist(), (priors + STILL_POSITION_BITS * still).tolist(), strict=True
        )
    ]
    shapes = view.signatures.tap_steps(rows) * STEP * view.scale
    loose = situation.unpredicted(view)
    shift = own * situation.step * situation.moved
    bearings = replace(view.bearings, is_magnitude=view.bearings.is_magnitude & view.is_modelled)
    # Transformers in parallel are stepped together, or current would circulate between them.
    stations, gangs = model.station[view.circuit.ends[rows]], defaultdict(list)
    for number in np.flatnonzero(transformers[rows]).tolist():
        gangs[tuple(stations[number].tolist())].append(number)
    for gang in (gang for gang in gangs.values() if len(gang) > 1):
        hypotheses.append(replace(hypotheses[gang[0]], prior=hypotheses[gang[0]].prior + 1))
        shift, shapes = (
            np.concatenate([part, [part[gang].sum(axis=0)]]) for part in (shift, shapes)
        )
    hypotheses = habit.at_places(situation, hypotheses)
    yield Offer(hypotheses, shift, _with_loads(situation, shapes), loose=loose, bearings=bearings)


def _setpoints(situation: Situation, view: View) -> Iterator[Offer]:
    regulated = view.circuit.is_regulated & view.flow.supplied
    slacks = np.flatnonzero(view.circuit.is_slack)
    nodes = np.union1d(situation.shortlist(view).nodes(regulated, SOURCES), slacks[:SOURCES])
    shapes = view.signatures.injections(nodes)[:, :, 1] * view.scale * STEP
    prior = situation.prior("setpoint", 2 * view.census.regulated)
    hypotheses = [
        Hypothesis("change", "setpoint", prior, (view.model.bus[n],)) for n in nodes.tolist()
    ]
    # The grid above moves all infeeds together, and much farther.
    hypotheses.append(Hypothesis("change", "setpoint", situation.prior("setpoint", 2)))
    shapes = np.vstack([shapes, 3 * shapes[np.isin(nodes, slacks)].sum(axis=0)])
    loose = situation.unpredicted(view)
    yield Offer(
        habit.at_places(situation, hypotheses),
        0,
        _with_loads(situation, shapes),
        loose=loose,
        bearings=view.bearings,
    )


def _with_loads(situation: Situation, shapes: Complexes) -> Complexes:
    """As freedoms. The model's loads draw less current at a higher voltage; capacitors and many
    real loads draw more."""
    share = np.minimum(STEP * np.abs(situation.before) / (np.abs(shapes) + 1e-100), 1)
    return np.stack([shapes, shapes * share * situation.is_flow], axis=2)
