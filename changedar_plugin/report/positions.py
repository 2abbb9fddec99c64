"""A place on the page for every bus. Drawing are complex numbers: east + i north."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Complexes, Floats, Integers
from ..grid.network import Element, Grid

PIVOTS = 50
ROUNDS = 120
BUSIEST_BUS = 30  # branches; the pairs of a busier bus's neighbours would be too many
GOLDEN_TURN = np.exp(1j * math.pi * (3 - math.sqrt(5)))


@dataclass(frozen=True)
class Drawing:
    buses: list[Element]
    positions: Complexes
    guessed: int | None  # buses that the geodata lack; None if the whole drawing is computed


def lay_out(grid: Grid) -> Drawing:
    """From the geodata if they cover half of the buses, and otherwise from the branches alone."""
    buses = [element for element in grid.elements if not element.ends]
    number = {bus.key: n for n, bus in enumerate(buses)}
    pairs = np.array(
        [
            (number[branch.ends[0]], number[end])
            for branch in grid.elements
            for end in branch.ends[1:]
            if end != branch.ends[0]
        ],
        dtype=np.int32,
    ).reshape(-1, 2)
    links = sparse.csr_matrix((np.ones(len(pairs)), pairs.T), shape=(len(buses), len(buses)))
    links = (links + links.T).sign()
    given = np.array([complex(*bus.position) if bus.position else np.nan for bus in buses], complex)
    known = np.isfinite(given)
    # Exports often give every bus that was never drawn the same position.
    if len(np.unique(given[known])) > max(1, len(buses) // 20) and known.mean() >= 0.5:
        return Drawing(buses, _completed(_projected(given), links), int((~known).sum()))
    return Drawing(buses, _packed(links), None)


def _projected(given: Complexes) -> Complexes:
    """Degrees of longitude shrink with latitude. Files do not say what their coordinates are."""
    known = given[np.isfinite(given)]
    extent, latitude = max(np.ptp(known.real), np.ptp(known.imag)), abs(known.imag.mean())
    if np.abs(known.real).max() <= 180 and extent < latitude < 80:
        return given.real * math.cos(math.radians(latitude)) + 1j * given.imag
    return given


def _completed(given: Complexes, links: Any) -> Complexes:
    """Put buses without a position beside their neighbours, and part those that share one."""
    positions, known = given.copy(), np.isfinite(given)
    placed = given[known]
    lengths = np.abs(np.subtract(*(given[ends] for ends in links.nonzero())))
    lengths = lengths[lengths > 0]
    usual = float(np.median(lengths) if len(lengths) else np.abs(placed - placed[0]).max() / 10)
    while (reached := ~known & (links @ known > 0)).any():
        centres = (links @ np.where(known, positions, 0))[reached] / (links @ known)[reached]
        positions[reached] = centres + usual / 2 * GOLDEN_TURN ** np.flatnonzero(reached)
        known |= reached
    if not known.all():
        rest = _packed(links[~known][:, ~known]) * usual
        corner = complex(positions[known].real.max() + 2 * usual, positions[known].imag.min())
        positions[~known] = rest - complex(rest.real.min(), rest.imag.min()) + corner
    seen: dict[complex, int] = {}
    for bus, position in enumerate(positions.tolist()):
        earlier = seen[position] = seen.get(position, -1) + 1
        positions[bus] += usual / 4 * math.sqrt(earlier) * GOLDEN_TURN**earlier
    return positions


def _packed(links: Any) -> Complexes:
    """Lay out each island, and set them in rows, the largest first."""
    count, island = csgraph.connected_components(links, directed=False)
    members = sorted((np.flatnonzero(island == n) for n in range(count)), key=len, reverse=True)
    shapes = [_island(links[buses][:, buses]) for buses in members]
    sizes = [(float(np.ptp(s.real)) + 1.5, float(np.ptp(s.imag)) + 1.5) for s in shapes]
    row_width = math.sqrt(1.6 * sum(width * height for width, height in sizes))
    positions = np.zeros(len(island), complex)
    left = top = row_height = 0.0
    for buses, shape, (width, height) in zip(members, shapes, sizes, strict=True):
        if left and left + width > row_width:
            left, top, row_height = 0, top - row_height, 0
        positions[buses] = shape - complex(shape.real.min() - left, shape.imag.max() - top)
        left, row_height = left + width, max(row_height, height)
    return positions


def _island(links: Any) -> Complexes:
    """Make distances on the page follow the number of branches between buses.

    Each bus is held only against its near neighbours and a few pivots, so the work grows in step
    with the grid; networkx's layouts weigh every pair.
    """
    size = links.shape[0]
    if size <= 2:
        return np.arange(size).astype(complex)
    pivots, hops = _pivots(links)
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    axes, spread, _ = np.linalg.svd(centred, full_matrices=False)
    start = (axes[:, :2] * np.sqrt(spread[:2])) @ np.array([1, 1j])
    start *= hops.max() / max(np.ptp(start.real), 1e-9)
    # Two leaves of one bus start at the same place, and would stay there.
    positions: Complexes = start + 0.1 * GOLDEN_TURN ** np.arange(size)

    quiet = sparse.diags((links.getnnz(axis=1) <= BUSIEST_BUS).astype(float))
    near = (2 * links).maximum((links @ quiet @ links).sign()).tocoo()
    bus = np.concatenate([near.row, np.repeat(np.arange(size), len(pivots))])
    other = np.concatenate([near.col, np.tile(pivots, size)])
    wanted = np.concatenate([3 - near.data, hops.ravel()])
    apart = bus != other
    bus, other, wanted = bus[apart], other[apart], wanted[apart]
    weights = sparse.csr_matrix((wanted**-2, (bus, np.arange(len(bus)))))
    total = weights @ np.ones(len(bus))
    for _ in range(ROUNDS):
        away = positions[bus] - positions[other]
        targets = positions[other] + away * (wanted / np.maximum(np.abs(away), 1e-9))
        positions = 0.2 * positions + 0.8 * (weights @ targets) / total
    return positions


def _pivots(links: Any) -> tuple[Integers, Floats]:
    """Buses far from one another, and the hops from every bus to each."""
    pivots, columns = [], []
    nearest = np.full(links.shape[0], np.inf)
    for _ in range(min(PIVOTS, len(nearest))):
        pivots.append(int(nearest.argmax()))
        columns.append(csgraph.dijkstra(links, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, columns[-1])
    return np.array(pivots), np.column_stack(columns)
