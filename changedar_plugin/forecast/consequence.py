"""The forecast loads, on the grid as it is now."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Floats
from .electrical import DivergedError, Network, Solution, State
from .gaps import mean
from .situation import Situation

# Of a rating: an outage that adds less is not the cause; and on an ordinary day a branch that seems
# to carry more has a wrong rating, or a flow that the meters do not show.
NOTABLE, INCREDIBLE = 0.05, 1.2
FITS = 0.1  # of a rating
MOST_INCREDIBLE = 0.25  # of the rated branches; with more, no rating is believed
LEAST_PROBABILITY = 1 / 3  # twin circuits have a half each


@dataclass(frozen=True)
class Consequence:
    """Of one outage. Each array has a value for each time."""

    loadings: dict[str, Floats]  # of the branches that it adds to, as shares of their ratings
    unsupplied: Floats  # MW
    is_whole: bool  # nothing is dark, and no line or time is unknown


def consequences(
    network: Network,
    situation: Situation,
    reference: State,
    usual: Floats,
    present: Floats,
    give_way: Callable[[], None],
) -> dict[str, Consequence]:
    """`usual` is what the sensors would read in the `reference` state, now and at later times."""
    outages = [out for out in situation.outages if all(map(network.knows, out.elements))]
    if not outages:
        return {}
    tied = State().closing(situation.ties)
    state = tied.opening(element for out in outages for element in out.elements)

    # The first time must be solved; a later one that cannot be is left blank.
    ordinary = network.estimate(reference, usual[0])
    now = network.switched(ordinary, state)
    error = _model_error(network, ordinary, usual[0], now, present)
    loadings = np.full((len(usual), len(network.elements)), np.nan)
    demands = np.full((len(usual), len(now.voltage)), np.nan)
    worst, highest, ordinary_peak = now, -1.0, np.zeros(len(network.elements))
    for time, readings in enumerate(usual):
        give_way()
        with suppress(DivergedError):
            ordinary = network.estimate(reference, readings)
            demands[time] = network.demand(ordinary)
            ordinary_peak = np.maximum(ordinary_peak, _sizes(network.loadings(ordinary)))
            solution = network.switched(ordinary, state)
            loadings[time] = _sizes(network.loadings(solution) + error)
            if (stress := float(np.sum(loadings[time] ** 4))) > highest:
                worst, highest = solution, stress

    added = np.array([_added(network, worst, out.elements, give_way) for out in outages])
    is_notable, is_credible = added >= NOTABLE, ordinary_peak <= INCREDIBLE
    if (~is_credible).sum() > MOST_INCREDIBLE * (ordinary_peak > 0).sum():
        is_credible[:] = False
    is_cause = is_notable & (added >= added.max(axis=0) / 2) & is_credible
    is_known = network.rates_every_line and not np.isnan(loadings).any()
    is_known &= not (network.metered(present) > 1).any()
    is_over, found = (loadings > 1).any(axis=0), {}
    for out, causes, adds in zip(outages, is_cause, is_notable, strict=True):
        own: dict[str, Floats] = {}
        for row in np.flatnonzero(causes) if out.probability >= LEAST_PROBABILITY else ():
            key = network.elements[row]  # three windings are three rows
            own[key] = np.fmax(loadings[:, row], own.get(key, np.nan))
        dark = network.dark(state) & network.dark(tied.opening(out.elements)) & ~network.dark(tied)
        is_whole = is_known and not (dark.any() or (adds & ~causes & is_over).any())
        found[out.event] = Consequence(own, demands[:, dark].sum(axis=1), is_whole)
    return found


def _model_error(
    network: Network, ordinary: Solution, usual: Floats, now: Solution, present: Floats
) -> Complexes:
    """The readings since the outage show what the model makes wrong of it, which will last.

    An estimate passes over a meter that surprises it. One that fitted before is believed.
    """
    readings = np.where(np.isnan(present), network.readings(now), present)
    seen = network.loadings(network.estimate(now.state, readings))
    has_fitted = np.abs(network.metered(usual) - np.abs(network.loadings(ordinary))) < FITS
    excess = np.where(has_fitted, network.metered(present) - np.abs(seen), np.nan)
    correction = np.nan_to_num(mean(excess.T))[:, None] * np.exp(1j * np.angle(seen))
    return np.asarray(seen + correction - network.loadings(now))


def _added(
    network: Network, solution: Solution, elements: Sequence[str], give_way: Callable[[], None]
) -> Floats:
    """To each branch's loading, by the outage of these."""
    give_way()
    mended = network.switched(solution, solution.state.closing(elements))
    return _sizes(network.loadings(solution)) - _sizes(network.loadings(mended))


def _sizes(loadings: Complexes) -> Floats:
    """At the busier end; 0 without a rating."""
    return np.asarray(np.nan_to_num(np.abs(loadings)).max(axis=1))
