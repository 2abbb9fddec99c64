"""A cause and its evidence, as the sentence and the severity that the operator sees."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Floats, Integers
from ..detect.evidence import SIGNIFICANT, Evidence
from ..events.event import Finding, Severity, Suspect
from ..events.wording import Wording, count, listed, worth_naming
from ..grid.sensor_map import SensorMap
from .ledger import Fault
from .switching import Switching

MOST_SUSPECTS, LEAST_PROBABILITY = 8, 0.002
# Shares of a sensor's level. A tap step is up to 2.5% of the voltage; limits are near 10%.
NOTABLE_VOLTAGE_STEP, GRAVE_VOLTAGE_STEP = 0.03, 0.1
NOTABLE_STEP = 0.5
FAULT_TITLES = {"stuck": "stuck", "gain": "misreading", "zero": "reading zero", "silent": "silent"}


class Writer:
    def __init__(self, sensor_map: SensorMap) -> None:
        self._sensor_map, self._grid = sensor_map, sensor_map.grid
        self._wording = Wording(sensor_map.grid, sensor_map.sensors)

    def switching(
        self,
        switching: Switching,
        evidence: Evidence,
        changed: Integers,
        region: Iterable[int],
        score: float,
        loading: Floats | None,
    ) -> Finding:
        grid, is_outage = self._grid, switching.kind == "outage"
        ranked = sorted(
            switching.suspects,
            key=lambda key: (-round(switching.suspects[key], 3), grid.vertex[key]),
        )
        suspects = tuple(
            Suspect(key, grid.name(key), round(min(switching.suspects[key], 0.99), 3))
            for key in ranked[:MOST_SUSPECTS]
            if switching.suspects[key] >= LEAST_PROBABILITY or key in ranked[:3]
        )
        first = grid[suspects[0].element]
        place = grid.label(first.ends[0] if first.ends else first.key)
        if first.ends:
            title = (
                f"{first.noun.capitalize()} {'outage' if is_outage else 'restored'} near {place}"
            )
        else:
            title = f"{'Loss of supply' if is_outage else 'Supply restored'} at {place}"
        sentences = [f"{title}.", self._likeliest(switching, suspects)]
        severity: Severity = "info"
        if dark := switching.dark_buses:
            names = listed([grid.name(bus) for bus in dark])
            sentences += [f"Supply is {'lost' if is_outage else 'back'} at {names}."] * bool(
                first.ends or dark[1:]
            )
        if is_outage:
            worst = 0 if loading is None else int(np.nan_to_num(loading).argmax())
            overloaded = loading is not None and loading[worst] > 1
            if loading is not None and overloaded:
                line = grid.label(self._sensor_map.sensors[worst].element)
                sentences.append(f"Overload: {line} carries {loading[worst]:.0%} of its rating.")
            grave = self._voltage_step(evidence, changed) > GRAVE_VOLTAGE_STEP
            severity = "critical" if dark or overloaded or grave else "warning"
        sentences.append(self._wording.movement(changed, evidence.before, evidence.after))
        if switching.caveat:
            sentences.append(f"Judged from its own readings alone, because {switching.caveat}.")
        return Finding(
            kind=switching.kind,
            severity=severity,
            score=round(score, 1),
            elements=self._sensor_map.keys(
                [*region, *(grid.vertex[key] for key in switching.elements)]
            ),
            suspects=suspects,
            title=title,
            summary=" ".join(filter(None, sentences)),
            sensors=self._wording.steps(changed, evidence.before, evidence.after),
            resolves=switching.ends,
        )

    def change(
        self,
        evidence: Evidence,
        changed: Integers,
        region: Iterable[int],
        score: float,
        wide: bool,
        ordinary: bool,
    ) -> Finding:
        """It pages for its effect on a voltage; or, unless it is `ordinary`, on several flows."""
        novel = changed[~evidence.is_habitual[changed]]
        clear = novel[np.abs(evidence.strength[novel]) > 4 * SIGNIFICANT]
        large = clear[np.abs(evidence.relative_step[clear]) > NOTABLE_STEP]
        # A lightly loaded line doubles at the least provocation, so it takes more than a few.
        several = len(set(self._sensor_map.vertex[large])) > 1 and len(large) > len(clear) / 3
        voltage = self._voltage_step(evidence, novel)
        severity: Severity = "info"
        if voltage > NOTABLE_VOLTAGE_STEP or (several and not ordinary):
            severity = "critical" if voltage > GRAVE_VOLTAGE_STEP else "warning"
        title = "System-wide change" if wide else f"Change near {self._wording.place(changed[0])}"
        return Finding(
            kind="system_wide" if wide else "change",
            severity=severity,
            score=round(score, 1),
            elements=self._sensor_map.keys(region),
            title=title,
            summary=f"{title}. {self._wording.movement(changed, evidence.before, evidence.after)}",
            sensors=self._wording.steps(changed, evidence.before, evidence.after),
        )

    def fault(
        self, fault: Fault, columns: Integers, before: Floats, after: Floats, score: float
    ) -> Finding:
        first, wording = int(columns[0]), self._wording
        symptom = {"stuck": "has stopped moving", "silent": "has stopped reporting"}.get(fault)
        symptom = (
            symptom
            or f"{wording.step(first, before[first], after[first])} while its neighbours did not"
        )
        tags = [self._sensor_map.sensors[column].tag for column in columns]
        subject = "Sensor" if len(tags) == 1 else count(len(tags), "sensor")
        title = f"{subject} {FAULT_TITLES[fault]} at {wording.place(first)}"
        return Finding(
            kind="sensor_fault",
            severity="warning",
            score=round(score, 1),
            elements=self._sensor_map.keys(self._sensor_map.vertex[columns].tolist()),
            title=title,
            summary=f"{title}. The {wording.signal(first)} {symptom}. "
            f"Left out until it recovers: {listed(tags)}.",
            sensors=wording.steps(columns, before, after),
        )

    def _likeliest(self, switching: Switching, suspects: tuple[Suspect, ...]) -> str:
        if not self._grid[suspects[0].element].ends:
            return ""
        several = len(switching.elements) > 1 and not switching.caveat
        return self._wording.likeliest(worth_naming(suspects), several)

    def _voltage_step(self, evidence: Evidence, columns: Integers) -> float:
        voltages = columns[self._sensor_map.is_voltage[columns]]
        return float(np.abs(evidence.relative_step[voltages]).max(initial=0))
