"""One sensor drops to zero, or takes on a wrong gain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Flags
from ..hypothesis import Hypothesis, Offer
from ..similarity import is_large
from ..situation import Situation

MOST_SENSORS = 4
ZERO_BITS, GAIN_BITS = -2.0, -1.0  # their shares of all faults
VOLTAGE_GAIN_ERROR, GAIN_ERROR = 0.05, 0.4


def offers(situation: Situation) -> Iterator[Offer]:
    groups = np.eye(len(situation.columns), dtype=bool)[situation.focus[:MOST_SENSORS]]
    prior = situation.prior("sensor", len(situation.sensor_map.sensors))
    yield from faults(situation, groups, Hypothesis("sensor_fault", "sensor", prior))


def faults(situation: Situation, groups: Flags, fault: Hypothesis) -> Iterator[Offer]:
    """Each row of `groups` is some sensors that fail as one."""
    died, turned = situation.turned(backwards=False), situation.turned(backwards=True)
    if len(zeros := groups[(groups & died & np.isfinite(situation.noise)).any(axis=1)]):
        yield Offer(
            [replace(fault, prior=fault.prior + ZERO_BITS, fault="zero")] * len(zeros), dead=zeros
        )
    # A slow poll turns a flow's ramp into steps.
    slow = situation.observation.is_slow[situation.columns] & ~situation.is_voltage
    large = is_large(situation) & ~died & ~turned & ~slow & ~situation.is_position
    if len(gains := groups[(groups & large).any(axis=1)]):
        error = np.where((gains & situation.is_voltage).any(axis=1), VOLTAGE_GAIN_ERROR, GAIN_ERROR)
        freedoms = (gains * situation.before * error[:, None])[:, :, None]
        wrong_gain = replace(fault, prior=fault.prior + GAIN_BITS)
        yield Offer([wrong_gain] * len(gains), freedoms=freedoms, error=0.03)
