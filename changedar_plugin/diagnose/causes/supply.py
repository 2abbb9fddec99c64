"""Without impedances: a branch opens or a node loses its supply, judged on the graph alone.

An edge list does not say where the sources are, so either side of a branch may be the one that
goes dark, or neither.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags, Integers
from ..conservation import Balances
from ..hypothesis import Hypothesis, Offer, Outcome
from ..situation import Situation
from .branch import UNFORESEEN_BITS

MOST_CUTS = 60
MOST_LIT = 20  # voltages that contradict a blackout, beyond two for each meter that died
NO_LOAD_BITS = -2.0
ASTRAY_BITS = -5.0  # a model that has the flows before a blackout all wrong
SEQUENCE_BITS = 4.0  # one switching brings on another, as it brings on no failure of a meter
JOINED_BITS = -3.0  # for each further branch
FED_BOTH_WAYS_BITS = -2.0  # where the graph shows one way only
# A site at the end of a line has its own breaker and transformer, which fail a little more often
# than the line does. A busbar that several branches feed seldom does.
END_SITE_BITS, BUSBAR_BITS, AREA_BITS = 0.5, -6.0, -8.0


@dataclass(frozen=True)
class Cut:
    element: str
    buses: Integers  # that it leaves without supply
    bits: float  # the chance that this is the side without a source


def offers(situation: Situation) -> Iterator[Offer]:
    view = situation.view
    for backwards in (False, True)[: 2 - situation.observation.is_assumed.any()]:
        gone = situation.turned(backwards)
        if backwards and (watched := situation.observation.watched) is not None:
            gone &= watched[situation.columns]  # else it was only small
        if not gone[situation.focus].any():  # then only silence can have to do with this change
            gone &= situation.observation.fell_silent[situation.columns]
        outcome: Outcome = "restoration" if backwards else "outage"
        prior = situation.prior("branch", len(situation.knowledge.wiring.branch))
        prior += UNFORESEEN_BITS * backwards
        if situation.belief.last_switching == situation.knowledge.seconds and not view:
            prior += SEQUENCE_BITS * gone[situation.focus[0]]
        like = Hypothesis(outcome, "branch", prior)
        entries = list(_areas(situation, gone, like))
        # A model that cannot predict the meter that died knows no better than the graph.
        if not view or (gone & ~view.is_modelled & ~situation.is_position).any():
            entries += [*_branches(situation, gone, like), *_blackouts(situation, gone, like)]
        elif entries:  # but it may have no way to cut off what is dark, or be wrong on the rest
            entries = [(replace(one, prior=prior + AREA_BITS), dead) for one, dead in entries]
            entries += _blackouts(situation, gone, replace(like, prior=prior + ASTRAY_BITS))
        if entries:
            hypotheses, dead = zip(*entries, strict=True)
            loose = situation.moved & ~situation.is_position
            yield Offer(
                list(hypotheses),
                dead=np.array(dead),
                loose=loose,
                slack=situation.voltage_slack,
                backwards=backwards,
            )


def _branches(
    situation: Situation, gone: Flags, like: Hypothesis
) -> Iterator[tuple[Hypothesis, Flags]]:
    """Those whose own meters died, or whose flow went round by other ways."""
    wiring, grid = situation.knowledge.wiring, situation.grid
    bridges, balances = wiring.bridges(situation.state)[0], Balances(situation)
    own_kinds = situation.is_flow | situation.is_breaker
    metered = np.isin(wiring.branch, situation.vertex[gone & own_kinds])
    carries = np.isin(wiring.branch, _carrying(situation, like))
    metered &= ~carries
    unmetered = ~np.isin(wiring.branch, situation.vertex[own_kinds]) & ~carries
    unmetered &= np.isin(wiring.ends, balances.upset).all(axis=1) & (like.outcome == "outage")
    closed, first = wiring.closed(situation.state), situation.vertex[situation.focus[0]]
    # Dead branches that meet were switched together, or one has left the others leading nowhere.
    island = wiring.islands(metered & closed)[wiring.ends[:, 0]]
    joined = np.unique(
        wiring.branch[
            metered & closed & np.isin(island, island[metered & (wiring.branch == first)])
        ]
    )
    if len(joined) > 1:
        keys = situation.sensor_map.keys(joined.tolist())
        yield (
            replace(like, prior=like.prior + JOINED_BITS * (len(keys) - 1), elements=keys),
            np.isin(situation.vertex, joined) & own_kinds,
        )
    for span in np.flatnonzero((metered | unmetered) & closed).tolist():
        vertex = wiring.branch[span]
        bits = balances.rerouted(vertex, wiring.ends[span])
        bits += FED_BOTH_WAYS_BITS * (bridges.end[span] > bridges.first[span])
        one = replace(like, prior=like.prior + bits, elements=(grid.elements[vertex].key,))
        yield one, (situation.vertex == vertex) & own_kinds


def _carrying(situation: Situation, like: Hypothesis) -> Integers:
    """The branches with a flow while they would be open, whether or not that is news."""
    observation, side = situation.observation, like.outcome == "outage"
    level, sensor_map = observation.after if side else observation.as_read, situation.sensor_map
    lives = sensor_map.is_flow & ~observation.rest[side].is_low & np.isfinite(level)
    return np.asarray(sensor_map.vertex[lives])


def _blackouts(
    situation: Situation, gone: Flags, like: Hypothesis
) -> Iterator[tuple[Hypothesis, Flags]]:
    keys = situation.sensor_map.keys
    # With no voltage lost there is no blackout to put down to a misplaced meter.
    spared = (
        () if (gone & situation.is_voltage).any() else keys(_carrying(situation, like).tolist())
    )
    for cut in (cut for cut in cuts(situation, gone) if cut.element not in spared):
        dead, bits = with_feeders(situation, darkened(situation, cut.buses), gone)
        one = replace(
            like,
            prior=like.prior + cut.bits + bits,
            elements=(cut.element,),
            dark=situation.sensor_map.keys_in_order(cut.buses),
        )
        yield one, dead | situation.breakers([one.elements])[0]


def _areas(
    situation: Situation, gone: Flags, like: Hypothesis
) -> Iterator[tuple[Hypothesis, Flags]]:
    wiring, keys = situation.knowledge.wiring, situation.sensor_map.keys
    dark = situation.site[gone & situation.is_voltage]
    if not len(dark):
        return
    # The dark buses that no live one lies between.
    lit = situation.site[situation.is_voltage & ~gone & (np.abs(situation.before) > 0)]
    closed = wiring.closed(situation.state)
    unlit = closed & ~np.isin(wiring.ends, np.setdiff1d(lit, dark)).any(axis=1)
    island = wiring.islands(unlit)
    first = next((situation.site[n] for n in situation.focus if situation.site[n] in dark), dark[0])
    buses = np.unique(dark[island[dark] == island[first]])
    branches = np.isin(wiring.ends[closed], buses).any(axis=1).sum()
    bits = AREA_BITS if len(buses) > 1 else END_SITE_BITS if branches < 2 else BUSBAR_BITS
    names = keys(buses.tolist())
    shares = dict.fromkeys(names, 1 / len(names))
    one = replace(
        like,
        cause="supply",
        prior=like.prior + bits,
        elements=names[:1],
        dark=names,
        suspects=shares,
    )
    # A meter that is dead beyond a live flow has some other reason.
    reach = wiring.islands(unlit & ~np.isin(wiring.branch, _carrying(situation, like)))
    inside = np.isin(reach[situation.site], reach[buses])
    yield one, darkened(situation, buses) | (gone & inside)


def cuts(situation: Situation, gone: Flags) -> list[Cut]:
    """The branches whose loss alone can cut off the first of the meters that are `gone`."""
    wiring, order = situation.knowledge.wiring, [*situation.focus, *np.flatnonzero(gone)]
    places = [n for n in order if gone[n] and not situation.is_breaker[n]]
    if not places:
        return []
    place = next((n for n in places if situation.is_voltage[n]), places[0])
    (bridges, islands), bus = wiring.bridges(situation.state), situation.site[place]
    buses = np.flatnonzero((islands == islands[bus]) & wiring.is_bus)
    spans = np.flatnonzero(~bridges.on_loop & (islands[wiring.ends[:, 0]] == islands[bus]))
    inside = bridges.behind(spans, np.array([bus]))[:, 0]
    behind = (bridges.end - bridges.first)[spans]
    sizes = np.where(inside, behind, len(buses) - behind)
    chosen = np.argsort(sizes, kind="stable")[:MOST_CUTS]
    lives = situation.is_voltage & ~gone & ~situation.observation.rest[0].is_low[situation.columns]
    lit = situation.site[lives & (situation.weight > 0) & (islands[situation.site] == islands[bus])]
    still_lit = (bridges.behind(spans[chosen], lit) == inside[chosen, None]).sum(axis=1)
    return [
        Cut(
            situation.grid.elements[wiring.branch[spans[n]]].key,
            buses[bridges.behind(spans[n, None], buses)[0] == inside[n]],
            math.log2(1 - sizes[n] / len(buses)),
        )
        for n in chosen[still_lit <= MOST_LIT + 2 * gone.sum()].tolist()
    ]


def with_feeders(situation: Situation, dead: Flags, gone: Flags) -> tuple[Flags, float]:
    """A flow towards a dark area dies too, if there is no other load on its way. With its bits."""
    feeders = gone & situation.is_flow & ~dead & (gone & dead & situation.is_voltage).any()
    return dead | feeders, NO_LOAD_BITS * len(set(situation.vertex[feeders].tolist()))


def darkened(situation: Situation, buses: Integers) -> Flags:
    """The meters at these buses, and the flows of their branches."""
    wiring, is_dark = situation.knowledge.wiring, np.zeros(len(situation.grid.elements), bool)
    is_dark[buses] = True
    at = is_dark[situation.site] & (situation.is_voltage | situation.is_flow)
    branches = wiring.branch[is_dark[wiring.ends[:, 0]] | is_dark[wiring.ends[:, 1]]]
    return np.asarray(at | (np.isin(situation.vertex, branches) & situation.is_flow))
