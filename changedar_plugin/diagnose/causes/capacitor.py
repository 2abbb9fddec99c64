"""A capacitor or a reactor is switched, whether or not the model has one there."""

from collections.abc import Iterator

import numpy as np

from ..hypothesis import Hypothesis, Offer
from ..model import bank_sizes
from ..situation import Situation
from ..view import View
from . import habit

NODES = 32
MODELLED_SHARE = 0.5  # of the switchings, where the model has any banks


def offers(situation: Situation) -> Iterator[Offer]:
    if view := situation.view:
        yield from _banks(situation, view)


def offers_from_after(situation: Situation) -> Iterator[Offer]:
    """The model knows the side on which the bank is off, whichever that is."""
    if view := situation.view_of(situation.state, backwards=True):
        yield from _banks(situation, view)


def _banks(situation: Situation, view: View) -> Iterator[Offer]:
    free = view.flow.free[:, 1]
    if not len(nodes := situation.shortlist(view).nodes(free, NODES)):
        return
    size = bank_sizes(view.circuit, np.abs(view.signatures.softness(nodes)))
    freedoms = view.signatures.injections(nodes)[:, :, 1:] * np.outer(size, view.scale)[:, :, None]
    census, has_a_bank = view.census, view.circuit.shunt.imag[nodes] != 0
    priors = situation.prior("capacitor", 2 * census.unregulated) + np.log2(
        1
        - MODELLED_SHARE * bool(census.banks)
        + MODELLED_SHARE * has_a_bank * census.unregulated / max(census.banks, 1)
    )
    hypotheses = [
        Hypothesis("change", "capacitor", prior, (view.model.bus[node],))
        for node, prior in zip(nodes.tolist(), priors.tolist(), strict=True)
    ]
    loose = situation.unpredicted(view)
    yield Offer(
        habit.at_places(situation, hypotheses),
        0,
        freedoms,
        loose=loose,
        bearings=view.bearings,
        backwards=view.backwards,
    )
