"""A connection to a Dask scheduler. It needs the `dask` extra, so import it only when asked."""

import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from importlib.metadata import version
from traceback import format_exc
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from ...config.outputs import Outputs
from ...errors import ChangedarError, InputError
from ...grid.network import Grid
from ...pipeline.passes import Site
from ..follower import Displaced

try:
    import dask
    from distributed import Client, KilledWorker
except ImportError:
    raise InputError("--scheduler needs Dask: pip install 'changedar-plugin[dask]'") from None

T = TypeVar("T")
PACKAGE = "changedar-plugin"
PATIENCE = 30.0  # seconds, for the scheduler to answer and for a first worker to join
POLL = 1.0  # seconds


class Parcel:
    """A site on its way to a worker. Of its secrets, only those of InfluxDB go along."""

    def __init__(self, site: Site) -> None:
        left_behind = {"outputs": Outputs(), "maintenance": [], "metrics": None}
        self._config, self._sensors = site.config.model_copy(update=left_behind), site.sensors
        grid = site.grid
        self._grid = Grid(grid.source, grid.elements, grid.tables, grid.generators.values())

    def unpack(self) -> Site:
        threadpool_limits(1)  # for good: limits that threads set and lift in turn get mixed up
        try:
            return Site(self._config, (self._grid, self._sensors))
        except OSError as error:
            raise ChangedarError(f"On a Dask worker: {error}.") from None


class Cluster:
    """Threads may share one. If the scheduler is lost, the next use connects again."""

    def __init__(self, address: str) -> None:
        if "@" in address:
            raise InputError("--scheduler: the address must not hold a user or a password.")
        self.address, self._lock = address, threading.RLock()
        self._checked: set[str] = set()
        self._workers: list[str] | None = None
        self._listed = self._failed = -float("inf")
        # A large grid is large wherever it is put.
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
        self._client = self._connect()

    def close(self) -> None:
        self._client.close()

    @property
    def client(self) -> Any:
        with self._lock:
            if self._client.status != "running":
                # Else each of a thousand grids would wait out its own try.
                if time.monotonic() - self._failed < POLL:
                    raise self._unreachable()
                self._client.close()
                self._client = self._connect()
            return self._client

    def workers(self, fresh: bool = False) -> list[str]:
        """Their addresses; there is at least one."""
        with self._lock:
            if fresh or time.monotonic() - self._listed > POLL:
                # Wait for workers that are starting, but not again if none came last time.
                deadline = time.monotonic() + PATIENCE * (self._workers != [])
                while not (found := self.call(lambda client: sorted(client.nthreads()))):
                    if time.monotonic() > deadline:
                        break
                    time.sleep(POLL / 10)
                self._check(set(found))
                self._workers, self._listed = found, time.monotonic()
            if not self._workers:
                raise ChangedarError(f"The Dask scheduler at {self.address} has no workers.")
            return self._workers

    def call(self, action: Callable[[Any], T]) -> T:
        """Something with the client."""
        client = self.client
        try:
            return action(client)
        except (OSError, CancelledError) as error:
            raise Displaced(f"Dask at {self.address} has lost its work ({error}).") from None
        except KilledWorker:
            raise ChangedarError(
                f"Workers of {self.address} died again and again on one task. Their logs say why; "
                "most often they need more memory."
            ) from None
        except Exception:
            if client.status == "running":
                raise
            raise self._unreachable() from None

    def _connect(self) -> Any:
        try:
            return Client(self.address, timeout=PATIENCE, set_as_default=False, name="changedar")
        except (ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler: write it like tcp://127.0.0.1:8786 ({error})."
            ) from None
        except (OSError, RuntimeError):
            self._failed = time.monotonic()
            raise self._unreachable() from None

    def _unreachable(self) -> ChangedarError:
        return ChangedarError(f"No Dask scheduler answers at {self.address}.")

    def _check(self, workers: set[str]) -> None:
        """Another version might find other events, or fail with no word of why."""
        new, theirs = sorted(workers - self._checked), {}
        if new:
            theirs = self.call(
                lambda client: client.run(_installed(), workers=new, on_error="ignore")
            )
        for address, found in theirs.items():
            if found != version(PACKAGE):
                raise ChangedarError(
                    f"The Dask worker {address} has {PACKAGE} {found or 'not installed'}; it needs "
                    f"{version(PACKAGE)}, as here."
                )
        self._checked = workers


# An inner function travels whole, and so runs where this package is missing.
def _installed() -> Callable[[], str | None]:
    def installed() -> str | None:
        from importlib.metadata import distributions

        return next((found.version for found in distributions(name=PACKAGE)), None)

    return installed


class Task(Generic[T]):
    """One call on a worker. With `beside`, it runs on that worker and gets that datum first."""

    def __init__(
        self, cluster: Cluster, call: "partial[T]", beside: tuple[str, Any] | None = None
    ) -> None:
        self._cluster, self._worker = cluster, beside and beside[0]
        data, place = ([beside[1]], {"workers": [beside[0]]}) if beside else ([], {})
        # As bytes, which the scheduler passes on without needing this package.
        sealed = pickle.dumps(call)
        self._future = cluster.call(
            lambda client: client.submit(_attempt(), sealed, *data, pure=False, **place)
        )

    def result(self) -> T:
        """Raises what the call raised."""
        result: T
        result, error = self._cluster.call(self._wait)
        if error:
            raise error
        return result

    def _wait(self, client: Any) -> Any:
        while True:
            try:
                return self._future.result(POLL)
            except TimeoutError:
                # Dask would wait for ever for a worker to join, or for this one to return.
                workers = self._cluster.workers()
                if self._worker and self._worker not in workers:
                    raise Displaced(f"The Dask worker {self._worker} has gone.") from None


def _attempt() -> Callable[..., tuple[Any, Exception | None]]:
    def changedar(sealed: bytes, *data: Any) -> tuple[Any, Exception | None]:
        try:
            return pickle.loads(sealed)(*data), None
        except Exception as error:
            # Not raised, or Dask would log the arguments, which hold InfluxDB's credentials.
            error.add_note(f"On a Dask worker: {format_exc()}")
            return None, error

    return changedar
