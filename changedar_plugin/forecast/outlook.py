"""An outage's consequence in words."""

import math
from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np

from ..arrays import Floats
from ..events.outlook import Outlook, Overload
from ..events.wording import listed
from ..grid.network import Grid
from ..times import format_span
from .consequence import Consequence

NEAR = 0.9  # of a rating: within the error of a forecast
LEAST_MW = 0.001
NOTABLE_RISE = 1.2


def outlook_of(
    consequence: Consequence, grid: Grid, times: Sequence[datetime], zone: tzinfo
) -> Outlook:
    """Its summary is empty if there is nothing to say."""
    now, unsupplied = times[0], consequence.unsupplied

    def at(time: datetime, beside: datetime = now) -> str:
        """With its day, unless that is both today and the day of the time `beside` it."""
        local, other, today = (each.astimezone(zone) for each in (time, beside, now))
        is_plain = local.date() == other.date() == today.date()
        return f"about {local:%H:%M %Z}{'' if is_plain else f' on {local:%A}'}"

    found = (_overload(grid, key, own, times) for key, own in consequence.loadings.items())
    branches, sentences = sorted(found, key=lambda one: -one.loading), []
    overloads = tuple(one for one in branches if one.loading > 1)
    for worst in (one for one in branches[:1] if one.loading >= NEAR):
        label, peak = grid.label(worst.element), f"{worst.loading:.0%}"
        course = f"reaches {peak} at {at(worst.peak)}"
        if not overloads:
            course = f"comes close to its rating at {at(worst.peak)}"
        elif worst.peak == now:
            course = f"is at {peak} now, and rises no further"
        elif worst.start < worst.peak:
            start = "already" if worst.start == now else f"from {at(worst.start, worst.peak)}"
            course += f", and is over its rating {start}"
        sentences.append(f"{label[0].upper()}{label[1:]} {course}.")
    if others := [f"{grid.label(one.element)} at {one.loading:.0%}" for one in overloads[1:]]:
        sentences.append(f"Also overloaded: {listed(others, most=2)}.")
    if unsupplied[0] >= LEAST_MW:
        highest = int(np.nanargmax(unsupplied))
        rise = f", rising to {_energy(unsupplied[highest])} at {at(times[highest])}"
        rise *= bool(unsupplied[highest] > NOTABLE_RISE * unsupplied[0])
        sentences.append(f"About {_energy(unsupplied[0])} an hour is not supplied{rise}.")
    if consequence.is_whole and branches and not sentences:
        sentences.append(f"No overload from it in the next {format_span(times[-1] - now)}.")
    highest_loading, lost = branches[0].loading if branches else 0, round(float(unsupplied[0]), 4)
    return Outlook(now, times[-1], overloads, highest_loading, lost, " ".join(sentences))


def _overload(grid: Grid, element: str, loadings: Floats, times: Sequence[datetime]) -> Overload:
    start, peak = int(np.argmax(loadings > 1)), int(np.nanargmax(loadings))
    loading = math.ceil(100 * loadings[peak]) / 100  # so that no overload reads as 100%
    return Overload(element, grid.name(element), loading, times[start], times[peak])


def _energy(megawatt_hours: float) -> str:
    """To two digits."""
    amount, unit = (megawatt_hours, "MWh") if megawatt_hours >= 1 else (megawatt_hours * 1e3, "kWh")
    return f"{round(amount, 1 - math.floor(math.log10(amount))):,g} {unit}"
