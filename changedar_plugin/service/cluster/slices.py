"""A long stretch of time on Dask: read, calibrated and scored in slices; selected here, in order.

Calibration depends on a bounded history and refits fall on absolute ticks. So a worker that reads
that much before its slice works out just what one process would.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import pairwise

from ...detect.groundwork import Groundwork
from ...historian.holding import EVIDENCE_TICKS
from ...historian.source import Block
from ...pipeline.lifecycle import Outcome
from ...pipeline.method import build_method
from ...pipeline.monitor import Monitor
from ...pipeline.passes import Site
from .connection import Cluster, Parcel, Task

SLICE_VALUES = 16_000_000  # bounds the memory of a slice
SHORTEST_SLICE = 2  # times its overlap with the one before


def scan_in_slices(
    cluster: Cluster, site: Site, monitor: Monitor, first: int, end: int
) -> Iterator[Outcome]:
    """As `scan_to_the_end`, with the same events."""
    parcel, whole, workers = Parcel(site), range(first, end), len(cluster.workers())
    waiting = deque(cut(whole, len(site.sensors), monitor.memory + 2 * EVIDENCE_TICKS, workers))
    tasks: deque[Task[tuple[list[Block], Groundwork]]] = deque()
    while waiting or tasks:
        # One more than there are workers: none is idle, and results do not pile up.
        while waiting and len(tasks) <= len(cluster.workers()):
            tasks.append(Task(cluster, partial(_prepare, parcel, waiting.popleft(), whole)))
        blocks, groundwork = tasks.popleft().result()
        monitor.take_up(groundwork)
        while blocks:
            yield monitor.feed(blocks.pop(0))
    yield monitor.settle()


def cut(ticks: range, sensors: int, overlap: int, workers: int) -> list[range]:
    """Equal slices, as many for one worker as for another if they are long enough for that."""
    rounds = -(-len(ticks) * sensors // (SLICE_VALUES * workers))
    count = max(min(rounds * workers, len(ticks) // (SHORTEST_SLICE * overlap)), 1)
    bounds = (ticks.start + len(ticks) * number // count for number in range(count + 1))
    return [range(*pair) for pair in pairwise(bounds)]


def _prepare(parcel: Parcel, own: range, whole: range) -> tuple[list[Block], Groundwork]:
    """On a worker."""
    with closing(parcel.unpack()) as site:
        detection, blocks = site.config.detection, []
        method = build_method(site.grid, site.sensors, site.timeline, detection)
        first = max(own.start - method.history.capacity, whole.start)
        for block in site.historian.read_part(first, own.stop, whole.stop):
            for tick, values in zip(block.ticks.tolist(), block.values, strict=True):
                method.history.add(tick, values)
                if tick in own:
                    method.scorer.prepare(tick - detection.window)
            if len((kept := block.within(own.start, own.stop)).ticks):
                blocks.append(kept)
    return blocks, method.scorer.groundwork
