"""A fuse blows or a conductor breaks, and what lies behind it loses one or two phases.

The model is balanced and the map names no phases, so this goes by how many of each bus's voltage
meters fell.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..hypothesis import Hypothesis, Offer
from ..situation import Situation
from .supply import Cut, cuts, darkened, with_feeders

PHASES = 3
TWO_PHASES = 0.1  # of such faults
ODD_BUS = 2**-12  # the chance of a count that no loss of phases gives


def offers(situation: Situation) -> Iterator[Offer]:
    gone = situation.turned(backwards=False)
    sites, place = np.unique(situation.site[situation.is_voltage], return_inverse=True)
    meters, fallen = np.bincount(place), np.bincount(place, gone[situation.is_voltage]).astype(int)
    if not gone[situation.focus].any() or not ((fallen > 0) & (fallen < meters)).any():
        return
    chances = np.array(
        [[_chance(*pair, lost) for pair in zip(meters, fallen, strict=True)] for lost in (1, 2)]
    )
    prior = situation.prior("phase", len(situation.knowledge.wiring.branch))
    first = sites[(fallen > 0) & (fallen < meters)][:1]
    own = Cut(situation.sensor_map.keys(first.tolist())[0], first, -3.0)
    hypotheses, dead = [], []
    for cut in [*cuts(situation, gone), own]:
        bits = np.log2(chances[:, np.isin(sites, cut.buses)]).sum(axis=1)
        pattern = float(np.logaddexp2.reduce(bits + np.log2([1 - TWO_PHASES, TWO_PHASES])))
        dark = situation.sensor_map.keys(cut.buses.tolist())
        claimed, feeders = with_feeders(situation, darkened(situation, cut.buses) & gone, gone)
        hypotheses.append(
            Hypothesis(
                "outage", "phase", prior + cut.bits + pattern + feeders, (cut.element,), dark
            )
        )
        dead.append(claimed)
    yield Offer(hypotheses, dead=np.array(dead), loose=situation.moved & ~situation.is_position)


def _chance(meters: int, fallen: int, lost: int) -> float:
    """That just these fall, of a bus's meters on different phases."""
    if meters > PHASES or fallen > lost:
        return 1.0 if meters > PHASES and fallen else ODD_BUS
    return max(math.comb(PHASES - meters, lost - fallen) / math.comb(PHASES, lost), ODD_BUS)
