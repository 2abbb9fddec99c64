"""A person ends a page. It needs no topology, and works whether or not a run holds the state."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime

from ..config.settings import Config
from ..delivery.desk import Desk
from ..delivery.outbox import Outbox
from ..delivery.paging import Pager
from ..errors import ChangedarError, InputError
from ..events.case import Case, Closing
from ..events.event import Event
from ..events.wording import listed
from ..grid.network import Grid
from ..historian.connection import Connection
from ..outputs.configured import annotating, paging
from ..pipeline.maintenance import Maintenance
from ..state.ownership import InUse, locked
from ..state.store import FILE_NAME, Store
from ..times import utc_now

SHORTEST_ID = 4
TRIES = 2
LONGEST_WAIT, GLANCE = 45.0, 0.1  # seconds


def close_event(
    config: Config,
    wanted: str,
    is_false: bool = False,
    note: str = "",
    clock: Callable[[], datetime] = utc_now,
    longest_wait: float = LONGEST_WAIT,
) -> list[Event]:
    """`wanted` is the id of an event or of a storm, or its start. Returns the events closed."""
    if not (config.state / FILE_NAME).exists():
        raise InputError(f"{config.state} holds no state, so there is no event to close.")
    no_grid, now = Grid("", []), clock().replace(microsecond=0)
    with closing(Connection(config.influxdb)) as connection, closing(Store(config.state)) as store:
        destinations = annotating(config.outputs, connection, no_grid)
        destinations += paging(config.outputs, clock)
        desk = Desk(config, Maintenance(config, no_grid, config.interval), destinations, store)
        with closing(Outbox(store, destinations)) as outbox:
            with store.transaction(), desk.pager() as pager:
                events = _meant(config, _candidates(store, desk, pager), wanted.strip().lower())
                for event in events:
                    before = pager.closings.get(event.id) or Closing(now)
                    verdict = Closing(now, is_false or before.is_false, note or before.note)
                    outbox.post(pager.close(event, verdict))
                    desk.leave([Case.closed(event, verdict)] if verdict.is_false else [])
            _see_delivered(config, outbox, longest_wait)
    return events


def _candidates(store: Store, desk: Desk, pager: Pager) -> dict[str, list[Event]]:
    """By the id that a person may have been shown."""
    events = store.events() + [case.event for case in desk.inbox()]
    state = store.load("monitor")
    with store.decoding():
        events += map(Event.from_json, state["lifecycle"]["firing"] if state else ())
    pages = [page for to in pager.audiences.values() for page in to.pages if page.firing]
    by_id = {event.id: event for event in (*events, *(page.latest for page in pages))}
    candidates = {key: [event] for key, event in by_id.items()}
    for page in pages:
        candidates[page.id] = [by_id[key] for key in page.firing if key in by_id]
    return candidates


def _meant(config: Config, candidates: dict[str, list[Event]], wanted: str) -> list[Event]:
    found = [key for key in candidates if len(wanted) >= SHORTEST_ID and key.startswith(wanted)]
    if len(found) > 1:
        raise InputError(f'The ids of several events begin with "{wanted}": {listed(found)}.')
    if not found:
        raise InputError(
            f'{config.state} has no event "{wanted}". Give at least {SHORTEST_ID} characters of '
            "an id that `changedar status` or `changedar events` shows."
        )
    return candidates[found[0]]


def _see_delivered(config: Config, outbox: Outbox, seconds: float) -> None:
    """Only the owner of the state sends, or a message might go twice."""
    newest, deadline = outbox.newest, time.monotonic() + seconds
    while waiting := outbox.waiting(newest):
        problem = ""
        with suppress(InUse), locked(config.state):
            problem = " ".join(map(str, outbox.deliver(TRIES)))
        if not problem and time.monotonic() > deadline and (waiting := outbox.waiting(newest)):
            problem = f"The run has not reached {listed(waiting)} yet."
        if problem:
            raise ChangedarError(f"It is closed, and `changedar run` will go on trying. {problem}")
        time.sleep(GLANCE)
