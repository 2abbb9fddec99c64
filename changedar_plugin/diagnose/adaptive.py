"""Diagnosis in adaptive mode: it remembers what is out and which sensors to leave out."""

import logging
from collections.abc import Iterable
from dataclasses import asdict
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from ..detect.adaptive import LEARNING_TICKS, AdaptiveScorer, Region
from ..detect.change import Change
from ..detect.evidence import DEAD, SIGNIFICANT, Evidence
from ..detect.history import History
from ..detect.levels import median, unwrapped
from ..grid.sensor_map import SensorMap
from ..physics.circuit import NoModelError
from ..times import Timeline
from .communities import Communities
from .diagnoser import Diagnoser, Diagnosis, Inspection
from .findings import Writer
from .inquiry import Inquiry
from .ledger import Ledger, OpenFault
from .physics import Physics
from .sensor_health import HELD, INSPECT_EVERY, Stall, find_stalls, has_recovered
from .transients import Transients

# A sensor whose new scale has lasted this long was recalibrated, and is as useful as before.
LONGEST_GAIN_FAULT = timedelta(days=7)
LEAST_WIDE_SHARE = 0.01  # of the sensors; with fewer, the communities need not be worked out
log = logging.getLogger(__name__)


class AdaptiveDiagnoser(Diagnoser):
    def __init__(
        self,
        sensor_map: SensorMap,
        history: History,
        scorer: AdaptiveScorer,
        timeline: Timeline,
        window: int,
    ) -> None:
        self._sensor_map, self._history, self._scorer = sensor_map, history, scorer
        self._timeline, self._window = timeline, window
        self._ledger = Ledger()
        self._transients = Transients(sensor_map, history, scorer, timeline, window)

    @cached_property
    def _physics(self) -> Physics | str:
        """The model, or the reason why there is none."""
        try:
            return Physics(self._sensor_map.grid, self._sensor_map.sensors)
        except NoModelError as error:
            if self._sensor_map.grid.tables is not None:
                log.warning("Only outages of metered elements can be named, because %s.", error)
            return str(error)

    @cached_property
    def _communities(self) -> Communities:
        return Communities(self._sensor_map)

    def explain(self, change: Change) -> list[Diagnosis]:
        evidence = self._scorer.evidence(change.tick)
        if evidence is None or self._is_echo(evidence, change.tick):
            return []
        return self._inquire(change.tick, evidence, self._scorer.regions(change.tick))

    def transients(self, tick: int) -> Iterable[Diagnosis]:
        return self._transients.at(tick, self._ledger, self._inquire)

    def _inquire(self, tick: int, evidence: Evidence, regions: list[Region]) -> list[Diagnosis]:
        def is_system_wide() -> bool:
            if np.mean(np.abs(evidence.strength) > SIGNIFICANT) < LEAST_WIDE_SHARE:
                return False
            earlier = self._history.between(tick - LEARNING_TICKS, tick - 1)
            return self._communities.is_system_wide(
                evidence, unwrapped(earlier, self._sensor_map.is_angle)
            )

        model = self._physics
        inquiry = Inquiry(
            self._sensor_map, self._ledger, evidence, regions, self._timeline.seconds(tick)
        )
        if isinstance(model, str):
            results = inquiry.run(None, model, is_system_wide)
        else:
            results = inquiry.run(model, "", is_system_wide)
        return [Diagnosis(tick, finding, memo) for finding, memo in results]

    def _is_echo(self, evidence: Evidence, tick: int) -> bool:
        """A slow sensor shows a switching only when it is next polled."""
        last, moved = self._ledger.last_switching, np.abs(evidence.strength) > SIGNIFICANT
        recent = last is not None and last >= self._timeline.seconds(tick - self._window)
        if not (recent and (evidence.calibration.repeats[moved] > HELD).all()):
            return False
        # No switching takes the voltage from a bus that it leaves supplied.
        died = moved & self._sensor_map.is_voltage & (evidence.relative_step < -DEAD)
        dark = {bus for outage in self._ledger.outages.values() for bus in outage.dark}
        return dark.issuperset(self._sensor_map.keys(self._sensor_map.vertex[died].tolist()))

    def inspect(self, tick: int) -> Inspection:
        inspection, ledger = Inspection(), self._ledger
        calibration = self._scorer.calibration(tick - self._window)
        if tick % INSPECT_EVERY or calibration is None:
            return inspection
        stalls = find_stalls(
            self._history, self._sensor_map, calibration, self._scorer.trusted, tick
        )
        inspection.faults = [
            self._stalled(s, tick) for s in stalls if not self._is_due_to_an_outage(s)
        ]
        for key, fault in list(ledger.faults.items()):
            age = timedelta(seconds=self._timeline.seconds(tick) - fault.since)
            accepted = fault.fault == "gain" and age > LONGEST_GAIN_FAULT
            if accepted or has_recovered(
                self._history, self._sensor_map, fault, tick, self._window + 1
            ):
                inspection.recovered.append(key)
                del ledger.faults[key]
                self._brief_scorer()
        return inspection

    def _is_due_to_an_outage(self, stall: Stall) -> bool:
        """An outage can leave a meter without power, or a bus with nothing to move its voltage."""
        grid, last = self._sensor_map.grid, self._ledger.last_switching
        tolerance = 2 * self._timeline.interval.total_seconds()
        just_then = last is not None and abs(self._timeline.seconds(stall.tick) - last) <= tolerance
        outages = self._ledger.outages.values()
        keys = [key for o in outages for key in o.dark + o.opened * just_then if key in grid]
        near = self._sensor_map.near(
            [grid.vertex[key] for key in keys], links=2 if just_then else 1
        )
        return bool(near[stall.columns].any())

    def _stalled(self, stall: Stall, now: int) -> Diagnosis:
        before = median(self._history.between(stall.tick - self._window - 1, stall.tick - 1))
        after = median(self._history.between(stall.tick, now))
        finding = Writer(self._sensor_map).fault(stall.fault, stall.columns, before, after, 0.0)
        tags = [self._sensor_map.sensors[column].tag for column in stall.columns]
        fault = OpenFault(
            stall.fault, {tag: [] for tag in tags}, self._timeline.seconds(stall.tick)
        )
        return Diagnosis(stall.tick, finding, {"fault": asdict(fault)})

    def _brief_scorer(self) -> None:
        faulty = {tag for fault in self._ledger.faults.values() for tag in fault.levels}
        self._scorer.trusted = np.array([s.tag not in faulty for s in self._sensor_map.sensors])
        self._scorer.expected = expected = np.zeros(len(self._sensor_map.sensors))
        for outage in self._ledger.outages.values():
            for tag, (before, after) in list(outage.levels.items())[:1]:
                if tag in self._sensor_map.column:
                    expected[self._sensor_map.column[tag]] = before - after

    def remember(self, event_id: str, memo: dict[str, Any]) -> None:
        self._ledger.note(event_id, memo)
        self._brief_scorer()

    def snapshot(self) -> dict[str, Any]:
        return self._ledger.to_json()

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._ledger = Ledger.from_json(snapshot)
        self._brief_scorer()
