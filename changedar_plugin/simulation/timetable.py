"""When each outage begins, and how long it lasts."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .plan import CLEARANCE, LEAD_IN, Plan

SPACING = 10  # least ticks between the switchings of outages that overlap
LENGTH_SPREAD = 0.4  # of the logarithm
DURING_ANOTHER = 0.25  # the share of outages that are made to overlap; more do by chance
TRIES = 200


@dataclass(frozen=True)
class Trip:
    tick: int
    length: int  # 0: for good
    is_transient: bool


def trip_ticks(plan: Plan, rng: np.random.Generator) -> set[int]:
    """One outage in each of equal stretches, at a random place within it."""
    if not (trips := plan.outages + plan.transients):
        return set()
    lengths = (plan.outages, plan.outage_ticks), (plan.transients, plan.transient_ticks)
    needed = max(ticks for number, ticks in lengths if number) + CLEARANCE
    stretch = (plan.ticks - LEAD_IN) // trips
    if stretch < needed:
        least = LEAD_IN + trips * needed
        raise InputError(f"{trips} outages need at least {least} ticks, not {plan.ticks}.")
    offsets = rng.integers(0, stretch - needed, trips, endpoint=True)
    return set((LEAD_IN + stretch * np.arange(trips) + offsets).tolist())


def one_at_a_time(plan: Plan, rng: np.random.Generator) -> list[Trip]:
    ticks = rng.permutation(sorted(trip_ticks(plan, rng))).tolist()
    outages = [Trip(tick, plan.outage_ticks, False) for tick in ticks[: plan.outages]]
    return outages + [Trip(tick, plan.transient_ticks, True) for tick in ticks[plan.outages :]]


def overlapping(plan: Plan, rng: np.random.Generator) -> list[Trip]:
    """At random times and of varied lengths, unless the recording is too crowded for that."""
    trips, busy = list[Trip](), np.zeros(plan.ticks, dtype=bool)
    for number in range(plan.outages + plan.transients):
        is_transient = number >= plan.outages
        for _ in range(TRIES):
            length = plan.transient_ticks if is_transient else _length(plan.outage_ticks, rng)
            first, last = LEAD_IN, plan.ticks - CLEARANCE - length
            if trips and rng.random() < DURING_ANOTHER:
                other = trips[rng.integers(len(trips))]
                first, last = other.tick, min(last, other.tick + other.length)
            if last < first:
                continue
            tick = int(rng.integers(first, last, endpoint=True))
            if not busy[tick] and not busy[tick + length]:
                break
        else:
            return one_at_a_time(plan, rng)
        trips.append(Trip(tick, length, is_transient))
        for switching in (tick, tick + length):
            busy[switching - SPACING + 1 : switching + SPACING] = True
    return trips


def _length(typical: int, rng: np.random.Generator) -> int:
    """Chance alone must not shorten an outage into a transient."""
    return max(round(typical * rng.lognormal(0, LENGTH_SPREAD)), min(typical, SPACING))
