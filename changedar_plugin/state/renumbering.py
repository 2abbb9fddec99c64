"""Keep a state pointing at the same lines and buses when the topology is exported again."""

import json
import logging
from typing import Any

from ..errors import InputError
from ..events.wording import count, listed
from ..grid.layout import FORMER, LABEL, Layout, layout_of, moved, moves
from ..grid.sensors import folded
from ..pipeline.passes import Site
from .store import Store

KEYED_BY_ELEMENT = ("monitor", "pages", "inbox")
log = logging.getLogger(__name__)


class Renumbering:
    """From the topology that a state was last run with to that of a site."""

    def __init__(self, store: Store, site: Site) -> None:
        self._store, self._site, self._stored = store, site, store.load("layout")
        self._current: dict[str, Any] = {
            "elements": layout_of(site.grid),
            "sensors": {sensor.tag: sensor.element for sensor in site.sensors},
        }
        with store.decoding():
            before = self._stored or self._current
            self._old: Layout = before["elements"]
            self._places: dict[str, str] = before["sensors"]
            is_same = self._old == self._current["elements"]
            self.moves = {} if is_same else moves(self._old, self._current["elements"])

    def verify(self) -> None:
        """A row that kept an index which is now another element's would blame the wrong line."""
        site, grid = self._site, self._site.grid
        stray = [
            sensor
            for sensor in site.sensors
            if sensor.element in self.moves
            and sensor.element == self._places.get(sensor.tag)
            and folded(sensor.column("name")) != folded(grid.name(sensor.element))
        ]
        if stray:
            key = stray[0].element
            fate = self.moves[key]
            raise InputError(
                f"{site.config.sensors} no longer fits {grid.source}, in {count(len(stray), 'row')}"
                f'. Tag "{stray[0].tag}" is on {key}, which was {self._old[key][LABEL]} and is now '
                f"{grid.label(key)}; the first is {'gone' if FORMER in fate else f'now {fate}'}. "
                f'Correct the index, or confirm it with "{grid.name(key)}" in a column "name".'
            )

    def apply(self) -> None:
        """Within a transaction."""
        store = self._store
        if self._stored != self._current:
            store.save("layout", self._current)
        if not self.moves:
            return
        for key in KEYED_BY_ELEMENT:
            store.save(key, moved(store.load(key), self.moves))
        with store.decoding():
            for number, body in store.rows("SELECT rowid, body FROM events"):
                followed = json.dumps(moved(json.loads(body), self.moves))
                store.rows("UPDATE events SET body = ? WHERE rowid = ?", followed, number)

    def remarks(self) -> list[str]:
        source = self._site.grid.source
        lost = [self._old[key][LABEL] for key, new in self.moves.items() if FORMER in new]
        said = []
        if others := len(self.moves) - len(lost):
            said.append(f"{source} has new indices: {count(others, 'element')} followed by name.")
        if lost:
            said.append(
                f"{source} has nothing with the name or the ends of {listed(lost)}. An open outage "
                "there keeps its page until `changedar close --false`."
            )
        for window in self._site.config.maintenance:
            for key in sorted(self.moves.keys() & set(window.elements)):
                was = self._old[key][LABEL]
                said.append(f'Check the window "{window.note}": its {key} used to be {was}.')
        return said


def follow(store: Store, site: Site) -> None:
    renumbering = Renumbering(store, site)
    renumbering.verify()
    with store.transaction():
        renumbering.apply()
    for remark in renumbering.remarks():
        log.warning("%s", remark)
