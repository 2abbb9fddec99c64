"""A mistake in the map, in the operator's words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Integers
from ...grid.sensors import Sensor
from ..finding import Curve, Curves, Finding, amount
from ..history import History
from .mistakes import Mistake
from .panel import Wiring
from .ratios import mended_scale, times


@dataclass(frozen=True)
class Teller:
    """`places` are what a wiring's numbers stand for. One without a tag has no meter."""

    history: History
    places: Sequence[Sensor]
    ticks: Integers  # of the windows

    def finding(self, mistake: Mistake, gain: float = 1.0, witness: str = "") -> Finding:
        """`gain` takes the mistake's levels to the meter's unit."""
        best, *others = mistake.wirings
        meter, is_ratio = self.places[best[0].meter], best[0].meter == best[0].place
        read, expected, mended = (
            gain * levels.ravel()
            for levels in (mistake.readings, mistake.as_mapped, mistake.mended)
        )
        known, unit = np.isfinite(read + expected), meter.shown_unit
        level, due = (amount(np.median(x[known]), unit) for x in (read, expected))
        evidence = f"{meter.tag} reads about {level} where {witness or 'the other meters'} "
        evidence += f"say{'s' * bool(witness)} {due}"
        evidence += "." if is_ratio else ", and it moves with the other place."
        if others:
            claims = "; or that ".join(map(self._claim, others))
            evidence += f" The readings fit as well that {claims}."
        action = "; or ".join(map(self._action, mistake.wirings))
        leads = [lead for wiring in mistake.wirings for lead in wiring]
        curves = [
            Curve(meter.tag, read),
            Curve("expected where the map has it", expected, "expected"),
            Curve(
                "expected with that ratio" if is_ratio else "at the other place", mended, "mended"
            ),
        ]
        return Finding(
            "wrong_ratio" if is_ratio else "wrong_place",
            tuple(self.places[place].element for lead in leads for place in lead[:2]),
            tuple(self.places[lead.meter].tag for lead in leads),
            f"{self._claim(best)}.",
            evidence,
            f"Check which it is, then {action}." if others else f"Check the bay, then {action}.",
            mistake.bits,
            Curves(self.ticks, unit, curves),
            {} if others else self._mends(best),
        )

    def _where(self, place: int) -> str:
        grid, sensor = self.history.grid, self.places[place]
        end = f" at {grid.name(sensor.site(grid))}" if sensor.side else ""
        return f"{grid.label(sensor.element)}{end}"

    def _named(self, meter: int) -> str:
        sensor = self.places[meter]
        return f"{sensor.tag}, the {sensor.kind} of {self._where(meter)}"

    def _claim(self, wiring: Wiring) -> str:
        meter, place, factor = wiring[0]
        if meter == place:
            return f"{self._named(meter)}, reads {times(self.places[meter], factor)}"
        if len(wiring) > 1:
            return f"{self._named(meter)}, is swapped with {self._named(place)}"
        return f"{self._named(meter)}, belongs on {self._where(place)}"

    def _action(self, wiring: Wiring) -> str:
        meter, place, factor = wiring[0]
        sensor, there = self.places[meter], self.places[place]
        if meter == place:
            return f"set the scale of {sensor.tag} to {mended_scale(sensor, factor):g}"
        if len(wiring) > 1:
            return f"exchange {sensor.tag} and {there.tag} in the map"
        return f"map {sensor.tag} to {there.element} as {there.quantity}"

    def _mends(self, wiring: Wiring) -> dict[str, dict[str, str | float]]:
        mends: dict[str, dict[str, str | float]] = {}
        for meter, place, factor in wiring:
            sensor, there = self.places[meter], self.places[place]
            table, _, index = there.element.partition(":")
            if meter == place:
                mends[sensor.tag] = {"scale": mended_scale(sensor, factor)}
            else:
                mends[sensor.tag] = {"element": table, "index": index, "quantity": there.quantity}
        return mends
