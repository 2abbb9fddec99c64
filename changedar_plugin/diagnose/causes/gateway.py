"""Several sensors fail as one: those of a station, or all that moved by the same share."""

from collections.abc import Iterator

import numpy as np

from ..hypothesis import Hypothesis, Offer
from ..similarity import alike_group
from ..situation import Situation
from .sensor import faults

STATION = 0.4  # in branches: buses that only switches join
OTHER_GROUP_BITS = -3.0  # for each further station in a group


def offers(situation: Situation) -> Iterator[Offer]:
    first, wiring = situation.focus[0], situation.knowledge.wiring
    analogue = (situation.is_voltage | situation.is_flow) & np.isfinite(situation.noise)
    analogue &= situation.sensor_map.has_site[situation.columns]
    nearby = (
        wiring.distances(situation.site[first, None], np.zeros(1), STATION)[situation.site]
        < STATION
    )
    bus = situation.site == situation.site[first]
    alike = alike_group(situation)
    if situation.turned(backwards=False)[first]:  # a link that fails takes whole stations
        alike = np.isin(situation.site, situation.site[alike]) & analogue
    elif (alike & ~situation.is_voltage).any():  # flows in a row move alike of their own accord
        alike &= nearby
    groups = {
        group.tobytes(): group
        for group in (bus & analogue, nearby & analogue, bus & situation.is_voltage, alike)
        if group.sum() > 1 and group[first]
    }
    prior = situation.prior("gateway", np.count_nonzero(np.bincount(situation.sensor_map.site)))
    for group in groups.values():
        others = len(set(situation.site[group & ~nearby].tolist()))
        fault = Hypothesis("sensor_fault", "gateway", prior + OTHER_GROUP_BITS * others)
        yield from faults(situation, group[None], fault)
