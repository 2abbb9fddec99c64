"""Name the branches that opened or closed, from their signatures and from what is out."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..arrays import Flags, Floats
from ..detect.evidence import SIGNIFICANT, Evidence
from ..grid.sensor_map import SensorMap
from ..physics.powerflow import DivergedError
from .ledger import Ledger, OpenOutage
from .physics import Physics
from .scene import CLEAR, GOOD_FIT, Ranking, Scene

# Ordinary steps far outnumber outages, so switching must explain a step this much better.
LEAD_BITS = 5.0
FURTHER_ELEMENT_BITS = 20.0  # more, since an imperfect first fit always leaves something over
UNFORESEEN_BITS = 10.0  # for the return of a branch that was not known to be out
MOST_AT_ONCE = 3
POOR_FIT = 0.8  # even a wrong branch saves bits on a model's many small errors, but explains none
# A model's errors at neighbouring sensors are related, so its bits overstate the evidence.
TEMPERATURE = 1.5
NEAREST_TIES = 2


@dataclass(frozen=True)
class Switching:
    kind: Literal["outage", "restoration"]
    elements: tuple[str, ...]  # the likeliest
    suspects: dict[str, float]
    explained: Flags  # sensors
    dark_buses: tuple[str, ...] = ()  # without supply while the elements are open
    ends: tuple[str, ...] = ()  # open outages, by id
    caveat: str = ""  # why the electrical model had no say


@dataclass
class Findings:
    switchings: list[Switching] = field(default_factory=list)
    scene: Scene | None = None  # forwards in time
    ordinary: Flags | None = None  # the sensors that one load or tap step would explain


def replay(outage: OpenOutage, evidence: Evidence, sensor_map: SensorMap) -> float:
    """How much of an outage's own step is in this one: 1 if it is repeated, -1 if it is undone."""
    known = {
        sensor_map.column[t]: b - a for t, (a, b) in outage.levels.items() if t in sensor_map.column
    }
    columns, then = np.array(list(known), dtype=int), np.array(list(known.values()))
    shares = (evidence.after - evidence.before)[columns] / then
    weights = np.minimum(np.abs(then) / evidence.noise[columns], 100) ** 2
    usable = np.isfinite(shares) & (weights > 0)
    if not usable.any():
        return 0.0
    return float(np.quantile(shares[usable], 0.5, weights=weights[usable], method="inverted_cdf"))


def is_undone(outage: OpenOutage, evidence: Evidence, sensor_map: SensorMap) -> bool:
    columns = [sensor_map.column[tag] for tag in outage.levels if tag in sensor_map.column]
    return -3 < replay(outage, evidence, sensor_map) < -0.4 and bool(
        evidence.strength[columns].any()
    )


def _is_lone_and_no_load(scene: Scene, focus: Floats) -> bool:
    """As when a flow doubles because its unmetered twin has tripped. If that was no switching it
    was a broken sensor, and those are no commoner."""
    (moved,) = np.nonzero(np.abs(focus) > SIGNIFICANT)
    is_flow = not scene.signatures.meters.is_voltage[moved].any()
    return len(moved) == 1 and is_flow and scene.has_witnesses(int(moved[0]))


class SwitchingSearch:
    def __init__(
        self, physics: Physics, sensor_map: SensorMap, ledger: Ledger, evidence: Evidence
    ) -> None:
        self._physics, self._sensor_map, self._evidence = physics, sensor_map, evidence
        self._outages = ledger.outages
        self._columns = physics.meters.columns

    def find(self, left: Flags, explained: Flags, taken: set[str]) -> Findings:
        """Explain the sensors in `left`, ignoring those `explained` and the outages `taken`."""
        evidence, sensor_map, findings = self._evidence, self._sensor_map, Findings()
        outages = {key: entry for key, entry in self._outages.items() if key not in taken}
        undone = [key for key, entry in outages.items() if is_undone(entry, evidence, sensor_map)]
        # If an outage's step comes again, its restoration went unseen.
        again = [
            key for key, entry in outages.items() if 0.7 < replay(entry, evidence, sensor_map) < 1.5
        ]
        focus = (evidence.strength * left)[self._columns]
        attempts: list[tuple[float, bool, Scene, Ranking, list[str]]] = []

        def attempt(restoring: bool, back_in: list[str], ties: tuple[str, ...] = ()) -> bool:
            """True if it explains the change so well that nothing else need be tried."""
            likely = self._priors(back_in) if restoring else {}
            try:
                closed = self._closed(back_in, ties)
                scene = self._physics.scene(evidence, closed, restoring, explained)
                ranking = scene.rank(focus, likely | {(tie,): 0.01 for tie in ties})
            except DivergedError:
                return False
            if not restoring:
                findings.scene, findings.ordinary = scene, self._explained(ranking.ordinary_fit)
            if not ranking.cases:
                return False
            best = ranking.cases[0]
            foreseen = {*ties, *(element for case in likely for element in case)}
            unforeseen = restoring and foreseen.isdisjoint(best.elements)
            if unforeseen and not (best.as_modelled and best.misfit < 2 * GOOD_FIT):
                return False
            penalty = UNFORESEEN_BITS * unforeseen
            expected = restoring and undone and not unforeseen
            fits = best.misfit < GOOD_FIT / 2 and best.as_modelled and not unforeseen
            no_rival = expected or (fits and _is_lone_and_no_load(scene, focus))
            if ranking.lead - penalty <= (0 if no_rival else LEAD_BITS):
                return False
            attempts.append((best.saving - penalty, restoring, scene, ranking, back_in))
            return fits

        plans = [(False, list[str]())]
        back_in = undone or self._nearest(outages, left)
        # A faint step could not pay for the return of a branch that was not known to be out.
        if back_in or np.abs(focus).max() > CLEAR:
            plans.append((True, back_in))
        plans = plans[::-1] if undone else [(False, again)] * bool(again) + plans
        any(attempt(*plan) for plan in plans)
        for tie in self._ties(left) if not attempts else ():
            attempt(True, [], (tie,))
        if attempts:
            _, restoring, scene, ranking, back_in = max(attempts, key=lambda item: item[0])
            likely = self._priors(back_in) if restoring else {}
            rankings = self._all_at_once(scene, ranking, focus, likely)
            findings.switchings = [self._switching(r, restoring, back_in) for r in rankings]
        return findings

    def _closed(self, back_in: list[str], ties: tuple[str, ...]) -> Flags:
        circuit = self._physics.circuit
        out = [
            e for key, entry in self._outages.items() if key not in back_in for e in entry.opened
        ]
        closed = circuit.switched(circuit.closed, tuple(e for e in out if e in circuit.rows), False)
        return circuit.switched(closed, ties, to=True)

    def _priors(self, back_in: list[str]) -> dict[tuple[str, ...], float]:
        entries = [self._outages[key] for key in back_in]
        singles = [entry for entry in entries if len(entry.opened) == 1]
        priors: dict[tuple[str, ...], float] = {
            (element,): share / 2 for entry in singles for element, share in entry.suspects.items()
        }
        return priors | {tuple(entry.opened): 0.5 for entry in entries if entry not in singles}

    def _nearest(self, outages: dict[str, OpenOutage], left: Flags) -> list[str]:
        """The open outage whose sensors are most involved. Flows may have turned since it began."""

        def involvement(key: str) -> float:
            columns = [self._sensor_map.column.get(tag) for tag in outages[key].levels]
            return float(np.mean([column is not None and left[column] for column in columns] or 0))

        best = max(outages, key=involvement, default=None)
        return [best] if best and involvement(best) > 0.5 else []

    def _ties(self, left: Flags) -> list[str]:
        """Branches near the change that the model has open, and that may now have been closed."""
        grid, circuit = self._sensor_map.grid, self._physics.circuit
        strength = np.abs(self._evidence.strength) * left
        if strength.max() < 4 * SIGNIFICANT:
            return []
        open_keys = [key for key in circuit.rows if not grid[key].conducts]
        source = int(self._sensor_map.vertex[strength.argmax()])
        order = {vertex: n for n, vertex in enumerate(grid.outward([source]))} if open_keys else {}
        distance = {
            key: min(order.get(grid.vertex[end], len(grid.elements)) for end in grid[key].ends)
            for key in open_keys
            if all(grid[end].in_service for end in grid[key].ends)
        }
        return sorted(distance, key=lambda key: distance[key])[:NEAREST_TIES]

    def _all_at_once(
        self, scene: Scene, first: Ranking, focus: Floats, likely: dict[tuple[str, ...], float]
    ) -> list[Ranking]:
        """Add elements while they explain what is left; then rank each again given the others."""

        def given(others: list[Ranking]) -> Ranking:
            rest = scene.given(tuple(e for other in others for e in other.cases[0].elements))
            residual = rest.observation.residual
            moved = self._evidence.strength[self._columns] != 0
            return rest.rank(residual * (np.abs(residual) > 2 * SIGNIFICANT) * moved, likely)

        rankings = [first]
        with suppress(DivergedError):
            while len(rankings) < MOST_AT_ONCE:
                further = given(rankings)
                if further.lead < FURTHER_ELEMENT_BITS or further.cases[0].misfit > POOR_FIT:
                    break
                # What the first search did not reach may be the whole cause.
                alone = scene.rank(focus, {further.cases[0].elements: 0.0} | likely)
                is_better = alone.cases[0].saving > rankings[0].cases[0].saving + LEAD_BITS
                is_new = alone.cases[0].elements != rankings[0].cases[0].elements
                rankings = [alone] if is_better and is_new else [*rankings, further]
            # The first choice may have been a compromise between the true ones, and now be idle.
            for ranking in list(rankings) if len(rankings) > 1 else ():
                others = [other for other in rankings if other is not ranking]
                if others:
                    again = given(others)
                    rankings = others + ([again] if again.lead > LEAD_BITS else [])
        return rankings

    def _explained(self, fitted: Floats) -> Flags:
        explained = np.zeros(len(self._sensor_map.sensors), dtype=bool)
        explained[self._columns] = np.abs(fitted) > 1 / 8
        return np.asarray(explained & (self._evidence.strength != 0))

    def _switching(self, ranking: Ranking, restoring: bool, back_in: list[str]) -> Switching:
        best, suspects = ranking.cases[0], dict[str, float]()
        odds = np.exp2(
            (np.array([case.saving for case in ranking.cases]) - best.saving) / TEMPERATURE
        )
        for case, share in zip(ranking.cases, odds / odds.sum(), strict=True):
            for element in case.elements:
                suspects[element] = suspects.get(element, 0.0) + float(share)
        explained, circuit = self._explained(best.fitted), self._physics.circuit
        dark = set(best.dark.tolist())
        ends = [
            key
            for key in back_in
            if sum(suspects.get(element, 0) for element in self._outages[key].suspects) > 0.05
        ]
        return Switching(
            "restoration" if restoring else "outage",
            best.elements,
            suspects,
            explained,
            tuple(bus for bus, node in circuit.node.items() if node in dark),
            tuple(ends),
        )
