"""One grid's detection and diagnosis, fed with blocks of ticks."""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
from threadpoolctl import ThreadpoolController

from ..arrays import Floats
from ..config.detection import Detection
from ..detect.detector import Detector
from ..detect.groundwork import Groundwork
from ..diagnose.diagnoser import Diagnosis
from ..events.case import Case
from ..events.event import Event
from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..historian.source import ALL_TICKS, Block
from ..times import Timeline
from .checkpoint import Checkpoint
from .handover import Handover
from .lifecycle import Lifecycle, Outcome, Pending
from .method import build_method
from .status import Affairs
from .tally import Tally


class Monitor:
    """Any split of the same ticks into blocks, with or without a restore, gives the same events."""

    def __init__(
        self,
        name: str,
        grid: Grid,
        sensors: Sequence[Sensor],
        timeline: Timeline,
        detection: Detection,
    ) -> None:
        self.name, self.grid, self.sensors, self.timeline = name, grid, sensors, timeline
        self.window, self._finds_transients = detection.window, detection.transients
        self.cursor: int | None = None  # the next tick to read
        self._method = method = build_method(grid, sensors, timeline, detection)
        self._detector = Detector(
            method.history, method.scorer, self.window, detection.repetitions, detection.seed
        )
        self._lifecycle = Lifecycle(name, timeline)
        self._handover = Handover(self._lifecycle, method.diagnoser, timeline, self.window)
        self._judged_until = ALL_TICKS[0]  # with another window or interval
        self.lacks_history = False  # of some sensors, or at this interval: see `learn`
        self.tally = Tally(sensors, method)
        self._signals = [f"{sensor.tag}\n{sensor.scale!r}" for sensor in sensors]
        setup = repr([[element.key for element in grid.elements], self._signals, detection])
        self._setup = hashlib.sha256(setup.encode() + grid.links.tobytes()).hexdigest()
        self._threads = ThreadpoolController()

    @property
    def memory(self) -> int:
        """How many ticks back a decision can depend on."""
        return self._method.history.capacity

    @property
    def warming_up(self) -> bool:
        return self.cursor is None or not self._method.scorer.is_warm(self.cursor - 1 - self.window)

    @property
    def firing(self) -> list[Event]:
        return list(self._lifecycle.firing.values())

    def recent(self, ticks: int) -> Floats:
        """The latest ticks that were read, one row each."""
        end = self.cursor or 0
        return self._method.history.between(end - ticks, end - 1)

    def affairs(self, end: int | None = None) -> Affairs:
        """`end` is the tick up to which there should be readings."""
        lifecycle, cursor = self._lifecycle, self.cursor
        awaited = lifecycle.awaited
        lasting = {key: case.memo for key, case in awaited.items() if case.memo}
        lasting |= self._method.diagnoser.lasting(lifecycle.undecided())
        missing = 0 if end is None or cursor is None else max(end - cursor, 0)
        recent = self.recent(max(2 * self.window - missing, 0))
        return Affairs(
            firing=dict(lifecycle.firing),
            lasting={k: m for k, m in lasting.items() if not (k in awaited and awaited[k].ending)},
            read_until=None if cursor is None else self.timeline.time(cursor),
            interval=self.timeline.interval,
            sensors=len(self.sensors),
            sensors_live=int(np.isfinite(recent).any(axis=0).sum()),
            warming_up=self.warming_up and not self.lacks_history,
        )

    def cases(self, time: datetime) -> list[Case]:
        """For a successor. An end that is announced and not final is left for it to find."""
        lasting = self._method.diagnoser.lasting(()) | self.affairs().lasting
        return [Case(event, time, lasting.get(event.id, {})) for event in self.firing]

    def hear(self, cases: Sequence[Case], events: Sequence[Event] = ()) -> Outcome:
        """Of what others have told. Those of their events that are found here keep their ids."""
        first = ALL_TICKS[0] if self.cursor is None else self.cursor - self.window
        self._lifecycle.familiar = {e.id: e for e in events if self.timeline.tick(e.time) >= first}
        self._handover.hear(cases)
        return self._lifecycle.collect()

    def learn(self, blocks: Iterable[Block]) -> None:
        """Take the ticks of `memory` before the cursor, without judging them."""
        for block in blocks:
            for tick, values in zip(block.ticks.tolist(), block.values, strict=True):
                self._method.history.add(tick, values)
        self.lacks_history = False

    def take_up(self, groundwork: Groundwork) -> None:
        """For the blocks that come next."""
        self._method.scorer.groundwork = groundwork

    def feed(self, block: Block) -> Outcome:
        scores, judged = [], {}
        # The matrices are small: more threads would only add waiting, and vary the rounding.
        with self._threads.limit(limits=1):
            for tick, values in zip(block.ticks.tolist(), block.values, strict=True):
                if self.cursor is not None:
                    if tick < self.cursor:
                        raise ValueError(f"tick {tick} is behind the cursor, {self.cursor}")
                    # After three windows without readings nothing is left to decide.
                    for empty in range(self.cursor, min(tick, self.cursor + 3 * self.window + 1)):
                        scores.append((empty, self._step(empty, None)))
                        judged[empty] = self.tally.note_decision(empty - self.window)
                scores.append((tick, self._step(tick, values)))
                judged[tick] = self.tally.note_decision(tick - self.window)
                self.tally.note_reading(tick)
                self.cursor = tick + 1
        outcome = self._lifecycle.collect()
        outcome.scores = [(self.timeline.time(now - self.window), bits) for now, bits in scores]
        outcome.judged = {self.timeline.time(now - self.window): n for now, n in judged.items()}
        return outcome

    def settle(self) -> Outcome:
        """Make what has been announced final, because the readings have ended or stopped."""
        self._detector.settle()
        self._finalise_all()
        return self._lifecycle.collect()

    def _finalise_all(self) -> None:
        lifecycle, now = self._lifecycle, self.cursor or 0
        for tick in sorted(lifecycle.pending):
            self._finalise(now, lifecycle.pending.pop(tick))
        early, lifecycle.early = lifecycle.early, []
        self._finalise(now, early)

    def _step(self, now: int, values: Floats | None) -> float:
        lifecycle, diagnoser = self._lifecycle, self._method.diagnoser
        self._handover.step(now)
        decision, tick = self._detector.update(now, values), now - self.window
        is_unjudged = tick >= self._judged_until
        for announcement in decision.announced if is_unjudged else ():
            replaced = [change.tick for change in announcement.replaces]
            diagnoses = diagnoser.explain(announcement.change, lifecycle.standing(replaced))
            if lifecycle.would_lose(replaced, diagnoses):
                while replaced:
                    self._finalise(now, lifecycle.pending.pop(replaced.pop(0), []))
                diagnoses = diagnoser.explain(announcement.change, lifecycle.standing())
            lifecycle.pending[announcement.change.tick] = self._announce(now, diagnoses, replaced)
        for change in decision.final:
            self._finalise(now, lifecycle.pending.pop(change.tick, []))
        if is_unjudged:
            found = diagnoser.review(tick, lifecycle.standing(), decision.score > 0)
            self._finalise(now, self._announce(now, found, []))
            transients = diagnoser.transients(tick, lifecycle.standing())
            for transient in transients if self._finds_transients else ():
                self._finalise(now, lifecycle.announce(now, [transient], []))
        lifecycle.withdraw_early(now, tick)
        if values is not None:
            standing = lifecycle.undecided()
            lifecycle.early += lifecycle.announce(now, diagnoser.forewarn(now, standing), [])
            inspection = diagnoser.inspect(now, standing)
            self._finalise(now, self._announce(now, inspection.found, []))
            for event_id in inspection.recovered:
                lifecycle.resolve(now, event_id, inspection.reasons.get(event_id, "recovered"))
            for correction in inspection.corrections:
                lifecycle.correct(now, correction, diagnoser.lasting(())[correction.event_id])
            lifecycle.expire(now)
        return round(decision.score, 1)

    def _announce(self, now: int, found: list[Diagnosis], replaced: list[int]) -> list[Pending]:
        """Without the faults of interpolated sensors: their readings are not the sensor's own."""
        faults = [one.finding for one in found if one.finding.kind == "sensor_fault"]
        if blamed := {step.tag for fault in faults for step in fault.sensors}:
            tags = self.tally.interpolated_among(blamed, now)
            found = [one for one in found if not _blames_mostly(one, tags)]
        return self._lifecycle.announce(now, found, replaced)

    def _finalise(self, now: int, items: list[Pending]) -> None:
        for item in items:
            self._method.diagnoser.remember(item.event.id, item.memo)
            self._lifecycle.finalise(now, item.event)

    def checkpoint(self, since: int | None = None) -> Checkpoint:
        """With `since`, it holds only the readings from that tick on, and no signals."""
        history, end = self._method.history, self.cursor or 0
        oldest = end - history.capacity
        first = oldest if since is None else max(oldest, since)
        ticks = np.array(history.ticks_with_readings(first, end), dtype=np.int64)
        state = {
            "cursor": self.cursor,
            "interval_ns": self.timeline.nanoseconds,
            "judged_until": max(end - self.window, self._judged_until),
            "setup": self._setup,
            "detector": self._detector.snapshot(),
            "diagnoser": self._method.diagnoser.snapshot(),
            "lifecycle": self._lifecycle.snapshot(),
        }
        signals = self._signals if since is None else []
        return Checkpoint(state, signals, Block(ticks, history.rows(ticks)), oldest)

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go on from a checkpoint. Of one made with another set-up, keep what still applies.

        Events that were open to revision then become final, in the next outcome.
        """
        state, cursor = checkpoint.state, checkpoint.state["cursor"]
        self._lifecycle.restore(state["lifecycle"])
        self._method.diagnoser.restore(state["diagnoser"], state["setup"] == self._setup)
        same_ticks = state["interval_ns"] == self.timeline.nanoseconds
        if cursor is not None:
            read, self._judged_until = (
                -(-tick * state["interval_ns"] // self.timeline.nanoseconds)
                for tick in (cursor, state.get("judged_until", cursor - self.window))
            )
            # A shorter window goes back for the ticks that were read and not yet judged.
            self.cursor = min(read, self._judged_until + self.window)
            self.lacks_history = not (same_ticks and {*self._signals} <= {*checkpoint.signals})
        if same_ticks:
            stored = {signal: column for column, signal in enumerate(checkpoint.signals)}
            columns = np.array([stored.get(signal, -1) for signal in self._signals])
            readings = checkpoint.readings.within(ALL_TICKS[0], self.cursor or 0)
            for tick, row in zip(readings.ticks.tolist(), readings.values, strict=True):
                self._method.history.add(tick, np.where(columns >= 0, row[columns], np.nan))
        if same_ticks and state["setup"] == self._setup:
            self._detector.restore(state["detector"])
        else:
            self._finalise_all()


def _blames_mostly(diagnosis: Diagnosis, tags: set[str]) -> bool:
    finding = diagnosis.finding
    among = sum(step.tag in tags for step in finding.sensors)
    return finding.kind == "sensor_fault" and 2 * among > len(finding.sensors)
