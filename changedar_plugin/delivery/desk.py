"""The stored pages. A live run and `changedar close` change them here, side by side."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..config.settings import Config
from ..events.case import Case
from ..outputs.destination import Destination
from ..pipeline.maintenance import Maintenance
from ..state.store import Store
from .paging import Pager


class Desk:
    def __init__(
        self,
        config: Config,
        maintenance: Maintenance,
        destinations: Sequence[Destination],
        store: Store,
    ) -> None:
        self._setting, self._store = (config, maintenance, destinations), store

    def read(self) -> Pager:
        stored, closings = self._store.load("pages") or {}, self._store.closings()
        with self._store.decoding():
            return Pager(*self._setting, stored, closings)

    @contextmanager
    def pager(self) -> Iterator[Pager]:
        """Within a transaction. What is done with it is saved."""
        pager = self.read()
        closings = dict(pager.closings)
        yield pager
        self._store.save("pages", pager.to_json())
        if pager.closings != closings:
            self._store.save("closings", {key: c.to_json() for key, c in pager.closings.items()})

    def inbox(self) -> list[Case]:
        """What the monitor has yet to hear of, oldest first."""
        stored = self._store.load("inbox") or []
        with self._store.decoding():
            return [Case.from_json(case) for case in stored]

    def leave(self, cases: Sequence[Case]) -> None:
        """Within a transaction."""
        if cases:
            self._store.save("inbox", [case.to_json() for case in (*self.inbox(), *cases)])

    def strike(self, heard: int) -> None:
        """Within the transaction that commits the monitor which has heard that many."""
        self._store.save("inbox", [case.to_json() for case in self.inbox()[heard:]])
