"""None of the others: the sensors stepped, each in its own way."""

from collections.abc import Iterator

from ..hypothesis import Hypothesis, Offer
from ..similarity import stands_alone
from ..situation import Situation

ALONE_BITS = 12.0  # how rarely the grid moves some sensors far, and none that move with them


def offers(situation: Situation) -> Iterator[Offer]:
    yield Offer([Hypothesis("change", "unknown", prior(situation))], loose=situation.moved)


def prior(situation: Situation) -> float:
    bits = situation.prior("unknown", len(situation.sensor_map.sensors) / 4)
    return bits - ALONE_BITS * stands_alone(situation)
