"""Sensors that drop out together, as behind one link or gateway.

Stray gaps, thin as they are, make the whole of sensors × ticks denser than any group. So FRAUDAR
is given only sensors that share more dropouts than they would on their own. TellTail then says
whether its block stands out among groups of that size, which bad moments for all may also give.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import pdtrc

from ...arrays import Flags, Integers
from ...events.wording import count, listed
from ..algorithms.fraudar import DenseBlock, column_weights, densest_block
from ..algorithms.telltail import SAMPLES, Tail, masses, sampled_masses
from ..finding import Finding
from .pauses import Pauses

FEWEST_MOMENTS = 3
BY_CHANCE = 0.01  # for any pair of the site; and for a group among those of its size
MOSTLY = 0.5  # of a group drops out at each of its moments
TIMES_OTHERS = 4
PEERS, LARGEST_GRAPH = 300, 2_000
PAIRED_TOGETHER = 500
MOST_PLOTTED, MOST_GROUPS = 24, 50  # the latter among sensors that are tied to each other


def shared_dropouts(pauses: Pauses) -> list[tuple[Finding, list[int]]]:
    """Each with its sensors."""
    own = [pauses.dropouts(column) for column in range(len(pauses.usual))]
    starts = np.cumsum([0, *map(len, own)])
    shape = len(own), len(pauses.rows)
    edges = sparse.csr_array((np.ones(starts[-1]), np.concatenate(own), starts), shape)
    sure, likely = _ties(edges)
    _, cluster = connected_components(sure, directed=False)
    taken, found = np.zeros(len(own), bool), []
    for number in np.flatnonzero(np.bincount(cluster) > 1):
        is_core = cluster == number
        for block in _groups(edges, is_core, (likely @ is_core > 0) | is_core, taken):
            found.append((_finding(pauses, edges, block), block.rows.tolist()))
    return found


def _ties(edges: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The pairs that share too many dropouts for any pair of the site, and for one sensor's."""
    dropouts, parts = edges.sum(axis=1), []
    sensors = max(np.count_nonzero(dropouts), 2)
    for start in range(0, edges.shape[0], PAIRED_TOGETHER):
        shared = (edges[start : start + PAIRED_TOGETHER] @ edges.T).tocoo()
        kept = (shared.data >= FEWEST_MOMENTS) & (shared.row + start != shared.col)
        rows, columns = shared.row[kept], shared.col[kept]
        expected = dropouts[rows + start] * dropouts[columns] / edges.shape[1]
        chance = pdtrc(shared.data[kept] - 1, expected) * sensors / BY_CHANCE
        strength = (chance < 1) * 1 + (chance * sensors / 2 < 1)
        parts.append(sparse.csr_array((strength, (rows, columns)), shared.shape))
        parts[-1].eliminate_zeros()
    ties = sparse.vstack(parts, format="csr")
    return ties > 1, (ties > 0).astype(int)


def _groups(
    edges: sparse.csr_array, is_core: Flags, is_tied: Flags, taken: Flags
) -> Iterator[DenseBlock]:
    """Marks the sensors of each as `taken`."""
    everyone = edges.sum(axis=0)
    weights = sparse.diags_array(column_weights(everyone))
    for _ in range(MOST_GROUPS):
        if (is_core & ~taken).sum() < 2:
            return
        rows = np.flatnonzero(is_tied & ~taken)
        moments = np.flatnonzero(edges[rows].sum(axis=0) > 1)
        block = densest_block((edges[rows] @ weights)[:, moments])
        members = _one_group(edges[rows[block.rows]][:, moments[block.columns]], rows[block.rows])
        if len(members) < 2:
            return
        taken[members] = True
        hit = edges[members].sum(axis=0)
        moments = np.flatnonzero((hit >= MOSTLY * len(members)) & (hit > 1))
        if len(moments) < FEWEST_MOMENTS:
            continue
        # Of many sensors that fail at random in the same bad moments, some will do so together.
        others = (everyone - hit)[moments].mean() / max(edges.shape[0] - len(members), 1)
        is_own = hit[moments].mean() / len(members) > TIMES_OTHERS * others
        if is_own and _chance(edges, members) < BY_CHANCE:
            yield DenseBlock(members, moments, block.density)


def _one_group(block: sparse.csr_array, rows: Integers) -> Integers:
    """Two groups that are equally dense come as one block. This is that of its busiest sensor."""
    if not len(rows):
        return rows
    busiest = block[[block.sum(axis=1).argmax()]]
    shared = (block @ busiest.T).toarray()[:, 0]
    return np.asarray(rows[shared >= MOSTLY**2 * busiest.sum()])


def _chance(edges: sparse.csr_array, members: Integers) -> float:
    """Among the sensors of the site, or a sample of them. Zero if there are too few to sample."""
    rng, others = np.random.default_rng(0), np.setdiff1d(np.arange(edges.shape[0]), members)
    members = rng.permutation(members)[: LARGEST_GRAPH // 2]
    chosen = np.append(members, rng.permutation(others)[: max(PEERS, len(members))])
    if math.comb(len(chosen), len(members)) < SAMPLES:
        return 0.0
    graph = (edges[chosen] @ edges[chosen].T).toarray().astype(np.float32)
    np.fill_diagonal(graph, 0)
    # Not adjusted for degrees: at a site with no other gaps, these explain the group entirely.
    tail = Tail.fitted(sampled_masses(graph, len(members), SAMPLES, rng).astype(float))
    return tail.chance(float(masses(graph, np.arange(len(chosen)) < len(members))))


def _finding(pauses: Pauses, edges: sparse.csr_array, block: DenseBlock) -> Finding:
    history, columns, moments = pauses.history, block.rows.tolist(), block.columns
    is_other = np.isfinite(pauses.usual) & ~np.isin(np.arange(len(pauses.usual)), columns)
    lost = edges[:, moments].sum(axis=1) / len(moments)
    others = f", against {lost[is_other].mean():.0%} of the others" if is_other.any() else ""
    return Finding(
        "shared_dropout",
        history.elements(columns),
        history.tags(columns),
        f"{count(len(columns), 'sensor')} drop out together: {listed(history.tags(columns))}.",
        f"At {count(len(moments), 'moment')}, the last at {pauses.time(moments[-1])}, "
        f"{lost[columns].mean():.0%} of them fell silent{others}. They stand at "
        f"{history.sites(columns)}.",
        "Look for the link, gateway or RTU that they share.",
        len(columns) * len(moments),
        pauses.plot(columns[:MOST_PLOTTED], np.flatnonzero(is_other)[:2].tolist()),
    )
