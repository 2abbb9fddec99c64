"""Changes to the belief that come from outside the readings: from a person, or another run."""

from dataclasses import asdict

from ..events.event import Event
from .belief import Memo, OpenOutage
from .diagnoser import Diagnosis, Standing
from .examiner import Examiner
from .experience import Habit

VOUCHED_TIMES = 1e6  # so that a person's word outlasts years of fading


class Amending:
    def __init__(self, examiner: Examiner) -> None:
        self._examiner = examiner
        self.vouched: list[str] = []  # in service, whatever the levels of other meters suggest

    def lasting(self, standing: Standing) -> dict[str, Memo]:
        belief = self._examiner.belief.after(standing)
        outages = {key: {"outage": asdict(outage)} for key, outage in belief.outages.items()}
        return outages | {key: {"fault": asdict(fault)} for key, fault in belief.faults.items()}

    def inherit(self, event_id: str, memo: Memo) -> None:
        """Its dead meters rest, so that one which is alive after all ends it."""
        belief, watch = self._examiner.belief, self._examiner.watch
        belief.note(event_id, memo)
        if outage := belief.outages.get(event_id):
            sizes = {tag: abs(outage.levels[tag][0]) for tag in outage.silenced}
            watch.restore(sizes | watch.snapshot())

    def forget(self, event_id: str, look_again: bool) -> None:
        """With `look_again`, a meter that is still dead will be found anew."""
        examiner = self._examiner
        held = examiner.belief.at_rest(examiner.sensor_map)
        examiner.belief.outages.pop(event_id, None)
        examiner.belief.faults.pop(event_id, None)
        if look_again:
            freed = held & ~examiner.belief.at_rest(examiner.sensor_map)
            examiner.watch.look_again(freed.nonzero()[0])

    def excuse(self, event: Event, seconds: float) -> None:
        """Make a habit of a false event's step. A meter that dies is no part of any habit."""
        levels = {
            step.tag: [step.before, step.after]
            for step in event.sensors
            if step.before is not None and step.after is not None
        }
        outage = self._examiner.belief.outages.get(event.id) or OpenOutage([], {}, [], levels)
        steps = {
            tag: after - before
            for tag, (before, after) in outage.levels.items()
            if tag not in outage.silenced and after != before
        }
        if steps:
            habit = Habit("unknown", "", steps, VOUCHED_TIMES, seconds)
            self._examiner.experience.habits[f"false {event.id}"] = habit
        self.vouched = sorted({*self.vouched, *(suspect.element for suspect in event.suspects)})
        self.forget(event.id, look_again=False)

    def is_ruled_out(self, diagnosis: Diagnosis) -> bool:
        return any(
            key in self.vouched for key in diagnosis.memo.get("outage", {}).get("opened", ())
        )
