"""A verdict as the sentences and the severity that the operator sees."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..arrays import Floats, Integers
from ..detect.shape import SIGNIFICANT
from ..events.event import Cause, Finding, Severity, Suspect
from ..events.wording import Wording, count, listed, worth_naming
from ..grid.sensor_map import SensorMap
from .belief import Fault
from .observation import Observation
from .verdict import Verdict

MOST_SUSPECTS, LEAST_PROBABILITY = 8, 0.002
ALL_BUT_CERTAIN, WORTH_SAYING = 0.97, 0.1
# Shares of a sensor's level. A tap step is up to 2.5% of the voltage; limits are near 10%.
NOTABLE_VOLTAGE_STEP, GRAVE_VOLTAGE_STEP = 0.03, 0.1
NOTABLE_STEP = 0.5
FAULT_TITLES = {"stuck": "stuck", "gain": "misreading", "zero": "reading zero", "silent": "silent"}
ROUTINE: dict[Cause, str] = {"load": "a load step", "capacitor": "a capacitor", "tap": "a tap step"}


class Writer:
    def __init__(self, sensor_map: SensorMap) -> None:
        self._sensor_map, self._grid = sensor_map, sensor_map.grid
        self._wording = Wording(sensor_map.grid, sensor_map.sensors)

    def suspects(self, shares: Mapping[str, float]) -> tuple[Suspect, ...]:
        grid = self._grid
        ranked = sorted(
            shares, key=lambda key: (-float(f"{shares[key]:.3g}"), grid.place(key), key)
        )
        return tuple(
            Suspect(key, grid.name(key), round(min(shares[key], 0.99), 3))
            for key in ranked[:MOST_SUSPECTS]
            if shares[key] >= LEAST_PROBABILITY or key in ranked[:3]
        )

    def headline(self, suspect: str, cause: Cause, is_outage: bool) -> str:
        first = self._grid[suspect]
        place = self._grid.label(first.ends[0] if first.ends else first.key)
        if cause == "phase":
            where = "near" if first.ends else "at"
            return f"Phase {'lost' if is_outage else 'restored'} {where} {place}"
        if not first.ends:
            return f"{'Loss of supply' if is_outage else 'Supply restored'} at {place}"
        if cause == "open_point":
            return f"{'Open point moved' if is_outage else 'Open point closed'} near {place}"
        if first.table == "gen":
            return f"Generator {'trip' if is_outage else 'back'} at {place}"
        return f"{first.noun.capitalize()} {'outage' if is_outage else 'restored'} near {place}"

    def switching(
        self,
        verdicts: Sequence[Verdict],
        region: Iterable[int],
        score: float,
        notes: Sequence[str],
        ends: Sequence[str],
    ) -> Finding:
        """Of one cause, which took these verdicts to describe."""
        best, observation = verdicts[0].hypothesis, verdicts[0].situation.observation
        is_outage = best.outcome == "outage"
        shares, darkness = dict[str, float](), dict[str, float]()
        for verdict in verdicts:
            shares |= {
                k: max(p, shares.get(k, 0)) for k, p in verdict.suspects(best.outcome).items()
            }
            darkness |= verdict.darkness()
        suspects = self.suspects(shares)
        elements = [k for v in verdicts for k in v.hypothesis.elements]
        changed = np.array(list(dict.fromkeys(c for v in verdicts for c in v.changed.tolist())))
        title = self.headline(suspects[0].element, best.cause, is_outage)
        is_branch = bool(self._grid[suspects[0].element].ends)
        sentences = [f"{title}."]
        if is_branch:
            sentences.append(self._wording.likeliest(worth_naming(suspects), len(elements) > 1))
        dark = [bus for bus, chance in darkness.items() if chance > ALL_BUT_CERTAIN]
        what = "A phase is" if best.cause == "phase" else "Supply is"
        if dark and (is_branch or dark[1:]):
            names = listed([self._grid.name(bus) for bus in dark])
            sentences.append(f"{what} {'lost' if is_outage else 'back'} at {names}.")
        elif darkness and is_outage and is_branch:
            bus = max(darkness, key=lambda bus: round(darkness[bus], 3))
            sentences.append(f"{self._grid.name(bus)} may be without supply, {darkness[bus]:.0%}.")
        if (routine := sum(e.probability for e in verdicts[0].of("change"))) > WORTH_SAYING:
            rival = ROUTINE.get(verdicts[0].of("change")[0].hypothesis.cause, "a change")
            sentences.append(f"It may be just {rival}, {routine:.0%}.")
        severity: Severity = "info"
        if is_outage and best.cause != "open_point":
            overload = self._overload(verdicts[0], changed)
            sentences.append(overload)
            grave = self._voltage_step(observation, changed) > GRAVE_VOLTAGE_STEP
            severity = "critical" if dark or overload or grave else "warning"
        before = observation.as_read
        sentences += [self._wording.movement(changed, before, observation.after), *notes]
        return Finding(
            kind="outage" if is_outage else "restoration",
            severity=severity,
            score=round(score, 1),
            elements=self._sensor_map.keys([*region, *map(self._grid.place, elements)]),
            suspects=suspects,
            title=title,
            summary=" ".join(filter(None, sentences)),
            sensors=self._wording.steps(changed, before, observation.after),
            resolves=tuple(ends),
            cause=best.cause,
        )

    def change(self, verdict: Verdict, region: Iterable[int], score: float, wide: bool) -> Finding:
        """One of no routine cause pages for its effect on a voltage, or on several flows."""
        observation = verdict.situation.observation
        changed = verdict.changed
        best = verdict.hypothesis
        novel = changed[~observation.is_habitual[changed]]
        clear = novel[np.abs(observation.strength[novel]) > 4 * SIGNIFICANT]
        large = clear[np.abs(observation.relative_step[clear]) > NOTABLE_STEP]
        # A lightly loaded line doubles at the least provocation, so it takes more than a few.
        several = len(set(self._sensor_map.vertex[large])) > 1 and len(large) > len(clear) / 3
        voltage = self._voltage_step(observation, novel)
        severity: Severity = "info"
        if best.cause not in ROUTINE and (voltage > NOTABLE_VOLTAGE_STEP or several):
            severity = "critical" if voltage > GRAVE_VOLTAGE_STEP else "warning"
        title = "System-wide change" if wide else f"Change near {self._wording.place(changed[0])}"
        sentences = [
            f"{title}.",
            self._wording.movement(changed, observation.as_read, observation.after),
        ]
        if best.cause in ROUTINE:
            chance = sum(
                e.probability for e in verdict.of("change") if e.hypothesis.cause == best.cause
            )
            sentences.insert(1, f"Most likely {ROUTINE[best.cause]}, {min(chance, 0.99):.0%}.")
        shares = verdict.suspects("outage")
        if (chance := sum(e.probability for e in verdict.of("outage"))) > WORTH_SAYING:
            rival = self._grid.label(self.suspects(shares)[0].element)
            sentences.append(f"It may instead be an outage, {chance:.0%}, as of {rival}.")
        return Finding(
            kind="system_wide" if wide else "change",
            severity=severity,
            score=round(score, 1),
            elements=self._sensor_map.keys(region),
            title=title,
            summary=" ".join(sentences),
            sensors=self._wording.steps(changed, observation.as_read, observation.after),
            cause=best.cause,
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
            cause="sensor" if len(tags) == 1 else "gateway",
        )

    def _overload(self, verdict: Verdict, changed: Integers) -> str:
        model, observation = verdict.situation.knowledge.model, verdict.situation.observation
        if not model:
            return ""
        ratings = model.ratings(*model.gains(observation.usual))[changed]
        was, now = observation.before[changed] / ratings, observation.after[changed] / ratings
        loading = np.nan_to_num(np.where(was <= 1, now, 0))
        if loading.max() <= 1:
            return ""
        line = self._grid.label(self._sensor_map.sensors[changed[loading.argmax()]].element)
        return f"Overload: {line} carries {loading.max():.0%} of its rating."

    def _voltage_step(self, observation: Observation, columns: Integers) -> float:
        voltages = columns[self._sensor_map.is_voltage[columns]]
        return float(np.abs(observation.relative_step[voltages]).max(initial=0))
