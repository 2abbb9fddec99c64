"""The outlooks of the open outages, and what their pages have been told of them."""

import math
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from ..events.event import Event
from ..events.outlook import MARK, Outlook

KEEPS_FOR = timedelta(hours=3)  # if no other can be made
# A page is not revised for less.
LOADING_CHANGE, POWER_CHANGE, TIME_CHANGE = 0.05, 0.2, timedelta(hours=2)
OUTDATED = timedelta(hours=6)  # by then the time of day that it names may have passed


class Expectations:
    """All is by event id. A severity that has been raised stays so, however the outlook turns."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self.latest, self._told = (
            {key: Outlook.from_json(one) for key, one in stored.get(part, {}).items()}
            for part in ("latest", "told")
        )
        self.raised: set[str] = set(stored.get("raised", []))

    def to_json(self) -> dict[str, Any]:
        return {
            part: {key: outlook.to_json() for key, outlook in outlooks.items()}
            for part, outlooks in (("latest", self.latest), ("told", self._told))
        } | {"raised": sorted(self.raised)}

    def keep(self, open_ids: Collection[str], read_until: datetime) -> None:
        """Only what is still of use."""
        self.latest = {
            key: outlook
            for key, outlook in self.latest.items()
            if key in open_ids and read_until - outlook.made <= KEEPS_FOR
        }
        self._told = {key: outlook for key, outlook in self._told.items() if key in open_ids}
        self.raised.intersection_update(open_ids)

    def update(self, key: str) -> bool:
        """Whether the page of this event has news, which `marked` tells from then on."""
        told, latest = self._told.get(key), self.latest.get(key)
        if told == latest or (told and latest and _are_alike(told, latest)):
            return False
        self._told.pop(key, None)
        if latest:
            self._told[key] = latest
            self.raised |= {key} if latest.overloads else set()
        return True

    def marked(self, event: Event) -> Event:
        if event.id in self.raised:
            event = replace(event, severity="critical")
        # One that was taken up from InfluxDB ends with the outlook of its time.
        own, mark, _ = event.summary.partition(f". {MARK}")
        summary = f"{own}." if mark else own
        told = self._told.get(event.id)
        return replace(event, summary=f"{summary} {MARK}{told.summary}" if told else summary)


def _are_alike(one: Outlook, other: Outlook) -> bool:
    worst = zip(one.overloads[:1], other.overloads[:1], strict=False)
    return one.summary == other.summary or (
        len(one.overloads) == len(other.overloads)
        and abs(one.highest_loading - other.highest_loading) < LOADING_CHANGE
        and math.isclose(one.unsupplied_mw, other.unsupplied_mw, rel_tol=POWER_CHANGE)
        and all(a.element == b.element and abs(a.peak - b.peak) < TIME_CHANGE for a, b in worst)
        and other.made - one.made < OUTDATED
    )
