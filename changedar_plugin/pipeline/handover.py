"""Taking over events that this monitor has not told: from before a reset, or from a standby.

A monitor that starts afresh reads some hours of the past. So a case enters the belief only when
the readings have reached it, and only if they have not shown it again by then.
"""

from collections.abc import Sequence
from dataclasses import replace

from ..diagnose.diagnoser import Diagnoser
from ..events.case import Case
from ..times import Timeline
from .lifecycle import Lifecycle, is_same_place

LATEST_ANNOUNCEMENT = 3  # ticks beyond the window


class Handover:
    def __init__(
        self, lifecycle: Lifecycle, diagnoser: Diagnoser, timeline: Timeline, window: int
    ) -> None:
        self._lifecycle, self._diagnoser, self._timeline = lifecycle, diagnoser, timeline
        self._patience, self._steps = window + LATEST_ANNOUNCEMENT, 0

    def hear(self, cases: Sequence[Case]) -> None:
        lifecycle = self._lifecycle
        for case in cases:
            key = case.event.id
            if case.ending:
                lifecycle.resolve(self._timeline.tick(case.time), key, case.ending)
            elif key in lifecycle.firing:
                continue
            else:
                lifecycle.firing[key] = case.event
            lifecycle.awaited[key] = case

    def step(self, now: int) -> None:
        lifecycle, self._steps = self._lifecycle, self._steps + 1
        if not lifecycle.awaited:
            return
        passed, undecided = self._timeline.time(now - self._patience), lifecycle.undecided()
        for key, case in list(lifecycle.awaited.items()):
            # One that is known by its suspect alone waits for the readings to fill it in.
            is_vague = "outage" in case.memo and not case.memo["outage"]["levels"]
            if (
                passed < case.event.time
                or (is_vague and self._steps <= self._patience)
                or any(other == key or is_same_place(memo, case.memo) for other, memo in undecided)
            ):
                continue
            if case.ending == "false":
                self._diagnoser.excuse(case.event)
            elif case.ending and case.time <= passed:
                self._diagnoser.forget(key, look_again=True)
            else:
                if case.memo and not (case.ending and case.time <= self._timeline.time(now)):
                    self._enter(now, case)
                if case.ending:
                    lifecycle.awaited[key] = replace(case, memo={})
                    continue
            lifecycle.awaited.pop(key, None)

    def _enter(self, now: int, case: Case) -> None:
        """Of two runs that paged one outage under two ids, both keep the lower."""
        lifecycle, key, memo = self._lifecycle, case.event.id, case.memo
        if key in (lasting := self._diagnoser.lasting(())):
            return
        for rival, own in lasting.items():
            if is_same_place(own, memo):
                if rival in lifecycle.firing and (rival < key or case.ending):
                    lifecycle.resolve(now, key, "duplicate")
                    return
                lifecycle.resolve(now, rival, "duplicate")
                self._diagnoser.forget(rival, look_again=False)
                memo = own
                break
        self._diagnoser.inherit(key, memo)
