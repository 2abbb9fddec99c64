"""Diagnosis in adaptive mode: what is examined at each tick, and what is remembered."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Flags
from ..detect.adaptive import AdaptiveScorer, Region
from ..detect.change import Change
from ..detect.history import History
from ..events.event import Event
from ..grid.sensor_map import SensorMap
from ..times import Timeline
from . import unseen
from .amending import Amending
from .belief import Memo
from .diagnoser import Diagnoser, Diagnosis, Inspection, Standing
from .examiner import Examiner
from .level_check import LevelCheck
from .observation import Observation
from .returns import Returns
from .sensor_health import INSPECT_EVERY, SensorHealth
from .stretches import is_apart
from .transients import Transients

RECALL_EVERY = 10  # ticks between two looks at the meters of open branches


class AdaptiveDiagnoser(Diagnoser):
    def __init__(
        self,
        sensor_map: SensorMap,
        history: History,
        scorer: AdaptiveScorer,
        timeline: Timeline,
        window: int,
    ) -> None:
        self._sensor_map = sensor_map
        self._history = history
        self._scorer = scorer
        self._window = window
        self._examiner = Examiner(sensor_map, history, scorer, timeline, window)
        self._health = SensorHealth(sensor_map, history, timeline, window)
        self._transients = Transients(sensor_map, history, scorer, timeline, window)
        self._levels = LevelCheck(self._examiner)
        self._returns = Returns(self._examiner)
        self._amending = Amending(self._examiner)
        self._examined: int | None = None

    def explain(self, change: Change, standing: Standing) -> list[Diagnosis]:
        self._examined = change.tick
        found = self._examine(change.tick, self._scorer.regions(change.tick), standing)
        return [*filter(self._amending.is_news, found)]

    def review(self, tick: int, standing: Standing, is_candidate: bool) -> list[Diagnosis]:
        if tick == self._examined or not self._history.has(tick):
            return []
        regions = self._scorer.regions(tick) if is_candidate and self._stands_apart(tick) else []
        found = self._examine(tick, regions, standing)
        if regions:  # a mere change may be the last one's echo, and is no loss
            found = [one for one in found if one.finding.kind not in ("change", "system_wide")]
        elif not (found or standing):
            found = self._returns.at(tick)
        return [*filter(self._amending.is_news, found)]

    def _stands_apart(self, tick: int) -> bool:
        """From the change before it, whose diagnosis takes in the next tick as a rule."""
        evidence = self._scorer.evidence(tick)
        return bool(evidence and (is_apart(evidence, -1) or not self._scorer.regions(tick - 1)))

    def _examine(self, tick: int, regions: list[Region], standing: Standing) -> list[Diagnosis]:
        examiner, history, scorer, last = self._examiner, self._history, self._scorer, tick - 1
        calibration, end = scorer.calibration(tick), tick + self._window
        evidence = scorer.evidence(tick) if regions else None
        lag = int(evidence is not None and not is_apart(evidence, 1))
        turns = examiner.watch.turns(tick, calibration, scorer.trusted, lag)
        if not history.has(last):
            last = max(history.ticks_with_readings(tick - history.capacity, last), default=last)
        if tick - last > self._window + 1:
            self._levels.is_due = True
            return unseen.across_a_gap(examiner, last, tick, turns, standing)
        if not (regions or turns):
            return []
        found, turned = list[Diagnosis](), None
        if turns:  # one that has died as was to be expected is no news
            died = turns.sudden & examiner.watch.resting
            turned = turns.sudden & ~(
                died & examiner.belief.after(standing).at_rest(self._sensor_map)
            )
        if regions or (turned is not None and turned.any()):
            if evidence := scorer.evidence(tick):
                found = examiner.step(tick, evidence, regions, turned, standing)
            else:
                found = examiner.hold(
                    tick, examiner.compared(last, tick, end, end), [], turned, standing
                )
        if turns:
            self._levels.is_due |= self._may_have_closed(turns.found_alive, standing)
            standing = [*standing, *((str(n), one.memo) for n, one in enumerate(found))]
            found += unseen.against_the_belief(
                examiner, tick, turns, examiner.watch.usual(calibration), standing
            )
        return found

    def _may_have_closed(self, alive: Flags, standing: Standing) -> bool:
        """With nothing out, a flow that comes back on a closed branch was only idle."""
        examiner = self._examiner
        elements = self._sensor_map.keys(self._sensor_map.vertex[alive].tolist())
        is_any_out = bool(examiner.belief.after(standing).outages)
        return bool(elements) and (is_any_out or not examiner.wiring.ties.isdisjoint(elements))

    def transients(self, tick: int, standing: Standing) -> Iterable[Diagnosis]:
        return self._transients.at(
            tick, self._examiner.belief, standing, partial(self._examiner.step, is_in_order=False)
        )

    def forewarn(self, now: int, standing: Standing) -> list[Diagnosis]:
        """A blackout that two ticks have shown, since one may be a spike or a reclosure."""
        examiner, calibration = self._examiner, self._scorer.calibration(now - self._window)
        falling = examiner.watch.falling(now, calibration, self._scorer.trusted)
        if (
            falling is None
            or not (
                falling := falling & ~examiner.belief.after(standing).at_rest(self._sensor_map)
            ).any()
        ):
            return []
        observation = examiner.compared(now - 2, now - 1, now, now)
        if observation.turned[self._sensor_map.is_voltage & np.isfinite(observation.noise)].all():
            return []  # with no voltage left anywhere, a collector may be writing zeros
        if self._is_contradicted(falling, observation):
            return []
        found = examiner.hold(now - 1, observation, [], falling, standing)
        return [one for one in found if one.memo.get("is_blackout")]

    def _is_contradicted(self, falling: Flags, observation: Observation) -> bool:
        """Whether they are all at one bus, and a flow still runs there."""
        sensor_map, sites = self._sensor_map, self._sensor_map.site[falling]
        runs = sensor_map.is_flow & sensor_map.has_site & ~observation.rest[1].is_low
        runs &= np.isfinite(observation.noise)
        return bool((sites == sites[0]).all() and sites[0] in sensor_map.site[runs])

    def inspect(self, now: int, standing: Standing) -> Inspection:
        examiner, calibration = self._examiner, self._scorer.calibration(now - self._window)
        inspection = Inspection()
        if now % INSPECT_EVERY == 0:
            watched = self._scorer.trusted & ~examiner.watch.resting
            belief = examiner.belief.after(standing)
            inspection = self._health.inspect(now, calibration, watched, belief)
        for key in inspection.recovered:
            examiner.belief.faults.pop(key, None)
            self._brief_scorer()
        if now % RECALL_EVERY == 0 and not standing:
            examiner.watch_open_branches()
        if calibration and not standing:
            if returns := self._returns.in_a_ramp(now, calibration):
                inspection.found += returns
            else:
                self._levels.inspect(now, examiner.watch.usual(calibration), inspection)
                inspection.found = [*filter(self._amending.is_news, inspection.found)]
        return inspection

    def _brief_scorer(self) -> None:
        sensor_map, belief = self._sensor_map, self._examiner.belief
        faulty = {tag for fault in belief.faults.values() for tag in fault.levels}
        trusted = np.ones(len(sensor_map.sensors), dtype=bool)
        trusted[[sensor_map.column[tag] for tag in faulty if tag in sensor_map.column]] = False
        self._scorer.trusted = trusted

    def remember(self, event_id: str, memo: Memo) -> None:
        examiner, sensor_map = self._examiner, self._sensor_map
        outages, vertex = examiner.belief.outages, sensor_map.grid.vertex
        relit = {bus for key in memo.get("ends", ()) if key in outages for bus in outages[key].dark}
        examiner.belief.note(event_id, memo)
        examiner.experience.note(memo)
        self._levels.is_due |= "switched_at" in memo
        if "outage" in memo:
            examiner.watch_open_branches()
        self._brief_scorer()
        # A bus that stays dark has a second fault, or a sensor that failed in the meantime.
        relit.difference_update(*(outage.dark for outage in outages.values()))
        columns = sensor_map.on(sorted(vertex[bus] for bus in relit if bus in vertex))
        examiner.watch.look_again(columns[sensor_map.is_voltage[columns]])

    def lasting(self, standing: Standing) -> dict[str, Memo]:
        return self._amending.lasting(standing)

    def inherit(self, event_id: str, memo: Memo) -> None:
        self._amending.inherit(event_id, memo)
        self._levels.is_due = True
        self._brief_scorer()

    def forget(self, event_id: str, look_again: bool) -> None:
        self._amending.forget(event_id, look_again)
        self._brief_scorer()

    def excuse(self, event: Event) -> None:
        self._amending.excuse(event)
        self._brief_scorer()

    def snapshot(self) -> dict[str, Any]:
        levels = {"is_due": self._levels.is_due, "doubted": self._levels.doubted}
        return self._examiner.snapshot() | {"levels": levels, "excused": self._amending.excused}

    def restore(self, snapshot: dict[str, Any], is_same_setup: bool = True) -> None:
        self._examiner.restore(snapshot)
        self._amending.excused = dict(snapshot.get("excused", {}))
        if is_same_setup and "levels" in snapshot:
            self._levels.is_due, self._levels.doubted = (
                snapshot["levels"][k] for k in ("is_due", "doubted")
            )
        self._brief_scorer()
