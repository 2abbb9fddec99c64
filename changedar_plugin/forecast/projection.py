"""From the past to the steps that follow it."""

from dataclasses import dataclass
from datetime import timedelta, tzinfo

import numpy as np

from ..arrays import Flags, Floats
from ..detect.levels import carried_forward
from .clock import Clock
from .forecaster import BLEND, Forecaster
from .idleness import is_out
from .past import DAY, Past
from .sensitivity import Sensitivity
from .smf import FIRST_DAYS
from .streamcast import UNCHANGED, Roles, StreamCast, WhatIf

LEAST_DAYS = 7  # three to start from, and four to try the methods and the band on


@dataclass(frozen=True)
class Projection:
    """One row for each step after the past, and one column for each sensor."""

    value: Floats
    low: Floats
    high: Floats
    unchanged: Floats  # the value without the what-if
    methods: dict[str, Floats]  # what each would say alone
    record: dict[str, Floats]  # each one's squared errors on this past, by sensor
    floor: Floats  # the least that each sensor can read
    is_out: Flags  # taken to stay so
    sensitivities: dict[int, Sensitivity]  # of a site's loads, by column


def project(
    past: Past,
    span: timedelta,
    zone: tzinfo,
    roles: Roles | None = None,
    what_if: WhatIf = UNCHANGED,
) -> Projection:
    """With `roles` the sensors are one site's, and StreamCast takes part."""
    clock, ahead = Clock(past, zone), -(-span // DAY)
    read = clock.fold(past.levels)
    out = is_out(read)
    days, samples = (np.where(out, np.nan, each) for each in (read, clock.fold(past.samples)))
    stream = StreamCast(days, roles) if roles else None
    forecaster = Forecaster(days[:FIRST_DAYS], ahead, [stream] if stream else [])
    for day, sample in zip(days[FIRST_DAYS:], samples[FIRST_DAYS:], strict=True):
        forecaster.learn(day, sample)

    def unfolded(days: Floats) -> Floats:
        return clock.unfold(days, -(-span // past.steps.interval))

    methods = {name: unfolded(forecaster.forecast(name)) for name in forecaster.record()}
    value = usual = methods[BLEND]
    if stream and what_if != UNCHANGED:
        value = stream.altered(usual, what_if)
    width = unfolded(forecaster.half_width())
    # What has never been below zero is taken to be a magnitude.
    floor = np.where((past.levels < 0).any(axis=0), -np.inf, 0)
    if roles and roles.temperature is not None:
        floor[roles.temperature] = -np.inf
    value, low, high, usual = (
        np.maximum(v, floor) for v in (value, value - width, value + width, usual)
    )
    # Nobody knows when a line will be back, so its band reaches to what it would then carry.
    idle = carried_forward(read[-1])[-1]
    stays_out = carried_forward(np.where(np.isnan(read[-1]), np.nan, out[-1]))[-1] == 1
    value, usual = (np.where(stays_out, idle, each) for each in (value, usual))
    return Projection(
        value,
        np.minimum(low, value),
        np.maximum(high, value),
        usual,
        methods,
        forecaster.record(),
        floor,
        stays_out,
        stream.sensitivities if stream else {},
    )
