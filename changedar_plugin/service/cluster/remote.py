"""Live grids on Dask workers. A worker holds only what the stored checkpoint can bring back."""

import threading
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import TypeVar

from distributed import secede

from ...events.case import Case
from ...events.event import Event
from ...pipeline.checkpoint import Checkpoint
from ...pipeline.passes import Site
from ..follower import Advance, Displaced, Follower, Standing
from .connection import Cluster, Parcel, Task

T = TypeVar("T")


class Placement:
    """Keeps each grid on one worker, so that only its newest tick has to travel."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self._lock = cluster, threading.Lock()
        self._sensors: dict[str, dict[str, int]] = {}  # by worker and grid

    def host(self, site: Site, checkpoint: Checkpoint | None) -> "RemoteFollower":
        return RemoteFollower(self, site, checkpoint)

    def choose(self, site: Site, fresh: bool = False) -> str:
        """The worker with the fewest other sensors; a grid stays unless it would gain by moving."""
        workers, name = self.cluster.workers(fresh), site.config.name
        with self._lock:
            grids = self._sensors = {worker: self._sensors.get(worker, {}) for worker in workers}
            left = [worker for worker in workers if grids[worker].pop(name, None)]
            chosen = min([*left, *workers], key=lambda worker: sum(grids[worker].values()))
            grids[chosen][name] = len(site.sensors)
            return chosen


class RemoteFollower:
    def __init__(self, placement: Placement, site: Site, checkpoint: Checkpoint | None) -> None:
        self._placement, self._site, self._is_in_a_pass = placement, site, False
        self._worker = worker = placement.choose(site, fresh=True)
        # As scattered data, which Dask frees with this object, and never tries to make again.
        self._lodger = placement.cluster.call(
            lambda client: client.scatter(_Lodger(), workers=[worker], hash=False, direct=False)
        )
        self.firing = self._call(
            partial(_Lodger.move_in, parcel=Parcel(site), checkpoint=checkpoint)
        )

    def hear(self, cases: list[Case], events: list[Event]) -> Advance:
        return self._ask(Follower.hear, cases, events)

    def advance(self, now: datetime) -> Advance | None:
        if (
            not self._is_in_a_pass
            and (chosen := self._placement.choose(self._site)) != self._worker
        ):
            raise Displaced(f"The grid moves to the Dask worker {chosen}.")
        self._is_in_a_pass = True
        return self._ask(Follower.advance, now)

    def conclude(self, now: datetime) -> Standing:
        self._is_in_a_pass = False
        return self._ask(Follower.conclude, now)

    def _ask(self, method: Callable[..., T], *arguments: object) -> T:
        return self._call(partial(_Lodger.ask, method=method, arguments=arguments))

    def _call(self, method: "partial[T]") -> T:
        return Task(self._placement.cluster, method, (self._worker, self._lodger)).result()


class _Lodger:
    """A follower in a worker's memory."""

    def __init__(self) -> None:
        self._follower: Follower | None = None

    def __reduce__(self) -> tuple[type["_Lodger"], tuple[()]]:
        # Dask may write it to disk or copy it elsewhere. Such a copy is empty, and says so.
        return _Lodger, ()

    def move_in(self, parcel: Parcel, checkpoint: Checkpoint | None) -> int:
        self._follower = Follower(parcel.unpack(), checkpoint)
        return self._follower.firing

    def ask(self, method: Callable[..., T], arguments: tuple[object, ...]) -> T:
        if self._follower is None:
            raise Displaced("A Dask worker has run short of memory, and has let this grid go.")
        secede()  # so that a historian that hangs keeps no other grid from this worker's threads
        return method(self._follower, *arguments)
