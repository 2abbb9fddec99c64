"""The meters that a hypothesis leaves with next to nothing.

Such a level owes little to the model, and is judged as it is rather than as a step.
"""

import math

import numpy as np

from ..arrays import Flags, Floats
from .hypothesis import LOOSE_STEP, OWN_STEP
from .prediction import Prediction, bearings_of
from .rest import LOW_FLOW, student
from .situation import Situation

WRONG_STATE_BITS = 7.0  # a breaker's contact that does not follow it
SILENCE_BITS = 10.0  # how much likelier a station is to fall silent when it loses its supply
OPEN_AT_ONE_END = 1 / 16  # of a line's outages, and as a rule at an open point; it still charges
EMPTIED = 0.2  # of its earlier flow


class Deaths:
    """Arrays with two rows are for before and after. `living` is the density of each sensor's
    step if it has nothing to do with the hypothesis."""

    def __init__(self, situation: Situation, present: Flags, living: Floats) -> None:
        observation, columns, noise = situation.observation, situation.columns, situation.noise
        self._present, self._living, rests = present, living, observation.rest
        silent = observation.fell_silent[columns]
        # On the graph alone, a voltage that stays is the one sure sign that its bus is lit.
        self._misplaced = OWN_STEP ** np.where(
            situation.is_voltage & (not situation.knowledge.model), 4, 2
        )
        self._low = np.array([rest.is_low[columns] for rest in rests])
        self._can_die = (present & ~self._low.all(axis=0)) | silent
        sides = np.abs([observation.before[columns], observation.after[columns]])
        self._levels = np.nan_to_num(sides / noise)
        self._stillness = np.exp2([rest.stillness[columns] for rest in rests])
        bits = np.nan_to_num([rest.density[columns] + np.log2(noise) for rest in rests])
        states = math.log2(0.375) - WRONG_STATE_BITS * ~self._low
        company = (situation.site[:, None] == situation.site[silent]).sum(axis=1)
        silence = np.outer([0, SILENCE_BITS], 1 / np.maximum(company, 1))
        self.bits: Floats = np.where(silent, silence, np.where(situation.is_breaker, states, bits))

    def of(self, prediction: Prediction) -> tuple[Flags, Floats]:
        """Hypotheses × sensors: which they are, and the bits of their levels."""
        stacked, shapes = prediction.stacked, prediction.shapes
        certain = stacked(lambda offer: offer.dead, bool)
        # A branch may also be left leading nowhere.
        emptied = stacked(lambda offer: offer.hypotheses[0].outcome != "change", bool, 1)
        emptied = emptied & np.where(shapes.sign[:, None] < 0, *self._low) & (shapes.doubt > 0)
        places = np.nonzero((certain | emptied) & self._can_die)
        size, along, across = (
            a[places] for a in (shapes.size, shapes.along[:, 0], shapes.across[:, 0])
        )
        size_after = np.hypot(size + along, across)
        dies, dead = certain[places] | (size_after < EMPTIED * size), np.zeros(certain.shape, bool)
        dead[places] = dies
        if not dies.any():
            return dead, np.zeros(dead.shape)
        case, meter = places = places[0][dies], places[1][dies]
        size, size_after, sides = size[dies], size_after[dies], ((shapes.sign[case] > 0) * 1, meter)
        bits, level, still = self.bits[sides], self._levels[sides], self._stillness[sides]

        def near(expected: Floats) -> Floats:
            return np.asarray(
                student(level - expected, 0.3 * expected + 0.003 * size + 1e-9) * still
            )

        residue = stacked(lambda offer: bearings_of(offer).residue)[places]
        cause = stacked(lambda offer: offer.hypotheses[0].cause, object, 1)[case, 0]
        at_one_end = np.where(cause == "open_point", 1, OPEN_AT_ONE_END)
        own = np.exp2(bits) + near(residue) * (residue > 0) * at_one_end
        # A generator's signature is only linear, and leaves some of what should be none.
        left = 0.3 * ((size_after < LOW_FLOW * size) | (cause == "generator")) * np.exp2(bits)
        left += 0.5 * near(size_after) + 0.2 * student(level, EMPTIED * size + 1)
        modelled = np.log2(np.where(certain[places], own, left) + 1e-300)
        bits = np.where(shapes.doubt[places] > 0, modelled, bits)
        # A meter that lives on may be on another branch than the map says.
        misplaced = np.maximum(self._misplaced[meter], LOOSE_STEP * shapes.mismatch[places] ** 2)
        wrong, spelled = np.log2(misplaced * self._living[meter]), np.zeros(prediction.shape)
        spelled[places] = np.where(self._present[meter], np.logaddexp2(bits, wrong), bits)
        return dead, spelled
