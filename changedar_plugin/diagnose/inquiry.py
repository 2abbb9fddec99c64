"""Share out the changed sensors of one tick among their causes, one event for each."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.evidence import DEAD, SIGNIFICANT, Evidence
from ..events.event import Finding
from ..grid.sensor_map import SensorMap
from .dead import REACH, find_dead
from .findings import Writer
from .ledger import Fault, Ledger, OpenFault, OpenOutage
from .physics import Physics
from .sensor_health import HELD
from .similarity import faulty_group, is_large
from .switching import Findings, Switching, SwitchingSearch, is_undone

MOST_SEARCHES = 3
REMEMBERED_SENSORS = 12
CLOCK_SLACK_SECONDS = 900
FAINT = 0.1  # a region this much weaker than a switching may be its far effect


class Inquiry:
    """Causes are tried from the most specific to the least. Each takes the sensors it explains."""

    def __init__(
        self,
        sensor_map: SensorMap,
        ledger: Ledger,
        evidence: Evidence,
        regions: list[tuple[Integers, float]],
        seconds: float,
    ) -> None:
        self._sensor_map, self._ledger, self._evidence = sensor_map, ledger, evidence
        self._regions, self._seconds, self._writer = regions, seconds, Writer(sensor_map)
        self._strength = np.abs(evidence.strength)
        self._region_of = np.full(len(sensor_map.sensors), -1)
        for number, (vertices, _) in enumerate(regions):
            self._region_of[sensor_map.on(vertices.tolist())] = number
        self._left: Flags = (self._region_of >= 0) & (self._strength > 2 / 3 * SIGNIFICANT)
        self._moved, self._ordinary = self._left.copy(), np.zeros_like(self._left)
        self._ended: set[str] = set()
        self._results: list[tuple[Finding, dict[str, Any]]] = []

    def run(
        self, physics: Physics | None, caveat: str, is_system_wide: Callable[[], bool]
    ) -> list[tuple[Finding, dict[str, Any]]]:
        """Each finding with its memo. `caveat` says why there is no `physics`, if there is none."""
        last = self._find_switchings(physics) if physics else Findings()
        self._find_returns(caveat)
        # With a model that has found no outage, a zero that nothing else felt is a sensor's.
        alone = len(np.unique(self._region_of[self._left])) == 1
        self._find_sensor_faults(last, contradicted=physics is not None and alone)
        for restoring in (False, True):
            for switching in find_dead(
                self._evidence, self._sensor_map, self._left, restoring, caveat
            ):
                self._report([switching], None)
        self._find_sensor_faults(last, contradicted=True)
        if last.ordinary is not None:
            self._ordinary = last.ordinary
        if self._left.any() and not self._results and is_system_wide():
            self._report_change(self._left, wide=True)
        if (self._left & self._ordinary).any():
            self._report_change(self._whole_regions(self._left & self._ordinary), wide=False)
        for number in np.unique(self._region_of[self._left]):
            self._report_change(self._left & (self._region_of == number), wide=False)
        return self._results

    def _find_switchings(self, physics: Physics) -> Findings:
        search, findings = (
            SwitchingSearch(physics, self._sensor_map, self._ledger, self._evidence),
            Findings(),
        )
        for _ in range(MOST_SEARCHES):
            if not self._left.any():
                break
            findings = search.find(self._left, self._moved & ~self._left, self._ended)
            if not findings.switchings:
                break
            self._report(self._joined(findings.switchings), physics)
        return findings

    def _joined(self, switchings: list[Switching]) -> list[Switching]:
        """Branches that share a bus and switch in one tick have one cause, and make one event."""
        grid, joined = self._sensor_map.grid, list[Switching]()
        for switching in switchings:
            ends = {end for key in switching.elements for end in grid[key].ends}
            for other in [o for o in joined if any(ends & set(grid[k].ends) for k in o.elements)]:
                joined = [kept for kept in joined if kept is not other]
                shares = {
                    key: max(switching.suspects.get(key, 0), other.suspects.get(key, 0))
                    for key in switching.suspects | other.suspects
                }
                switching = replace(
                    switching,
                    elements=other.elements + switching.elements,
                    suspects=shares,
                    explained=other.explained | switching.explained,
                    dark_buses=tuple(dict.fromkeys(other.dark_buses + switching.dark_buses)),
                    ends=tuple(dict.fromkeys(other.ends + switching.ends)),
                )
            joined.append(switching)
        return joined

    def _find_returns(self, caveat: str) -> None:
        """A step that undoes an open outage's own is its restoration, whatever the model says."""
        sensor_map = self._sensor_map
        for key, outage in self._ledger.outages.items():
            columns = np.array(
                [sensor_map.column[t] for t in outage.levels if t in sensor_map.column], int
            )
            suspects = {e: share for e, share in outage.suspects.items() if e in sensor_map.grid}
            if (
                key in self._ended
                or not suspects
                or not is_undone(outage, self._evidence, sensor_map)
            ):
                continue
            if self._left[columns[:3]].any():
                explained = self._left & sensor_map.within(columns, REACH)
                elements, dark = (
                    tuple(e for e in keys if e in sensor_map.grid)
                    for keys in (outage.opened, outage.dark)
                )
                switching = Switching(
                    "restoration", elements, suspects, explained, dark, (key,), caveat
                )
                self._report([switching], None)

    def _find_sensor_faults(self, last: Findings, contradicted: bool) -> None:
        """A zero counts as a fault only once it has been `contradicted` as an outage."""
        evidence, sensor_map = self._evidence, self._sensor_map
        clear = self._left & (self._strength > SIGNIFICANT)
        for number in np.unique(self._region_of[clear & is_large(evidence, sensor_map)]):
            moved = self._strongest_first(clear & (self._region_of == number))
            size = np.abs(evidence.relative_step[moved])
            strong = self._strength[moved] > FAINT * self._strength[moved[0]]
            moved = moved[strong | (np.abs(size / size[0] - 1) < 0.3)]
            is_zero = bool(evidence.relative_step[moved[0]] < -DEAD)
            revived = evidence.relative_step[moved[0]] > DEAD
            if evidence.is_habitual[moved].all() or revived or (is_zero and not contradicted):
                continue
            if not is_zero and self._may_be_late(moved):
                continue
            group = faulty_group(evidence, sensor_map, moved)
            if len(group) < len(moved) and not self._is_unwitnessed(moved, last):
                continue
            region = self._left & (self._region_of == number)
            self._report_fault("zero" if is_zero else "gain", moved, self._score(region))
            self._left &= ~region

    def _may_be_late(self, moved: Integers) -> bool:
        """A slow poll turns a flow's ramp into steps, and a wrong clock delays a switching."""
        last, repeats = self._ledger.last_switching, self._evidence.calibration.repeats
        recent = last is not None and self._seconds - last <= CLOCK_SLACK_SECONDS
        is_voltage = self._sensor_map.is_voltage[moved].any()
        return not is_voltage and (recent or bool((repeats[moved] > HELD).all()))

    def _find_left_behind(self, restoration: Switching) -> None:
        """A sensor that failed during a blackout shows it by staying at zero afterwards."""
        sensor_map, evidence = self._sensor_map, self._evidence
        ends = [self._ledger.outages[key].dark for key in restoration.ends]
        buses = set(restoration.dark_buses).intersection(bus for dark in ends for bus in dark)
        voltages = sensor_map.on(sorted(sensor_map.grid.vertex[bus] for bus in buses))
        voltages = voltages[sensor_map.is_voltage[voltages]]
        for column in voltages[
            (evidence.after < (1 - DEAD) * evidence.calibration.usual)[voltages]
        ]:
            self._report_fault("zero", np.array([column]), 0.0, evidence.calibration.usual)

    def _report_fault(
        self, fault: Fault, columns: Integers, score: float, before: Floats | None = None
    ) -> None:
        before, after = self._evidence.before if before is None else before, self._evidence.after
        memo = {"fault": asdict(OpenFault(fault, self._levels(columns, before), self._seconds))}
        self._results.append((self._writer.fault(fault, columns, before, after, score), memo))

    def _is_unwitnessed(self, moved: Integers, last: Findings) -> bool:
        """A lone flow that no change of load could have moved without others seeing it."""
        if last.scene is None or len(moved) > 1:
            return False
        meter = np.flatnonzero(last.scene.signatures.meters.columns == moved[0])
        return len(meter) > 0 and last.scene.has_witnesses(int(meter[0]))

    def _report(self, switchings: list[Switching], physics: Physics | None) -> None:
        evidence, claimed = self._evidence, np.zeros_like(self._left)
        for switching in switchings:
            own = self._left & switching.explained
            if not own.any():
                continue
            changed, loading = self._strongest_first(own), None
            if physics:
                was, now = (physics.loading(evidence, r) for r in (evidence.before, evidence.after))
                loading = np.where(own & (was <= 1), now, np.nan)
            finding = self._writer.switching(
                switching, evidence, changed, self._vertices(own), self._score(own), loading
            )
            memo: dict[str, Any] = {"ends": list(switching.ends), "switched_at": self._seconds}
            if switching.kind == "outage":
                suspects = {suspect.element: suspect.probability for suspect in finding.suspects}
                levels = self._levels(changed[:REMEMBERED_SENSORS], evidence.before)
                memo["outage"] = asdict(
                    OpenOutage(
                        list(switching.elements), suspects, list(switching.dark_buses), levels
                    )
                )
            self._results.append((finding, memo))
            self._ended.update(switching.ends)
            if switching.kind == "restoration":
                self._find_left_behind(switching)
            faint = self._strength < FAINT * self._strength[changed[0]]
            claimed |= self._whole_regions(own) | faint
        # What the model's error leaves over beside an outage is no news; a broken sensor is.
        explained = np.logical_or.reduce([switching.explained for switching in switchings])
        stray = self._sensor_map.is_voltage & is_large(evidence, self._sensor_map) & ~explained
        # A level that came mostly after this tick belongs to a later event, as in a cascade.
        self._left &= ~claimed | (stray & (self._strength > evidence.drift))

    def _report_change(self, own: Flags, wide: bool) -> None:
        evidence, changed = self._evidence, self._strongest_first(own)
        self._left = self._left & ~own
        main = changed[self._strength[changed] > self._strength[changed[0]] / 2]
        if not evidence.is_habitual[main].all():
            finding = self._writer.change(
                evidence,
                changed,
                self._vertices(own),
                self._score(own),
                wide,
                bool(self._ordinary[main].all()),
            )
            self._results.append((finding, {}))

    def _whole_regions(self, sensors: Flags) -> Flags:
        return self._left & np.isin(self._region_of, self._region_of[sensors])

    def _strongest_first(self, sensors: Flags) -> Integers:
        columns = np.flatnonzero(sensors)
        return columns[np.argsort(-np.round(self._strength[columns], 6), kind="stable")]

    def _vertices(self, sensors: Flags) -> list[int]:
        numbers = np.unique(self._region_of[sensors])
        return [vertex for number in numbers for vertex in self._regions[number][0].tolist()]

    def _score(self, sensors: Flags) -> float:
        """These sensors' part of their regions' bits."""
        squares = self._strength**2 * self._moved
        return math.fsum(
            score
            * squares[sensors & (self._region_of == number)].sum()
            / squares[self._region_of == number].sum()
            for number, (_, score) in enumerate(self._regions)
            if (sensors & (self._region_of == number)).any()
        )

    def _levels(self, columns: Integers, before: Floats) -> dict[str, list[float]]:
        after, sensors = self._evidence.after, self._sensor_map.sensors
        return {
            sensors[c].tag: [float(before[c]), float(after[c])]
            for c in columns
            if before[c] != after[c]
        }
