"""How likely the readings are under each hypothesis of an offer, in bits.

Each hypothesis is fitted together with the grid's common motion, since a large event would bias
any estimate of that made without it. Amounts are integrated out by Laplace's approximation, so a
hypothesis pays for its freedom. Any sensor may also have stepped for a reason of its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.evidence import SIGNIFICANT
from .experience import MODEL_ERRORS
from .hypothesis import Offer
from .observation import Observation
from .prediction import Prediction
from .rest import LOW_FLOW, student
from .situation import Situation

OWN_STEP, LOOSE_STEP = 2**-7, 0.25  # a sensor's chance of one, and that of a `loose` sensor
OWN_STEP_RANGE = 7.0  # in nats: every order of size up to a thousand deviations is as likely
WRONG_STATE_BITS = 7.0  # a breaker's contact that does not follow it
SILENCE_BITS = 10.0  # how much likelier a station is to fall silent when it loses its supply
ROUNDS, ROUGH_ROUNDS, ROUGH_ERROR = 5, 2, 0.15
EMPTIED = 0.2  # of its earlier flow
SHARED = 0.5  # n sensors that answer alike count as n to the power of one less this
TEMPERATURE = 1.2  # no two sensors are quite independent, so every one counts for less


@dataclass(frozen=True)
class Fit:
    """By hypothesis, and for the last five by sensor too."""

    bits: Floats
    errors: Floats  # the share of each of the `MODEL_ERRORS`
    steps: Floats
    slack: Floats
    dead: Flags
    fits: Flags
    touched: Flags  # it has some account of the step, if a rough one


class Likelihood:
    """Sensors that are `apart` may have a cause of their own. Each has the `company` of so many
    that answer to the grid as it does."""

    def __init__(self, situation: Situation, apart: Flags, company: Floats) -> None:
        observation, columns, site = situation.observation, situation.columns, situation.site
        errors, is_breaker = np.array(situation.knowledge.experience.errors), situation.is_breaker
        self._apart, self._errors = apart, errors / errors.sum()
        noise = observation.noise[columns]
        self._present = np.isfinite(noise)
        self._weigh_common_motion(observation, columns)
        residual = observation.residual[columns]
        self._own_step = 1 / (2 * OWN_STEP_RANGE * np.hypot(residual, 3))
        self._moved = np.abs(residual)

        # Sensors that answer alike share the model's error, and where that outweighs their noise
        # they are one witness and not many.
        modelled = 1 - 1 / (1 + (MODEL_ERRORS[1] * residual) ** 2)
        modelled *= ~observation.turned[columns]
        self._weight = 1 / (1 + (company - 1) * modelled) ** SHARED / TEMPERATURE

        silent = observation.fell_silent[columns]
        company = (site[:, None] == site[silent]).sum(axis=1)
        low = [rest.is_low[columns] for rest in observation.rest]
        # A meter that rests on both sides has nothing to say.
        self._present &= ~(low[0] & low[1] & (self._moved < SIGNIFICANT))
        self._can_die = (self._present & ~(low[0] & low[1])) | silent
        self._levels = [
            np.nan_to_num(np.abs(side[columns]) / noise)
            for side in (observation.before, observation.after)
        ]
        self._stillness = [np.exp2(rest.stillness[columns]) for rest in observation.rest]
        self._is_step = not observation.is_assumed.any()
        self._dead, self._turned = [], observation.turned[columns]
        for side, rest in enumerate(observation.rest):
            bits = np.nan_to_num(rest.density[columns] + np.log2(noise))
            bits = np.where(
                is_breaker, np.where(low[side], 0, -WRONG_STATE_BITS) + math.log2(0.375), bits
            )
            self._dead.append(np.where(silent, side * SILENCE_BITS / np.maximum(company, 1), bits))

    def _weigh_common_motion(self, observation: Observation, columns: Integers) -> None:
        """The sensors that are left out still hold it in place."""
        step = (observation.after - observation.before) / observation.noise
        patterns = np.nan_to_num(observation.patterns / observation.noise[:, None])
        others = np.isfinite(step)
        others[columns] = False
        trusted = patterns[others].T / (1 + (observation.residual[others] / 3) ** 2)
        precision = trusted @ patterns[others] + np.eye(patterns.shape[1])
        mean = np.linalg.solve(precision, trusted @ step[others])
        self._step = np.nan_to_num(step[columns] - patterns[columns] @ mean)
        self._first_guess = self._step - observation.residual[columns]
        free = patterns[columns] @ np.linalg.inv(np.linalg.cholesky(precision)).T
        directions, sizes, _ = np.linalg.svd(free, full_matrices=False)
        self._patterns = (directions * sizes)[:, sizes > 1]
        self._pairs = (self._patterns[:, :, None] * self._patterns[:, None]).reshape(len(free), -1)

    def fit(self, offer: Offer, roughly: bool = False) -> Fit:
        """`roughly` is enough to tell which hypotheses are worth a closer look."""
        shape = (len(offer.hypotheses), len(self._step))
        rounds = ROUGH_ROUNDS if roughly else ROUNDS
        prediction = Prediction(offer, shape)
        dead, dead_bits = self._deaths(offer, prediction.size_after)
        dead = np.broadcast_to(dead & self._can_die, shape)
        present = self._present & ~dead
        counted = present * self._weight
        chance = np.where(offer.loose | self._apart, LOOSE_STEP, OWN_STEP)
        if offer.bearings is not None:  # a meter that the model contradicts may be misplaced
            chance = np.maximum(chance, LOOSE_STEP * offer.bearings.mismatch**2)
        own_step, free = chance * self._own_step, len(prediction.freedoms)
        is_switching = offer.hypotheses[0].is_switching
        if offer.bearings is not None and is_switching:
            # If so, it may be on the very branch that switched.
            misplaced = LOOSE_STEP * offer.bearings.mismatch**2 * self._turned
            own_step = own_step + misplaced * np.exp2(self._dead[not offer.backwards])
        levels, weights = np.array(MODEL_ERRORS), self._errors
        if roughly or offer.error is not None:
            levels, weights = np.array([offer.error or ROUGH_ERROR]), np.ones(1)
        error = np.full((shape[0], 1), levels[len(levels) // 2])
        amounts = np.zeros((shape[0], free + self._patterns.shape[1]))
        step = np.broadcast_to(self._step - self._first_guess, shape)  # less the common motion

        def inliers() -> Floats:
            """For each of the `levels`, each hypothesis and each sensor."""
            variance = prediction.variance + levels[:, None, None] ** 2 * prediction.reach
            return np.asarray(prediction.density(step, variance) * (1 - chance))

        for attempt in range(rounds):
            if attempt == ROUNDS - 2 and len(levels) > 1:
                error = levels[
                    (np.log2(inliers() + own_step) * counted).sum(axis=2).argmax(axis=0), None
                ]
            misfit = step - prediction.steps
            variance = prediction.variance + error**2 * prediction.reach
            if not attempt:  # a sensor that the freedoms could move far must not pin them
                variance += prediction.room / 100
            if attempt < ROUGH_ROUNDS:  # the misfit still holds what they will explain
                weight = counted / (
                    variance + (misfit / (3 if attempt else 8)) ** 2 + (error * self._moved) ** 2
                )
            else:
                inlier = student(misfit, np.sqrt(variance))
                weight = (
                    counted * 5 / (4 * variance + misfit**2) * inlier / (inlier + own_step / 16)
                )
            normal, amounts = self._improved(amounts, prediction, weight)
            step = self._step - amounts[:, free:] @ self._patterns.T
            prediction.move(amounts[:, :free])

        densities = inliers()
        bits = (np.log2(densities + own_step) * counted).sum(axis=2) + np.log2(weights)[:, None]
        total = np.logaddexp2.reduce(bits, axis=0)
        shares, best = np.exp2(bits - total).T, bits.argmax(axis=0)
        total += (dead_bits * dead * self._weight).sum(axis=1)
        total += np.log2(student(amounts, 1.0) * math.sqrt(2 * math.pi)).sum(axis=1)
        total -= np.linalg.slogdet(normal)[1] / (2 * math.log(2))
        slack = np.sqrt(prediction.variance + levels[best, None] ** 2 * prediction.reach - 1)
        fits = densities[best, np.arange(shape[0])] > OWN_STEP * self._own_step
        is_near = np.abs(step - prediction.steps) < np.minimum(3 * slack + 3, self._moved / 2)
        is_allowed = offer.loose & ~(self._turned & is_switching)
        touched = np.where(dead, self._turned, (is_near & ~self._turned) | is_allowed)
        return Fit(total, shares, prediction.steps, slack, dead, fits & present, touched)

    def _improved(
        self, amounts: Floats, prediction: Prediction, weight: Floats
    ) -> tuple[Floats, Floats]:
        """One round of weighted least squares: its normal matrices, and the new amounts."""
        slopes, patterns = prediction.slopes().transpose(1, 0, 2), self._patterns
        cases, free, common = len(amounts), slopes.shape[1], patterns.shape[1]
        weighted = slopes * weight[:, None]
        normal = np.empty((cases, free + common, free + common))
        normal[:, :free, :free] = weighted @ slopes.transpose(0, 2, 1)
        normal[:, :free, free:] = weighted @ patterns
        normal[:, free:, :free] = normal[:, :free, free:].transpose(0, 2, 1)
        normal[:, free:, free:] = (weight @ self._pairs).reshape(cases, common, common)
        np.einsum("cii->ci", normal)[:] += 5 / (4 + amounts**2)
        target = self._step - prediction.steps + (amounts[:, None, :free] @ slopes)[:, 0]
        right = np.hstack([(weighted @ target[..., None])[..., 0], (weight * target) @ patterns])
        return normal, np.linalg.solve(normal, right[..., None])[..., 0]

    def _deaths(self, offer: Offer, size_after: Floats) -> tuple[Flags, Floats]:
        """The meters that are left with next to nothing, and the bits of their levels. Such a
        level owes little to the model, and is judged as it is rather than as a step."""
        side, bearings = int(not offer.backwards), offer.bearings
        dead, bits, misplaced = np.asarray(offer.dead), self._dead[side], np.asarray(OWN_STEP**2)
        if bearings is not None:
            level, size, still = self._levels[side], np.abs(bearings.phasor), self._stillness[side]

            def near(expected: Floats) -> Floats:
                return student(level - expected, 0.3 * expected + 0.003 * size + 1e-9) * still

            # A line may be open at its far end only, and a branch may be left leading nowhere.
            own = np.exp2(bits) + near(bearings.residue) * (bearings.residue > 0) / 4
            emptied = (size_after < EMPTIED * size) & (bearings.doubt > 0) & ~dead & self._is_step
            # A generator's signature is only linear, and leaves some of what should be none.
            is_nil = (size_after < LOW_FLOW * size) | (offer.hypotheses[0].cause == "generator")
            left = 0.3 * is_nil * np.exp2(bits) + 0.5 * near(size_after)
            left += 0.2 * student(level, EMPTIED * size + 1)
            bits = np.where(bearings.doubt > 0, np.log2(np.where(dead, own, left) + 1e-300), bits)
            dead = dead | (emptied & (offer.hypotheses[0].outcome != "change"))
            misplaced = np.maximum(misplaced, LOOSE_STEP * bearings.mismatch**2)
        # A meter that lives on may be on another branch than the map says.
        wrong = np.log2(misplaced * (student(self._moved, 1.0) + self._own_step))
        return dead, np.where(self._present, np.logaddexp2(bits, wrong), bits)
