"""Nothing happened: it is noise, or what the model's error leaves of a cause already found."""

from collections.abc import Iterator

import numpy as np

from ...arrays import zeroed
from ..hypothesis import Hypothesis, Offer
from ..situation import Situation

RESTLESS_BITS, RESTLESS_NOISE = -4.0, 1.5  # some windows are noisier than any that came before
LEFTOVER = 0.3  # of a step that the first cause was found for


def offers(situation: Situation) -> Iterator[Offer]:
    """The first is the yardstick for all other hypotheses."""
    yield Offer([Hypothesis("nothing", "unknown", 0.0)])
    restless = Hypothesis("nothing", "unknown", RESTLESS_BITS)
    yield Offer(
        [restless], slack=RESTLESS_NOISE * np.isin(np.arange(len(situation.step)), situation.focus)
    )
    observation, columns = situation.observation, situation.columns
    if observation.explained is not None:
        slack = zeroed(LEFTOVER * observation.explained[columns] / situation.noise)
        yield Offer([restless], slack=slack * ~observation.turned[columns])
