"""Changes to the belief that come from outside the readings: from a person, or another run."""

from dataclasses import asdict
from math import inf
from typing import Any

from ..events.event import Event, Finding
from ..events.wording import worth_naming
from .belief import Levels, Memo, OpenOutage
from .diagnoser import Diagnosis, Standing
from .examiner import Examiner

# A step is the same if over this share of its sensors move as they did, to within this factor.
ALIKE, SIZE_RANGE = 0.7, 2.0


class Amending:
    def __init__(self, examiner: Examiner) -> None:
        self._examiner = examiner
        self.excused: dict[str, dict[str, Any]] = {}  # the false events, by id

    def lasting(self, standing: Standing) -> dict[str, Memo]:
        belief = self._examiner.belief.after(standing)
        outages = {key: {"outage": asdict(outage)} for key, outage in belief.outages.items()}
        return outages | {key: {"fault": asdict(fault)} for key, fault in belief.faults.items()}

    def inherit(self, event_id: str, memo: Memo) -> None:
        """Its dead meters rest, so that one which is alive after all ends it."""
        belief, watch = self._examiner.belief, self._examiner.watch
        belief.note(event_id, memo)
        if outage := belief.outages.get(event_id):
            watch.expect_at_rest(outage.silenced)

    def forget(self, event_id: str, look_again: bool) -> None:
        """With `look_again`, a meter that is still dead will be found anew."""
        examiner = self._examiner
        held = examiner.belief.at_rest(examiner.sensor_map)
        examiner.belief.outages.pop(event_id, None)
        examiner.belief.faults.pop(event_id, None)
        if look_again:
            freed = held & ~examiner.belief.at_rest(examiner.sensor_map)
            examiner.watch.look_again(freed.nonzero()[0])

    def excuse(self, event: Event) -> None:
        levels = _levels(event)
        if outage := self._examiner.belief.outages.get(event.id):
            levels = outage.levels | levels
        self.excused[event.id] = {
            "suspects": [suspect.element for suspect in worth_naming(event.suspects)],
            "steps": {tag: after - before for tag, (before, after) in levels.items()},
        }
        self.forget(event.id, look_again=False)

    def is_news(self, diagnosis: Diagnosis) -> bool:
        """False for a step that a person has called false, and for its way back."""
        if not self.excused or diagnosis.finding.resolves or diagnosis.memo.get("amends"):
            return True
        if not (levels := _levels(diagnosis.finding)):  # it rests on the levels of other meters
            opened = set(diagnosis.memo.get("outage", {}).get("opened", ()))
            return all(opened.isdisjoint(false["suspects"]) for false in self.excused.values())
        if OpenOutage([], {}, [], levels).silenced:
            return True
        return not any(_repeats(levels, false["steps"]) for false in self.excused.values())


def _levels(finding: Finding) -> Levels:
    return {
        step.tag: [step.before, step.after]
        for step in finding.sensors
        if step.before is not None and step.after is not None and step.before != step.after
    }


def _repeats(levels: Levels, steps: dict[str, float]) -> bool:
    ratios = [(after - before) / steps.get(tag, inf) for tag, (before, after) in levels.items()]
    return any(
        sum(1 / SIZE_RANGE < sign * ratio < SIZE_RANGE for ratio in ratios) > ALIKE * len(ratios)
        for sign in (1, -1)
    )
