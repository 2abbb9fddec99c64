"""Holds a contest on some of the history's readings, with all that is known of the grid."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from ..detect.adaptive import LEARNING_TICKS, AdaptiveScorer, Region
from ..detect.evidence import Evidence
from ..detect.history import History
from ..detect.levels import count, unwrapped
from ..detect.shape import SIGNIFICANT
from ..grid.sensor_map import SensorMap
from ..physics.circuit import NoModelError
from ..times import Timeline
from .accounts import accounts
from .belief import Belief
from .communities import Communities
from .diagnoser import Diagnosis, Standing
from .experience import Experience
from .model import Model
from .observation import Observation, compared, observed
from .rest import idle_spells
from .sensor_health import HELD
from .situation import Knowledge
from .unrest import RECENT_TICKS
from .watch import Watch
from .wiring import Wiring

LEAST_WIDE_SHARE = 0.01  # of the sensors; with fewer, the communities need not be worked out
log = logging.getLogger(__name__)


class Examiner:
    def __init__(
        self,
        sensor_map: SensorMap,
        history: History,
        scorer: AdaptiveScorer,
        timeline: Timeline,
        window: int,
    ) -> None:
        self.sensor_map, self.history, self.scorer = sensor_map, history, scorer
        self.timeline, self.window = timeline, window
        self.belief, self.experience = Belief(), Experience()
        self.watch = Watch(sensor_map, history, window)
        self._operating_point: dict[str, Any] = {}  # as stored, until the model is needed
        self._caveats: list[str] = []

    @cached_property
    def model(self) -> Model | None:
        try:
            model = Model(self.sensor_map.grid, self.sensor_map.sensors)
        except NoModelError as error:
            if self.sensor_map.grid.tables is not None:
                log.warning("Outages are judged on the graph alone, because %s.", error)
            self._caveats.append(f"Judged on the graph alone, because {error}.")
            return None
        model.restore(self._operating_point)
        return model

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self.sensor_map.grid)

    @cached_property
    def _communities(self) -> Communities:
        return Communities(self.sensor_map, self.wiring)

    def knowledge(self, tick: int, standing: Standing = ()) -> Knowledge:
        return Knowledge(
            self.sensor_map,
            self.wiring,
            self.model,
            self.belief.after(standing),
            self.experience,
            self.timeline.interval,
            self.timeline.seconds(tick),
        )

    def watch_open_branches(self) -> None:
        """No outage may outlive a flow on its own branch, however its return was missed."""
        sensor_map = self.sensor_map
        for outage in self.belief.outages.values():
            tags = {sensor_map.sensors[c].tag for c in sensor_map.flows_on(outage.opened)}
            self.watch.expect_at_rest({t: size for t, size in outage.silenced.items() if t in tags})

    def readings(self, first: int, last: int) -> Floats:
        """Of the sensors that are trusted."""
        return np.where(self.scorer.trusted, self.history.between(first, last), np.nan)

    def compared(self, last: int, first: int, end: int, now: int) -> Observation:
        """The window of readings up to `last`, against those from `first` to `end`."""
        early, late = self.readings(last - self.window, last), self.readings(first, end)
        calibration, apart = self.scorer.calibration(now - self.window), first - last
        usual, gap = self.watch.usual(calibration), (apart - 1) * self.timeline.interval
        return compared(early, late, self.sensor_map, usual, calibration, gap, apart)

    def step(
        self,
        tick: int,
        evidence: Evidence,
        regions: list[Region],
        turned: Flags | None = None,
        standing: Standing = (),
        is_in_order: bool = True,
        is_expected: bool = False,
    ) -> list[Diagnosis]:
        """A step that was seen as it came. Its window's ticks follow one another, unless it is
        that of a pulse."""

        def is_system_wide() -> bool:
            if np.mean(np.abs(evidence.strength) > SIGNIFICANT) < LEAST_WIDE_SHARE:
                return False
            rows = self.history.between(tick - LEARNING_TICKS, tick - 1)
            return self._communities.is_system_wide(
                evidence, unwrapped(rows, self.sensor_map.is_angle)
            )

        for past in self.belief.transients[-1:]:  # its end is no step from what came before it
            if past.ended == self.timeline.seconds(tick):
                last = tick - past.ticks - 1
                window = np.vstack(
                    [self.readings(last - self.window, last), evidence.window[evidence.span :]]
                )
                evidence, is_in_order = replace(evidence, window=window), False
        usual, end = self.watch.usual(evidence.calibration), tick - evidence.span
        earlier = self.readings(end - RECENT_TICKS, end - 1)
        switched, since = self.belief.after(standing).last_switching, evidence.span
        if switched is not None and (ago := self.timeline.seconds(tick) - switched) > 0:
            since = min(round(ago / self.timeline.interval.total_seconds()), since)
        observation = observed(
            evidence, earlier, self.sensor_map, usual, HELD, max(since, 1), is_in_order
        )
        if is_expected:
            observation = replace(observation, strength=observation.residual, is_expected=True)
        is_news = bool(regions) and not is_expected
        return self.hold(
            tick, observation, regions, turned, standing, "", is_system_wide if is_news else None
        )

    def hold(
        self,
        tick: int,
        observation: Observation,
        regions: list[Region],
        turned: Flags | None,
        standing: Standing,
        note: str = "",
        is_system_wide: Callable[[], bool] | None = None,
    ) -> list[Diagnosis]:
        turned = np.zeros(self.history.sensors, dtype=bool) if turned is None else turned
        if not regions and not turned.any():
            return []
        knowledge, found = self.knowledge(tick, standing), []
        if observation.turned.any() and not note:
            # The watch tells of each only once, and that account may since have been withdrawn.
            held, resting = knowledge.belief.at_rest(self.sensor_map), self.watch.resting
            is_true = observation.turned & (observation.rest[1].is_low == resting)
            turned = turned | (is_true & (held != resting))
        # That an open outage's own meters have died is no news, however late they show it.
        expected = observation.turned & observation.rest[1].is_low
        if expected.any():
            expected &= knowledge.belief.at_rest(self.sensor_map)
            observation = replace(observation, noise=np.where(expected, np.nan, observation.noise))
        if len(flows := np.flatnonzero(observation.turned & self.sensor_map.is_flow)):
            rows = self.history.rows(np.arange(tick - LEARNING_TICKS, tick), flows)
            level = np.fmin(np.abs(observation.before), np.abs(observation.after))[flows]
            idling = np.zeros(len(turned))
            idling[flows] = idle_spells(rows, level, self.window + 1) / np.maximum(
                count(np.isfinite(rows)), LEARNING_TICKS / 4
            )
            observation = replace(observation, idling=idling)
        notes = [note, *self._caveats]
        for finding, memo in accounts(
            knowledge, observation, regions, turned, notes, is_system_wide
        ):
            if finding:
                found.append(Diagnosis(tick, finding, memo))
            else:
                self.experience.note(memo)
        return found

    def snapshot(self) -> dict[str, Any]:
        model = vars(self).get("model")
        return self.belief.to_json() | {
            "experience": self.experience.to_json(),
            "resting": self.watch.snapshot(),
            "operating_point": model.snapshot() if model else self._operating_point,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.belief = Belief.from_json(snapshot)
        self.experience = Experience.from_json(snapshot.get("experience", {}))
        self.watch.restore(snapshot.get("resting", {}))
        self._operating_point = snapshot.get("operating_point", {})
