"""Sensors whose gaps and spacing are unlike their peers'.

BIRD models two histograms of each sensor: of the pauses between its points, and of its runs without
a gap. Those that NEST finds unsurprising are the peers. A sensor is told of if it has more pauses
of some length than their kind can give, which is what an engineer can go and look for.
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

FEWEST_PEERS = 5  # fewer sensors that are alike are no kind of sensor, but a few with one fault
RARE_SHARE = 0.005  # and so are fewer than this share of the site
SUSPECT_SHARE, FEWEST_SUSPECTS = 0.05, 3
BY_CHANCE = 0.01  # for any sensor of the site
FEWEST_PAUSES, TIMES_USUAL = 3, 3  # for a difference that is worth an engineer's time


def odd_reporting(pauses: Pauses, explained: Collection[int]) -> list[Finding]:
    sensors, rng = pauses.history.sensors, np.random.default_rng(0)
    columns = [
        column
        for column in np.flatnonzero(pauses.present.sum(axis=1) > 1).tolist()
        if column not in explained and not sensors[column].held
    ]
    if len(columns) <= FEWEST_PEERS:
        return []
    views = _histograms([pauses.points(column) for column in columns], len(pauses.rows))
    buckets = np.flatnonzero(views[0].any(axis=0))
    views = [view[:, view.any(axis=0)] for view in views]  # unused buckets would only add noise
    smallest = max(FEWEST_PEERS, round(RARE_SHARE * len(columns)))
    surprise = nest(views, bird(views, rng, smallest), rng)
    # Odd sensors gather in a loose cluster, so the kinds are learned again without them.
    # One that stands alone can even stretch its cluster so far that NEST passes it.
    spacing, findings = views[0], []
    suspects = np.argsort(-surprise)[: max(round(SUSPECT_SHARE * len(columns)), FEWEST_SUSPECTS)]
    in_company = TIMES_USUAL * np.sort(spacing, axis=0)[-smallest] + FEWEST_PAUSES
    ordinary = np.setdiff1d(np.flatnonzero((spacing < in_company).all(axis=1)), suspects)
    if not len(ordinary):
        return []
    kinds = bird([spacing[ordinary]], rng, smallest)
    kind_of = kinds.clusters_of([spacing])
    for kind in np.unique(kinds.cluster):
        peers, members = ordinary[kinds.cluster == kind], np.flatnonzero(kind_of == kind)
        odd = _odd_buckets(spacing, members, peers, kinds.concentrations[0][kind], smallest)
        for member, bucket in odd.items():
            others = [columns[peer] for peer in peers if peer != member]
            findings.append(
                _finding(pauses, columns[member], others, buckets[bucket], surprise[member])
            )
    return findings


def _odd_buckets(
    spacing: Floats, members: Integers, peers: Integers, concentration: Floats, smallest: int
) -> dict[int, int]:
    """For each odd member, the shortest length of pause of which it has far too many."""
    is_used = spacing[peers].any(axis=0)  # else BIRD gives its floor, however many the peers
    concentration = np.where(is_used, concentration, np.minimum(concentration, 1 / len(peers)))
    # Long pauses are rare, so each bucket counts with all beyond it.
    counts, prior = (np.cumsum(x[..., ::-1], axis=-1)[..., ::-1] for x in (spacing, concentration))
    is_many = counts > np.maximum(TIMES_USUAL * counts[peers].mean(axis=0), FEWEST_PAUSES - 1)
    is_many &= spacing > TIMES_USUAL * spacing[peers].mean(axis=0)
    odd = {}
    for member in members[is_many[members].any(axis=1)].tolist():
        own = counts[member]
        chances = betabinom.sf(own - 1, own[0], prior, prior[0] - prior + 1e-9)
        is_odd = is_many[member] & (chances * len(spacing) < BY_CHANCE)
        is_alike = (counts[:, is_odd] >= own[is_odd] / 2) & (counts[:, is_odd] <= 2 * own[is_odd])
        if is_alike.all(axis=1).sum() < smallest:
            odd[member] = int(is_odd.argmax())
    return odd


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


def _finding(
    pauses: Pauses, column: int, peers: list[int], bucket: int, surprise: float
) -> Finding:
    history, own = pauses.history, np.diff(pauses.points(column))
    telling = own[_bucket(own) >= bucket]
    short, long = int(telling.min()), int(telling.max())
    asked = peers[:: len(peers) // 100 + 1]
    usual = np.mean([(np.diff(pauses.points(peer)) >= short).sum() for peer in asked])
    lengths = dict.fromkeys(format_duration(n * history.timeline.interval) for n in (short, long))
    return Finding(
        "odd_reporting",
        history.elements([column]),
        history.tags([column]),
        f"{history.named(column)}, reports unlike its peers.",
        f"It has {count(len(telling), 'pause')} of {' to '.join(lengths)} between points, where "
        f"they have {round(usual, 1):,g}. It sent a point in {pauses.present[column].mean():.0%} "
        f"of the ticks, and they in {pauses.present[asked].mean():.0%}.",
        "Check its scan rate, its deadband and its link.",
        float(surprise),
        pauses.plot([column], peers[:3]),
    )
