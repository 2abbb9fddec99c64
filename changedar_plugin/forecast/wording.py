"""A forecast in words, the same on the terminal and on the page."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC

import numpy as np

from ..events.wording import count, listed
from ..times import format_span
from .forecast import Forecast
from .forecaster import BLEND
from .streamcast import UNCHANGED

HEADER = ("Tag", "Where", "Latest", "Peak", "90% band", "Time")
YARDSTICK = "as yesterday"


def headline(forecast: Forecast) -> str:
    timeline, ticks, what_if = forecast.timeline, forecast.ticks, forecast.what_if
    start = timeline.time(ticks.start).astimezone(forecast.zone)
    conditions = [f"the voltage {_change(100 * what_if.voltage, '%')}"] * bool(what_if.voltage)
    conditions += [f"the temperature {_change(what_if.warmer, '°')}"] * bool(what_if.warmer)
    return (
        f"{format_span(len(ticks) * timeline.interval)} from {start:%Y-%m-%d %H:%M %Z}, learned "
        f"from {forecast.past.days:.0f} days{f', with {listed(conditions)}' if conditions else ''}."
    )


def row(forecast: Forecast, column: int) -> Sequence[str]:
    """Under `HEADER`. The peak is the greatest flow, whichever its direction."""
    projection, read = forecast.projection, forecast.past.levels[:, column]
    sensor, scale = forecast.sensors[column], Scale(forecast, column)
    peak = int(np.abs(projection.value[:, column]).argmax())
    return (
        sensor.tag,
        forecast.grid.name(sensor.element),
        scale.amount(read[~np.isnan(read)][-1]),
        scale.amount(projection.value[peak, column]),
        " to ".join(scale.number(edge[peak, column]) for edge in (projection.low, projection.high)),
        f"{forecast.time_of(peak).astimezone(forecast.zone):%a %H:%M}",
    )


def record(forecast: Forecast) -> str:
    """How the methods have done on this history, for the middling sensor."""
    squares = {name: own[forecast.columns] for name, own in forecast.projection.record.items()}
    if not (moves := squares[YARDSTICK] > 0).any():
        return ""
    shares = {
        name: math.sqrt(np.median(own[moves] / squares[YARDSTICK][moves]))
        for name, own in squares.items()
    }
    alone = sorted(shares.keys() - {BLEND, YARDSTICK}, key=lambda name: (shares[name], name))
    return (
        f'A day ahead, its error here has been {shares[BLEND]:.2f} of that of "{YARDSTICK}". '
        f"Its parts alone: {', '.join(f'{name} {shares[name]:.2f}' for name in alone)}."
    )


def caveats(forecast: Forecast) -> Iterator[str]:
    projection, known = forecast.projection, set(forecast.columns)

    def tags(columns: Sequence[int]) -> str:
        return listed([forecast.sensors[column].tag for column in columns])

    if lacking := [column for column in forecast.wanted if column not in known]:
        yield f"Left out, with too few readings: {count(len(lacking), 'sensor')}, {tags(lacking)}."
    if out := [column for column in forecast.columns if projection.is_out[column]]:
        yield f"Reading nothing now, and taken to stay so: {tags(out)}."
    if forecast.zone is UTC and forecast.followed is not UTC:
        yield "The readings follow daylight saving. Set forecast.timezone, to be ready for it."
    loads = {column: own for column, own in projection.sensitivities.items() if column in known}
    unknown = [column for column, own in loads.items() if own.impedance is None]
    if forecast.what_if.voltage and unknown:
        yield (
            f"The readings do not show how {tags(unknown)} would answer to the voltage, so a "
            "constant current is assumed."
        )


def effect(forecast: Forecast) -> str:
    """Of the what-if, on each load's highest value."""
    projection, changes = forecast.projection, []
    for column in (c for c in forecast.columns if c in projection.sensitivities):
        now, then = (np.abs(v[:, column]).max() for v in (projection.unchanged, projection.value))
        if now and forecast.what_if != UNCHANGED:
            changes.append(f"{forecast.sensors[column].tag} by {then / now - 1:+z.1%}")
    return f"The what-if moves the peak of {listed(changes, len(changes))}." if changes else ""


class Scale:
    """One sensor's numbers, with enough digits to show its daily swing."""

    def __init__(self, forecast: Forecast, column: int) -> None:
        sensor, projection = forecast.sensors[column], forecast.projection
        low, high = projection.low[:, column].min(), projection.high[:, column].max()
        self.unit, self.factor, largest = sensor.shown_unit, 1, max(abs(low), abs(high))
        if self.unit == "kA" and not sensor.unit and largest < 1:
            self.unit, self.factor = "A", 1000  # as in an event's summary
        digits = [
            n - math.floor(math.log10(x * self.factor))
            for n, x in ((2, largest), (1, high - low))
            if x
        ]
        self._decimals = min(max([0, *digits]), 9)

    def number(self, value: float) -> str:
        return f"{value * self.factor:z,.{self._decimals}f}"

    def amount(self, value: float) -> str:
        return f"{self.number(value)} {self.unit}".strip()


def _change(amount: float, unit: str) -> str:
    return f"{'up' if amount > 0 else 'down'} {abs(amount):g}{unit}"
