"""Sensors whose gaps and spacing are unlike their peers'.

BIRD sorts the sensors into kinds by two histograms: of the pauses between their points, and of
their runs without a gap. NEST ranks them. One is told of if it also has more pauses of some length
than its kind can give, which is what an engineer can go and look for.
"""

from collections.abc import Collection

import numpy as np
from scipy.stats import betabinom

from ...arrays import Floats, Integers
from ...events.wording import count
from ...times import format_duration
from ..algorithms.birdnest import bird, nest
from ..finding import Finding
from .pauses import Pauses

FEWEST_PEERS = 5  # a smaller cluster is no kind of sensor, but a few with one fault
RARE_SHARE = 0.005  # and so is one with less of the site than this
SUSPECT_SHARE, FEWEST_SUSPECTS = 0.05, 3
BY_CHANCE = 0.01  # for any sensor of the site
FEWEST_PAUSES, TIMES_USUAL = 3, 3  # for a difference that is worth an engineer's time


def odd_reporting(pauses: Pauses, explained: Collection[int]) -> list[Finding]:
    columns = [c for c in np.flatnonzero(pauses.present.any(axis=1)).tolist() if c not in explained]
    if len(columns) <= FEWEST_PEERS:
        return []
    views = _histograms([pauses.points(column) for column in columns], len(pauses.rows))
    spacing, rng = views[0], np.random.default_rng(0)
    # Buckets that nobody uses would only add noise.
    views = [view[:, view.any(axis=0)] for view in views if view.any()]
    if not spacing.any():
        return []
    mixture = bird(views, rng, max(FEWEST_PEERS, round(RARE_SHARE * len(columns))))
    surprise, buckets = nest(views, mixture, rng), np.flatnonzero(spacing.any(axis=0))
    suspects = np.argsort(-surprise)[: max(round(SUSPECT_SHARE * len(columns)), FEWEST_SUSPECTS)]
    findings = []
    for suspect in suspects.tolist():
        is_peer = mixture.cluster == mixture.cluster[suspect]
        is_peer[suspects] = False
        if not is_peer.any() or pauses.history.sensors[columns[suspect]].held:
            continue
        counts = views[0][suspect]
        chances = _chances(counts, views[0][is_peer], rng)
        usual = views[0][is_peer].mean(axis=0)
        is_odd = (chances * views[0].size < BY_CHANCE) & (counts > TIMES_USUAL * usual)
        is_odd &= np.cumsum((counts * is_odd)[::-1])[::-1] >= FEWEST_PAUSES * is_odd.any()
        if is_odd.any():
            peers = [columns[peer] for peer in np.flatnonzero(is_peer)]
            odd = buckets[np.flatnonzero(is_odd)[0] :]
            findings.append(_finding(pauses, columns[suspect], peers, odd))
    return findings


def _bucket(lengths: Integers) -> Integers:
    """1, 2, 3–4, 5–8 and so on."""
    return np.asarray(np.ceil(np.log2(lengths)).astype(int))


def _histograms(points: list[Integers], length: int) -> list[Floats]:
    spacing, runs = np.zeros((2, len(points), length.bit_length() + 1))
    for number, own in enumerate(points):
        pauses = np.diff(own)
        unbroken = np.diff(np.flatnonzero(pauses > 1), prepend=-1, append=len(pauses))
        for view, lengths in ((spacing, pauses), (runs, unbroken)):
            view[number] = np.bincount(_bucket(lengths), minlength=view.shape[1])
    return [spacing, runs]


def _chances(counts: Floats, peers: Floats, rng: np.random.Generator) -> Floats:
    """For each bucket, of so many pauses in it or beyond, by the peers' own distribution."""
    (concentration,) = bird([peers], rng, smallest=len(peers)).concentrations[0]
    rest = np.maximum(concentration.sum() - concentration, 1e-9)
    return np.asarray(betabinom.sf(counts - 1, counts.sum(), concentration, rest))


def _finding(pauses: Pauses, column: int, peers: list[int], odd: Integers) -> Finding:
    history = pauses.history
    own = np.diff(pauses.points(column))
    telling = own[np.isin(_bucket(own), odd)]
    short, long = int(telling.min()), int(telling.max())
    theirs = [np.diff(pauses.points(peer)) for peer in peers[:100]]
    usual = np.mean([((one >= short) & (one <= long)).sum() for one in theirs])
    lengths = dict.fromkeys(format_duration(n * history.timeline.interval) for n in (short, long))
    delivered = pauses.present[column].mean()
    return Finding(
        "odd_reporting",
        history.elements([column]),
        history.tags([column]),
        f"{history.named(column)}, reports unlike its peers.",
        f"It has {count(len(telling), 'pause')} of {' to '.join(lengths)} between points, where "
        f"they have {usual:,.1f}. It sent a point in {delivered:.0%} of the ticks, and they in "
        f"{pauses.present[peers].mean():.0%}.",
        "Check its scan rate, its deadband and its link.",
        float(1 - delivered),
        pauses.plot([column], peers[:3]),
    )
