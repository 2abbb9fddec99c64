"""A load, or a generator's output, steps. So may all loads together."""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Flags
from ..census import usual_power
from ..hypothesis import Hypothesis, Offer
from ..rest import SUDDEN
from ..situation import Situation
from ..view import View
from . import habit
from .unknown import prior as unknown_prior

NODES, EMPTY_NODES = 40, 12
STEP = 0.3  # a typical one, as a share of what the node has
REACTIVE_STEP = 0.25  # of that, apart from the node's power factor
UNMODELLED_BITS, ALL_LOADS_BITS = -5.0, -7.0
CLEAR_STEP, SMALL_BITS = 20.0, 4.0  # the first in standard deviations
# No line fails every week: a flow that stops so often follows a plant's timetable.
OFTEN, SCHEDULE_BITS = 4.0, -5.0  # stops, of which half are forgotten in a month
STOP_BITS = -10.0  # the share of steps that take a whole feeder's load at once, to the last watt


def offers(situation: Situation) -> Iterator[Offer]:
    if view := situation.view:
        yield from _on_the_model(situation, view)
    else:
        experience = situation.knowledge.experience
        prior = unknown_prior(situation) + experience.share("load") - experience.share("unknown")
        loose = situation.moved & ~situation.is_voltage & ~situation.is_position
        if (situation.sensor_map.kind[situation.columns[loose]] != "other").any():
            yield Offer(
                [Hypothesis("change", "load", prior)], loose=loose, slack=situation.voltage_slack
            )
        yield from _stops(situation, prior, situation.moved & ~situation.is_position)


def in_place_of(situation: Situation, blackout: Hypothesis) -> Hypothesis:
    """Where no meter goes dark, the loads there may just as well have stopped by themselves."""
    places = situation.view.circuit.load.astype(bool).sum() if situation.view else 1
    return Hypothesis(
        "change", "load", situation.prior("load", places) + STOP_BITS, blackout.dark[-1:]
    )


def _stops(situation: Situation, prior: float, loose: Flags) -> Iterator[Offer]:
    """A flow comes to rest, or starts, with its branch in service. It says no more of the other
    sensors than the branch's outage does, or it would win or lose by luck."""
    observation, first = situation.observation, situation.focus[0]
    for backwards in (False, True):
        turned = (
            situation.turned(backwards)
            & situation.is_flow
            & (situation.vertex == situation.vertex[first])
        )
        key = situation.grid.elements[situation.vertex[first]].key
        if not turned[first] or any(
            key in outage.opened for outage in situation.belief.outages.values()
        ):
            continue
        bits, column = prior + STOP_BITS, situation.columns[first]
        # A pump stops dead every time, and nothing else takes up its flow.
        if observation.is_habitual[column] and (situation.moved & ~turned).sum() < turned.sum():
            bits = habit.HABIT_BITS
        # One that starts, with no outage open, had stopped for no outage.
        if situation.knowledge.experience.stops.get(key, 0) > OFTEN * (not backwards):
            bits = max(bits, SCHEDULE_BITS)
        if observation.idling is not None and (rate := observation.idling[column]):
            # It is the less like its idle spells, the more suddenly it came.
            share = (
                abs(observation.after[column] - observation.before[column])
                / observation.usual[column]
            )
            suddenness = max(abs(situation.step[first]) / 2, share / SUDDEN)
            bits = max(bits, math.log2(rate) - 2.5 * math.log2(1 + suddenness**2))
        yield Offer(
            [Hypothesis("change", "load", bits)],
            dead=turned,
            loose=loose,
            slack=situation.voltage_slack,
            backwards=backwards,
        )


def _on_the_model(situation: Situation, view: View) -> Iterator[Offer]:
    (own, active, loaded), signatures, census = usual_power(view.flow), view.signatures, view.census
    nodes = np.union1d(
        situation.shortlist(view).nodes(loaded, NODES),
        situation.shortlist(view).nodes(~loaded & view.flow.free[:, 0], EMPTY_NODES),
    )
    if not len(nodes):
        return
    main = np.where(np.abs(own) > active, own, active)[nodes]
    main = STEP * np.where(loaded[nodes], main, census.typical_load)
    responses = signatures.injections(nodes) * view.scale[:, None]
    power, reactive = responses[..., 0], responses[..., 1] * view.flow.free[nodes, 1:]
    # The generators make up for it, but how they share that is not known.
    freedoms = [
        (power - view.redispatch) * main.real[:, None] + reactive * main.imag[:, None],
        reactive * REACTIVE_STEP * np.abs(main)[:, None],
        view.redispatch * np.abs(main)[:, None] / 2,
        power * STEP * np.minimum(np.abs(own), active)[nodes, None],
    ]
    # Small steps are far more common than large ones.
    small = np.clip(2 * np.log2(CLEAR_STEP / (np.abs(situation.step).max() + 1)), 0, SMALL_BITS)
    prior = situation.prior("load", census.loads) + float(small)
    unmodelled = situation.prior("load", view.circuit.all_nodes) + UNMODELLED_BITS
    hypotheses = [
        Hypothesis("change", "load", prior if loaded[node] else unmodelled, (view.model.bus[node],))
        for node in nodes.tolist()
    ]
    loose = situation.unpredicted(view)
    stacked = np.stack(freedoms, axis=2)
    yield Offer(
        habit.at_places(situation, hypotheses), 0, stacked, loose=loose, bearings=view.bearings
    )

    stacked = (view.all_loads * STEP / math.e).T[None]
    everywhere = Hypothesis("change", "load", situation.prior("load", 1) + ALL_LOADS_BITS)
    yield Offer([everywhere], 0, stacked, loose=loose, bearings=view.bearings)
