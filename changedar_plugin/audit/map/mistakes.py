"""From suspect meters to the mistakes in the map that explain them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats
from .panel import Lead, Panel, Wiring
from .proof import is_proven
from .ratios import rounded, usual_ratios
from .stretches import follows_a_load
from .suspects import Suspects

# What it costs to say that some given meter has a mistake. Naming its place costs more.
RATIO_BITS, ODD_RATIO_BITS, PLACE_BITS = 14.0, 17.0, 12.0
RIVAL_BITS = 4.0  # a rival this close is named too
LEAST_FLOW_RATIO, LEAST_VOLTAGE_RATIO = 1.15, 1.06  # less is a meter's class, or a tap
NEAR_RATIO = 1.35
FAINT = 0.05  # a meter that reads less of its flow may just be dead
MOST_RIVALS = 2


@dataclass(frozen=True)
class Mistake:
    """`wirings` are the explanations that fit, the best first."""

    wirings: list[Wiring]
    bits: float
    readings: Floats  # of the best one's first meter: stretches × windows
    as_mapped: Floats  # what the others expect of it
    mended: Floats  # and what they expect once it is mended

    def placed(self, stretches: list[int], among: int) -> "Mistake":
        """With a row for every stretch, where these have rows only for some."""
        whole = np.full((3, among, self.readings.shape[1]), np.nan)
        whole[:, stretches] = self.readings, self.as_mapped, self.mended
        return Mistake(self.wirings, self.bits, *whole)


def find_mistakes(
    suspects: Suspects, gains: Floats, is_voltage: Flags, is_signed: Flags, misfit: float
) -> Iterator[Mistake]:
    """The best founded first. Each is mended before the next is sought.

    `misfit` is how many times worse than usual the model fits all over, which weakens all evidence.
    """
    panel, contest = suspects.panel, _Contest(suspects, gains, is_voltage, is_signed, misfit)
    places = dict(suspects.places)
    while True:
        scores = contest.scores(panel, places)
        founded = [
            one for one, bits in scores.items() if bits > 0 and is_proven(one, panel, suspects)
        ]
        if not founded:
            return
        leader = max(founded, key=scores.__getitem__)
        margins = contest.rivals(panel, leader, scores)
        least = max(margins.values()) - RIVAL_BITS
        fitting = [wiring for wiring, margin in margins.items() if margin > least]
        if all(one not in founded and one[0].place >= len(gains) for one in fitting):
            fitting.append(leader)  # an unmetered place that merely fits is no more than a hint
        best, *close = sorted(fitting, key=lambda one: (one not in founded, -margins[one]))
        meter, place, factor = best[0]
        involved = sorted({one for lead in best for one in lead[:2]})
        expected = panel.expected(involved).levels
        yield Mistake(
            [best, *close[:MOST_RIVALS]],
            scores[leader],
            panel.readings(meter),
            expected[..., involved.index(meter)],
            factor * expected[..., involved.index(place)],
        )
        panel, mended = panel.rewired(best), _meters(best)
        places = {
            meter: [place for place in own if place not in involved]
            for meter, own in places.items()
            if meter not in mended
        }


class _Contest:
    def __init__(
        self, suspects: Suspects, gains: Floats, is_voltage: Flags, is_signed: Flags, misfit: float
    ) -> None:
        self._suspects, self._gains, self._misfit = suspects, gains, misfit
        self._is_voltage, self._is_signed = is_voltage, is_signed

    def scores(self, panel: Panel, places: dict[int, list[int]]) -> dict[Wiring, float]:
        """The wirings that come near the map. Meters that have none are taken out of `places`."""
        scores: dict[Wiring, float] = {}
        for meter, own in list(places.items()):
            wirings = [*self._ratios(panel, meter), *self._mix_ups(meter, own)]
            found = {
                one: bits for one in wirings if (bits := self._score(panel, one)) > -PLACE_BITS
            }
            scores |= found
            if not found:
                del places[meter]
        return scores

    def rivals(
        self, panel: Panel, leader: Wiring, scores: dict[Wiring, float]
    ) -> dict[Wiring, float]:
        """Those that explain the same misfit as the leader, each with its lead over it."""
        own, neighbours = _meters(leader), self._suspects.neighbours
        near = {other for meter in own for other in neighbours.get(meter, ())}
        return {leader: 0.0} | {
            one: float(gain.mean()) - self._cost(one) + self._cost(leader)
            for one, bits in scores.items()
            if one != leader and (bits > 0 or _meters(one) & (own | near))
            if _meters(one) & own or self._score(panel.rewired(one), leader) <= 0
            if len(gain := panel.gain(one, over=leader))
        }

    def _score(self, panel: Panel, wiring: Wiring) -> float:
        """A mistake in the map shows in every stretch; what comes and goes is switching."""
        gain = panel.gain(wiring) / self._misfit
        return (
            float(gain.mean() - gain.std() / 2) - self._cost(wiring) if len(gain) > 2 else -math.inf
        )

    def _cost(self, wiring: Wiring) -> float:
        meter, place, factor = wiring[0]
        if meter == place:
            return RATIO_BITS if factor in usual_ratios(self._is_voltage[meter]) else ODD_RATIO_BITS
        return PLACE_BITS + math.log2(len(self._gains if len(wiring) > 1 else self._is_voltage))

    def _ratios(self, panel: Panel, meter: int) -> list[Wiring]:
        """At most one: a usual ratio near the measured one, or else that."""
        expected = np.median(panel.expected([meter]).levels[..., 0], axis=1)
        read = np.median(panel.readings(meter), axis=1)
        if not (known := np.isfinite(read) & (read * expected != 0)).any():
            return []
        ratio = float(np.median(read[known] / expected[known]))
        if abs(ratio) < FAINT and not follows_a_load(panel.readings(meter)):
            return []
        usual = usual_ratios(self._is_voltage[meter])
        if abs(ratio) > NEAR_RATIO * max(usual):  # the others expect nothing at all there
            return []
        near = [one for one in usual if 1 / NEAR_RATIO < ratio / one < NEAR_RATIO]
        least = LEAST_VOLTAGE_RATIO if self._is_voltage[meter] else LEAST_FLOW_RATIO
        if 1 / least < ratio < least or not (ratio > 0 or (ratio and self._is_signed[meter])):
            return []
        wirings: list[Wiring] = [(Lead(meter, meter, one),) for one in (*near, rounded(ratio))]
        return [max(wirings, key=lambda one: self._score(panel, one))]

    def _mix_ups(self, meter: int, places: list[int]) -> Iterator[Wiring]:
        for place in places:
            if place < len(self._gains):
                first, second = sorted((meter, place))
                factor = float(self._gains[second] / self._gains[first])
                yield Lead(first, second, factor), Lead(second, first, 1 / factor)
            else:
                yield (Lead(meter, place),)


def _meters(wiring: Wiring) -> set[int]:
    return {lead.meter for lead in wiring}
