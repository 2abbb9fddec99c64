"""TellTail: how surprising a dense subgraph is among those of its size.

Hooi, Shin, Lamba and Faloutsos, *TellTail: Fast Scoring and Detection of Dense Subgraphs*
(AAAI 2020). A graph is a symmetric matrix of weights with an empty diagonal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import genpareto

from ...arrays import Flags, Floats, Integers

LOCATION_POWER, SCALE_POWER = 0.9, 0.8  # the paper's alpha and beta
TAIL_SHARE = 0.1  # its epsilon
SAMPLES = 2_000
SAMPLED_TOGETHER = 250


def masses(graph: Floats, subsets: Flags, adjusted: bool = False) -> Floats:
    """The weight within each row's subset; `adjusted`, less what its degrees would give it."""
    members = subsets.astype(graph.dtype)
    mass = ((members @ graph) * members).sum(axis=-1) / 2
    return np.asarray(mass - adjusted * (members @ graph.sum(axis=0)) ** 2 / (2 * graph.sum() or 1))


def sampled_masses(
    graph: Floats, size: int, samples: int, rng: np.random.Generator, adjusted: bool = False
) -> Floats:
    subsets = np.tile(np.arange(len(graph)) < size, (SAMPLED_TOGETHER, 1))
    rounds = range(0, samples, SAMPLED_TOGETHER)
    return np.concatenate([masses(graph, rng.permuted(subsets, axis=1), adjusted) for _ in rounds])


@dataclass(frozen=True)
class Tail:
    """The paper's Tail, and with adjusted masses its TailDC: a generalised Pareto distribution."""

    sampled: Floats
    location: float
    scale: float
    shape: float

    @classmethod
    def fitted(cls, sampled: Floats) -> "Tail":
        location = float(np.quantile(sampled, 1 - TAIL_SHARE))
        excess = sampled[sampled > location] - location
        if len(np.unique(excess)) < 5:  # too few for a shape, so it is taken as exponential
            return cls(sampled, location, float(excess.mean()) if len(excess) else 0, 0)
        shape, _, scale = genpareto.fit(excess, floc=0)
        return cls(sampled, location, scale, shape)

    def chance(self, mass: float) -> float:
        """That a random subset of the same size has as much."""
        if mass <= self.location or not self.scale:
            return float((self.sampled >= mass).mean())
        beyond = genpareto.sf(mass, self.shape, self.location, self.scale)
        return float((self.sampled > self.location).mean() * beyond)


class TellTail:
    """The closed form, which needs no samples, and the search for the subset with most of it."""

    def __init__(self, graph: Floats) -> None:
        self._graph, degrees = graph, graph.sum(axis=0)
        self._modularity = graph - np.outer(degrees, degrees) / degrees.sum()
        self._half = half = len(graph) // 2
        pairs = self._modularity - np.diag(np.diag(self._modularity))
        first, second, third = pairs.sum() / 2, (pairs**2).sum() / 2, (pairs.sum(1) ** 2).sum()
        _, two, three, four = np.cumprod((half - np.arange(4)) / (len(graph) - np.arange(4)))
        square = two * second + three * (third - 2 * second) + four * (first**2 + second - third)
        deviation = np.sqrt(max(square - (two * first) ** 2, 0))
        self._location = (two * first + ndtri(1 - TAIL_SHARE) * deviation) / half**LOCATION_POWER

    def score(self, subset: Flags) -> float:
        return float(self._score(masses(self._graph, subset, adjusted=True), subset.sum()))

    def search(
        self, rng: np.random.Generator, repetitions: int = 10, neighbourhoods: int = 10
    ) -> Integers:
        """TellTail-Search+. Nodes that cannot be in the best subset are pruned as it goes."""
        graph, deviation = self._graph, np.maximum(self._modularity, 0).sum(axis=1)
        hubs = np.argsort(-graph.sum(axis=0))[:neighbourhoods]
        found = [own for hub in hubs if 0 < (own := graph[hub] > 0).sum() <= self._half]
        for _ in range(repetitions):
            bound = self._least_deviation(max(map(self.score, found), default=-np.inf))
            allowed = deviation >= bound
            start = allowed & (rng.random(len(graph)) < rng.random() / 2)
            start[np.flatnonzero(start)[self._half :]] = False
            found.append(self._climbed(start, allowed))
        return np.flatnonzero(max(found, key=self.score))

    def _score(self, mass: Floats, size: Integers) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            score = (mass - self._location * size**LOCATION_POWER) / size**SCALE_POWER
        return np.where((size > 0) & (size <= self._half), score, -np.inf)

    def _least_deviation(self, score: float) -> float:
        half = self._half
        scale, location = (half**p - (half - 1) ** p for p in (SCALE_POWER, LOCATION_POWER))
        return float(scale * score + location * self._location) if score > 0 else -np.inf

    def _climbed(self, subset: Flags, allowed: Flags) -> Flags:
        """Add or remove one node at a time, while that helps."""
        modularity, own = self._modularity, np.diag(self._modularity) / 2
        ties = modularity @ subset
        while True:
            mass, sign = ties @ subset / 2, np.where(subset, -1, 1)
            scores = self._score(mass + sign * ties + own, subset.sum() + sign)
            node = int(np.argmax(np.where(allowed, scores, -np.inf)))
            if not scores[node] > self._score(np.asarray(mass), subset.sum()) + 1e-12:
                return subset
            subset[node] = not subset[node]
            ties += sign[node] * modularity[node]
