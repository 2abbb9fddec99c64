"""SMF-A: which component behaved oddly on which day."""

from dataclasses import dataclass
from datetime import date, tzinfo

import numpy as np

from ..arrays import Floats, Integers
from ..detect.levels import median
from .clock import Clock
from .gaps import mean, ratio
from .past import DAY, Past
from .smf import FIRST_DAYS, WEEK, WEEKLY, SeasonalFactors

ODD = 3.0  # standard deviations of the logarithm, as in the paper
LEAST_ODDNESS = 9.0  # three usual errors, however regular the other days are
FAINT = 0.01  # of the daily swing; a component with less is noise
SENSORS_NAMED = 3


@dataclass(frozen=True)
class Component:
    shape: Floats  # from midnight to midnight, by the wall clock
    weekdays: Floats  # its strength, from Monday on
    share: float  # of the daily swing of all sensors
    sensors: Integers  # those that have most of it
    oddness: Floats  # on each day, as a multiple of its usual


@dataclass(frozen=True)
class OddDay:
    day: date
    components: list[int]  # those that voted for it, loudest first
    oddness: float  # of the first of them
    sensors: Integers  # those that were furthest from their forecast


@dataclass(frozen=True)
class Oddities:
    days: list[date]
    components: list[Component]
    odd_days: list[OddDay]  # by the weight of their votes


def find_oddities(past: Past, zone: tzinfo) -> Oddities:
    """On whole calendar days. A line that goes out is odd, so nothing is hidden from it."""

    def day_of(step: int) -> date:
        return past.steps.time(step).astimezone(zone).date()

    midnight = next(s for s in range(past.end, past.first, -1) if day_of(s) != day_of(s - 1))
    whole = past.part(midnight)
    days = Clock(whole, zone).fold(whole.levels)
    dates = [day_of(midnight) - n * DAY for n in range(len(days) - FIRST_DAYS, 0, -1)]
    factors, of_components, of_sensors = SeasonalFactors(days[:FIRST_DAYS], WEEKLY), [], []
    for day in days[FIRST_DAYS:]:
        members, surprise = factors.members, factors.learn(day)
        is_read = ~np.isnan(surprise).all(axis=1, keepdims=True)
        of_components.append(
            mean(np.where(is_read, np.nan_to_num(surprise) @ members, np.nan) ** 2)
        )
        of_sensors.append(mean(surprise**2))

    sizes = np.linalg.norm(factors.loadings, axis=0) ** 2
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > FAINT * sizes.sum())]
    oddness = _as_multiples(np.array(of_components))[:, order]
    weekdays = np.roll(factors.strengths, day_of(midnight).weekday(), axis=0)
    components = [
        Component(
            factors.shapes[:, n] * np.sign(factors.members[:, n].sum() or 1),
            weekdays[:, n],
            float(sizes[n] / sizes.sum()),
            _highest(np.abs(factors.members[:, n])),
            own,
        )
        for n, own in zip(order, oddness.T, strict=True)
    ]
    by_sensor = _as_multiples(np.array(of_sensors))
    odd_days = [
        OddDay(dates[day], voters, float(oddness[day, voters[0]]), _highest(by_sensor[day]))
        for day, voters in _votes(oddness)
    ]
    return Oddities(dates, components, odd_days)


def _votes(oddness: Floats) -> list[tuple[int, list[int]]]:
    """Each component votes for its oddest day, with that day's lead over its next oddest."""
    ballots: dict[int, dict[int, float]] = {}
    first_known = WEEK - FIRST_DAYS  # before it, each weekday is seen for the first time
    for component, own in enumerate(
        oddness[first_known:].T if oddness[first_known + 1 :].size else ()
    ):
        # The usual day has a logarithm of 0.
        spread = 1.48 * np.median(np.abs(np.log(own[own > 0]))) if own.any() else 0
        second, first = np.sort(own)[-2:]
        if first > max(np.exp(ODD * spread), LEAST_ODDNESS):
            ballots.setdefault(first_known + int(own.argmax()), {})[component] = first - second
    ranked = sorted(ballots.items(), key=lambda ballot: -sum(ballot[1].values()))
    return [(day, sorted(votes, key=votes.__getitem__, reverse=True)) for day, votes in ranked]


def _as_multiples(squares: Floats) -> Floats:
    return np.nan_to_num(ratio(squares, median(squares)))


def _highest(values: Floats) -> Integers:
    order = np.argsort(-values, kind="stable")[:SENSORS_NAMED]
    return order[values[order] > 0]
