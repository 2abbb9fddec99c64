"""BIRDNEST: whose histograms are unlike everybody's, given how many counts stand behind them.

Hooi, Shah, Beutel, Günnemann, Akoglu, Kumar, Makhija and Faloutsos, *BIRDNEST: Bayesian Inference
for Ratings-Fraud Detection* (SDM 2016). A *view* is a table of counts, members × buckets.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln, logsumexp

from ...arrays import Floats, Integers

# A bucket that a cluster never uses has no maximum above zero, and no sensor would have a surprise.
LEAST_CONCENTRATION = 0.01
MOST_CLUSTERS, MOST_ROUNDS, FIXED_POINT_STEPS, STARTS, SAMPLES = 8, 8, 10, 2, 16


@dataclass(frozen=True)
class Mixture:
    shares: Floats  # by cluster
    concentrations: list[Floats]  # for each view: clusters × buckets
    cluster: Integers  # by member
    log_likelihood: float

    @property
    def information_criterion(self) -> float:
        parameters = sum(own.size for own in self.concentrations) + len(self.shares) - 1
        return parameters * math.log(len(self.cluster)) - 2 * self.log_likelihood

    def clusters_of(self, views: Sequence[Floats]) -> Integers:
        return np.asarray(_fits(views, self.shares, self.concentrations).argmax(axis=1))


def bird(views: Sequence[Floats], rng: np.random.Generator, smallest: int = 1) -> Mixture:
    """The number of clusters is chosen by BIC. None has fewer members than `smallest`."""
    best = _fitted(views, np.zeros(len(views[0]), int), smallest)
    for clusters in range(2, MOST_CLUSTERS + 1):
        tried = [_fitted(views, _seeded(views, clusters, rng), smallest) for _ in range(STARTS)]
        best = min([best, *tried], key=lambda mixture: mixture.information_criterion)
        if len(best.shares) < clusters - 1:
            break
    return best


def nest(views: Sequence[Floats], mixture: Mixture, rng: np.random.Generator) -> Floats:
    """Each member's normalised expected surprise, totalled over the views."""
    total = np.zeros(len(mixture.cluster))
    for counts, concentrations in zip(views, mixture.concentrations, strict=True):
        posterior, surprise = concentrations[mixture.cluster] + counts, np.zeros(len(counts))
        constant = gammaln(concentrations.sum(axis=1)) - gammaln(concentrations).sum(axis=1)
        for _ in range(SAMPLES):
            densities = _log_dirichlet_sample(posterior, rng) @ (concentrations - 1).T + constant
            surprise -= logsumexp(densities, b=mixture.shares, axis=1) / SAMPLES
        total += surprise / (surprise.std() or 1)
    return total


def _fitted(views: Sequence[Floats], cluster: Integers, smallest: int) -> Mixture:
    for _ in range(MOST_ROUNDS):
        sizes = np.bincount(cluster)
        kept = np.flatnonzero(sizes >= min(smallest, sizes.max()))
        concentrations = [
            np.array([_concentration(counts[cluster == one]) for one in kept]) for counts in views
        ]
        shares = sizes[kept] / sizes[kept].sum()
        fits = _fits(views, shares, concentrations)
        previous, cluster = cluster, fits.argmax(axis=1)
        if np.array_equal(cluster, previous):
            break
    return Mixture(shares, concentrations, cluster, float(fits.max(axis=1).sum()))


def _fits(views: Sequence[Floats], shares: Floats, concentrations: Sequence[Floats]) -> Floats:
    return np.asarray(np.log(shares) + sum(map(_log_marginals, views, concentrations)))


def _seeded(views: Sequence[Floats], clusters: int, rng: np.random.Generator) -> Integers:
    """Around members drawn far apart."""
    points = np.hstack([np.sqrt(_shares(counts)) for counts in views])
    distances = [((points - points[rng.integers(len(points))]) ** 2).sum(axis=1)]
    while len(distances) < clusters and (nearest := np.min(distances, axis=0)).any():
        seed = points[rng.choice(len(points), p=nearest / nearest.sum())]
        distances.append(((points - seed) ** 2).sum(axis=1))
    return np.asarray(np.argmin(distances, axis=0))


def _shares(counts: Floats) -> Floats:
    return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))


def _concentration(counts: Floats) -> Floats:
    """Minka's fixed point. It is slow, so it starts from the moments."""
    totals, shares = counts.sum(axis=1), _shares(counts)
    mean = shares.mean(axis=0)
    spread = shares.var(axis=0).sum() / max((mean * (1 - mean)).sum(), 1e-12)
    scale = np.maximum(totals, 1).mean()
    beyond_chance = max(spread - np.mean(1 / np.maximum(totals, 1)), 0.1 / scale)
    concentration = np.maximum(mean * max(1 / beyond_chance - 1, 0.1), LEAST_CONCENTRATION)
    buckets, used = np.nonzero(counts)[1], counts[counts > 0]
    for _ in range(FIXED_POINT_STEPS):
        whole = concentration.sum()
        pull = np.bincount(
            buckets,
            digamma(used + concentration[buckets]) - digamma(concentration)[buckets],
            len(mean),
        )
        push = (digamma(totals + whole) - digamma(whole)).sum()
        concentration = np.maximum(concentration * pull / (push or 1), LEAST_CONCENTRATION)
    return np.asarray(concentration)


def _log_marginals(counts: Floats, concentrations: Floats) -> Floats:
    """Members × clusters, by the Dirichlet-multinomial distribution."""
    whole = concentrations.sum(axis=1)
    each = (gammaln(counts[:, None] + concentrations) - gammaln(concentrations)).sum(axis=2)
    return np.asarray(each + gammaln(whole) - gammaln(counts.sum(axis=1, keepdims=True) + whole))


def _log_dirichlet_sample(concentrations: Floats, rng: np.random.Generator) -> Floats:
    """In logarithms throughout, as a share of a small concentration underflows."""
    logs = np.log(rng.gamma(concentrations + 1))
    logs -= rng.exponential(size=concentrations.shape) / concentrations
    return np.asarray(logs - logsumexp(logs, axis=1, keepdims=True))
