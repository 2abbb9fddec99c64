"""Names and numbers as they appear in an event's sentences."""

import math
from collections.abc import Sequence

from ..arrays import Floats, Integers
from ..grid.network import Grid
from ..grid.sensors import Sensor
from .event import SensorStep, Suspect

MOST_SENSORS_LISTED = 8


class Wording:
    """Sensors are given by their column; `before` and `after` have a value for every column."""

    def __init__(self, grid: Grid, sensors: Sequence[Sensor]) -> None:
        self._grid, self._sensors = grid, sensors

    def site(self, column: int) -> str:
        """The bus or node at which a sensor stands."""
        return self._sensors[column].site(self._grid)

    def place(self, column: int) -> str:
        return self._grid.label(self.site(column))

    def signal(self, column: int) -> str:
        """Such as "current on line 57 (Oberfeld–Rain)"."""
        sensor = self._sensors[column]
        what = sensor.quantity if sensor.kind == "other" else sensor.kind
        where = "on" if self._grid[sensor.element].ends else "at"
        return f"{what} {where} {self._grid.label(sensor.element)}"

    def step(self, column: int, before: float, after: float) -> str:
        """Such as "rose from 212 A to 388 A", with enough digits to tell the two apart."""
        if math.isnan(before):
            return f"reads {round(after, 3):zg} {self._sensors[column].shown_unit}".strip()
        unit, largest = self._sensors[column].shown_unit, max(abs(before), abs(after))
        if unit == "kA" and not self._sensors[column].unit and largest < 1:
            unit, before, after, largest = "A", before * 1000, after * 1000, largest * 1000
        decimals = 2 - math.floor(math.log10(largest)) if largest else 0
        if after != before:
            decimals = max(decimals, min(1 - math.floor(math.log10(abs(after - before))), 9))
        old, new = (f"{value:z,.{max(decimals, 0)}f} {unit}".strip() for value in (before, after))
        if old == new:
            return f"stayed near {old}"
        return f"{'rose' if after > before else 'fell'} from {old} to {new}"

    def movement(self, changed: Integers, before: Floats, after: Floats) -> str:
        """A sentence about the first of the changed sensors, and how many there are."""
        first = changed[0]
        signal = self.signal(first)
        return (
            f"{signal[0].upper()}{signal[1:]} {self.step(first, before[first], after[first])}; "
            f"{count(len(changed), 'sensor')} changed."
        )

    def likeliest(self, suspects: Sequence[Suspect], together: bool) -> str:
        """A sentence that names these, as alternatives unless they switched `together`."""
        names = (f"{self._grid.label(s.element)}, {s.probability:.0%}" for s in suspects)
        return f"Most likely {('; and ' if together else '; or ').join(names)}."

    def steps(self, changed: Integers, before: Floats, after: Floats) -> tuple[SensorStep, ...]:
        listed = [(column, self._sensors[column]) for column in changed[:MOST_SENSORS_LISTED]]
        return tuple(
            SensorStep(
                sensor.tag,
                sensor.element,
                sensor.quantity,
                sensor.shown_unit,
                _rounded(before[column]),
                _rounded(after[column]),
            )
            for column, sensor in listed
        )


def worth_naming(suspects: Sequence[Suspect]) -> list[Suspect]:
    return [s for s in suspects[:3] if s.probability > suspects[0].probability / 3]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _rounded(value: float) -> float | None:
    return float(f"{value:.7g}") if math.isfinite(value) else None


def listed(names: Sequence[str], most: int = 3) -> str:
    if len(names) > most + 1:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
