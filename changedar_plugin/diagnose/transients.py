"""A pulse as a `transient`: the contest of a lasting change names the line, and this retells it."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from datetime import timedelta

import numpy as np

from ..arrays import Integers
from ..detect.adaptive import LEARNING_TICKS, AdaptiveScorer, Region
from ..detect.evidence import DEAD, Evidence
from ..detect.history import History
from ..detect.pulses import Cluster, Pulse, PulseScorer
from ..events.event import Finding, Severity
from ..events.wording import Wording, listed, worth_naming
from ..grid.sensor_map import SensorMap
from ..times import Timeline, format_duration
from .belief import Belief, PastTransient
from .diagnoser import Diagnosis, Standing
from .stations import Metering

# Two bad samples side by side do happen, so two points suffice only where a line is named.
LEAST_POINTS, LEAST_POINTS_UNNAMED = 2, 3
MOST_PRECEDENTS = 2  # moves; one earlier spike makes two
FAINT = 0.1  # of a pulse's squares: a lasting step that is weaker does not account for it
REPEAT_SPAN = timedelta(days=1)
SEVERITY_FROM: dict[Severity, int] = {"critical": 4, "warning": 2, "info": 1}  # trips of one line

Inquire = Callable[[int, Evidence, list[Region]], list[Diagnosis]]


class Transients:
    def __init__(
        self,
        sensor_map: SensorMap,
        history: History,
        scorer: AdaptiveScorer,
        timeline: Timeline,
        window: int,
    ) -> None:
        self._sensor_map, self._scorer, self._timeline = sensor_map, scorer, timeline
        self._metering = Metering(sensor_map)
        self._wording = Wording(sensor_map.grid, sensor_map.sensors)
        self.pulses = PulseScorer(history, self._metering, sensor_map.is_angle, window)
        self._repeat_span = max(REPEAT_SPAN, LEARNING_TICKS * timeline.interval)

    def at(
        self, tick: int, belief: Belief, standing: Standing, inquire: Inquire
    ) -> Iterator[Diagnosis]:
        """Each must be remembered before the next is asked for."""
        calibration = self._scorer.calibration(tick)
        pulse = self.pulses.find(tick, calibration, self._scorer.trusted) if calibration else None
        if pulse is None:
            return
        step = self._scorer.evidence(tick) if self._scorer.regions(tick) else None
        clusters = [c for c in pulse.clusters if not self._is_told(pulse, c, step, belief)]
        if not clusters:
            return
        regions = [(self._region(cluster.columns), cluster.bits) for cluster in clusters]
        lasting = {key for _, memo in standing for key in memo.get("outage", {}).get("opened", ())}
        regions.sort(key=lambda region: -region[1])
        for diagnosis in self._all_zero(pulse, regions) or inquire(tick, pulse.evidence, regions):
            cluster = self._witnesses(diagnosis.finding, clusters)
            # Beside a trip that has been told, only another trip is news.
            is_trip = diagnosis.finding.kind == "outage"
            if is_trip and diagnosis.finding.suspects[0].element in lasting:
                continue  # the next stage of a cascade took some sensors back
            if not is_trip and step and diagnosis.finding.kind == "restoration":
                continue  # it lasted, and only the next change took some sensors back
            if not diagnosis.finding.suspects and step:
                continue  # the far effect of a lasting change, undone by the next
            if cluster and (is_trip or not self._is_told(pulse, cluster, step, belief)):
                yield self._retold(diagnosis, pulse, cluster, belief)

    def _all_zero(self, pulse: Pulse, regions: list[Region]) -> list[Diagnosis]:
        """With no sensor left alive, no line can be blamed: a collector may have written zeros."""
        evidence = pulse.evidence
        live = np.flatnonzero(self._sensor_map.is_voltage & np.isfinite(evidence.raw_step))
        if len(set(self._metering.bus[live])) < 2 or (evidence.relative_step[live] > -DEAD).any():
            return []
        changed = live[np.argsort(-np.abs(evidence.raw_step[live]), kind="stable")]
        vertices, bits = np.concatenate([r[0] for r in regions]), sum(r[1] for r in regions)
        finding = Finding(
            kind="system_wide",
            severity="info",
            score=round(bits, 1),
            elements=self._sensor_map.keys(vertices),
            title="",
            summary="",
            sensors=self._wording.steps(changed, evidence.before, evidence.after),
        )
        return [Diagnosis(pulse.tick, finding)]

    def _region(self, columns: Integers) -> Integers:
        return np.union1d(self._sensor_map.vertex[columns], self._metering.bus[columns])

    def _is_told(
        self, pulse: Pulse, cluster: Cluster, step: Evidence | None, belief: Belief
    ) -> bool:
        """As a lasting `step`; or as a transient, which some sensors show longer or later."""
        strongest = cluster.columns[np.abs(pulse.evidence.strength[cluster.columns]).argmax()]
        near = [*cluster.columns, *self._metering.neighbours(int(strongest))]
        keys = {self._sensor_map.sensors[c].element for c in near}
        began = self._timeline.seconds(pulse.tick)
        if any(past.ended >= began and keys & set(past.elements) for past in belief.transients):
            return True
        if step is None:
            return False
        # The next stage of a cascade can take some sensors back to where they were. Angles have no
        # say: one that swings half a turn and back can seem to have gone round for good.
        stayed = (step.strength * ~self._sensor_map.is_angle) ** 2
        brief = pulse.evidence.strength[cluster.columns] ** 2
        return bool(stayed[np.unique(near)].sum() > FAINT * brief.sum())

    def _witnesses(self, finding: Finding, clusters: list[Cluster]) -> Cluster | None:
        """The cluster that bears a finding out, if any does."""
        columns = self._columns(finding)
        cluster = max(clusters, key=lambda cluster: np.isin(columns, cluster.columns).sum())
        points = len(set(self._metering.point[np.intersect1d(columns, cluster.columns)]))
        if finding.suspects:
            return cluster if points >= LEAST_POINTS else None
        points = len(set(self._metering.point[cluster.columns])) if points else 0
        novel = finding.kind != "sensor_fault" and cluster.precedents <= MOST_PRECEDENTS
        return cluster if novel and points >= LEAST_POINTS_UNNAMED else None

    def _retold(
        self, diagnosis: Diagnosis, pulse: Pulse, cluster: Cluster, belief: Belief
    ) -> Diagnosis:
        finding, evidence = diagnosis.finding, pulse.evidence
        suspects = {suspect.element: suspect.probability for suspect in finding.suspects}
        title, columns = self._title(finding), self._columns(finding)
        changed = np.concatenate([columns, np.setdiff1d(cluster.columns, columns)])
        sentences = [
            *self._cause(diagnosis),
            self._wording.movement(changed, evidence.before, evidence.after),
            f"It was over after {format_duration(pulse.length * self._timeline.interval)}.",
        ]
        dead = evidence.relative_step[cluster.columns] < -DEAD
        if dead.all() and len(set(self._metering.bus[cluster.columns])) == 1:
            sentences.append(
                "No other bus shows it, so the telemetry may have dropped out instead."
            )
            suspects = {}  # and so it counts as no repeat
        since = self._timeline.seconds(pulse.tick) - self._repeat_span.total_seconds()
        trips = 1 + sum(past.ended > since and past.is_on(suspects) for past in belief.transients)
        if trips > 1:
            span = format_duration(self._repeat_span)
            sentences.append(f"This has happened there {trips} times within {span}.")
        told = replace(
            finding,
            kind="transient",
            severity=next(name for name, least in SEVERITY_FROM.items() if trips >= least),
            title=title,
            summary=" ".join([f"{title}.", *sentences]),
            resolves=(),
        )
        ended = self._timeline.seconds(pulse.tick + pulse.length)
        past = PastTransient(
            ended, suspects, [self._sensor_map.sensors[c].element for c in columns], pulse.length
        )
        return Diagnosis(pulse.tick, told, {"transient": asdict(past)})

    def _cause(self, diagnosis: Diagnosis) -> Iterator[str]:
        grid, suspects = self._sensor_map.grid, diagnosis.finding.suspects
        outage = diagnosis.memo.get("outage", {})
        if suspects and grid[suspects[0].element].ends:
            likely = worth_naming(suspects)
            together = sum(suspect.probability for suspect in likely) > 1.5
            yield self._wording.likeliest(likely, together)
        if dark := outage.get("dark"):
            yield f"Supply was interrupted at {listed([grid.name(bus) for bus in dark])}."

    def _title(self, finding: Finding) -> str:
        grid = self._sensor_map.grid
        if finding.kind == "system_wide":
            return "Brief system-wide disturbance"
        if not finding.suspects:
            return f"Brief disturbance near {self._wording.place(self._columns(finding)[0])}"
        first, is_outage = grid[finding.suspects[0].element], finding.kind == "outage"
        if not first.ends:
            return f"Brief {'loss' if is_outage else 'return'} of supply at {grid.label(first.key)}"
        what = "tripped and reclosed" if is_outage else "closed and tripped again"
        return f"{first.noun.capitalize()} {what} near {grid.label(first.ends[0])}"

    def _columns(self, finding: Finding) -> Integers:
        return np.array([self._sensor_map.column[step.tag] for step in finding.sensors])
