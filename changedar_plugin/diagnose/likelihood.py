"""How likely the readings are under each hypothesis of an offer, in bits.

Each hypothesis is fitted together with the grid's common motion, since a large event would bias
any estimate of that made without it. Amounts are integrated out by Laplace's approximation, so a
hypothesis pays for its freedom. Any sensor may also have stepped for a reason of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Integers, zeroed
from ..detect.shape import SIGNIFICANT
from .deaths import Deaths
from .experience import MODEL_ERRORS
from .fitting import Witnesses, fit_amounts
from .hypothesis import LOOSE_STEP, OWN_STEP, Offer
from .observation import Observation
from .prediction import Prediction, bearings_of
from .rest import OFFSET, student
from .situation import Situation

OWN_STEP_RANGE = 7.0  # in nats: every order of size up to a thousand deviations is as likely
OWN_DEATH = 2**-10  # the share of such steps that take a meter to nothing, or bring it back
ROUGH_ERROR, CLOSE_ERROR = 0.15, 0.1
BESIDE_ERROR, BESIDE_SIZE_ERROR = 0.1, 0.3  # of the steps of other causes in the same tick
SHARED = 0.5  # n sensors that answer alike count as n to the power of one less this
LEFTOVER_COMPANY = 2.0  # so many more sensors share what an earlier cause has left over
HOLDING_SENSORS = 4_000  # are enough to hold the common motion in place
TEMPERATURE = 1.2  # no two sensors are quite independent, so every one counts for less


@dataclass(frozen=True)
class Fit:
    """By hypothesis, and for the last five by sensor too."""

    bits: Floats
    unexplained: Floats  # roughly, the bits that a truer hypothesis could yet save
    errors: Floats  # the share of each of the `MODEL_ERRORS`
    steps: Floats
    slack: Floats
    dead: Flags
    fits: Flags
    touched: Flags  # it has some account of the step, if a rough one

    def part(self, rows: slice) -> "Fit":
        return Fit(*(values[rows] for values in vars(self).values()))


class Likelihood:
    """Those of the grid's sensors that are `apart` may have a cause of their own. Each of the
    situation's has the `company` of so many that answer to the grid as it does."""

    def __init__(self, situation: Situation, apart: Flags, company: Floats | float) -> None:
        observation, columns = situation.observation, situation.columns
        errors = np.array(situation.knowledge.experience.errors)
        self._apart, self._errors = apart[columns] & situation.moved, errors / errors.sum()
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
        if observation.leftover is not None:
            # An earlier cause may have left a flow small, but hardly at nothing.
            least = np.fmin(np.abs(observation.as_read), np.abs(observation.after))
            is_zero = observation.turned & (least < OFFSET / 3 * observation.usual)
            leftover = observation.leftover * ~is_zero / (1 + observation.turned)
            self._weight /= 1 + LEFTOVER_COMPANY * leftover[columns]

        # A meter that rests on both sides has nothing to say.
        rests = observation.rest[0].is_low[columns] & observation.rest[1].is_low[columns]
        self._present &= ~(rests & (self._moved < SIGNIFICANT))
        self._turned = observation.turned[columns]
        self._deaths = Deaths(situation, self._present, student(self._moved, 1.0) + self._own_step)

    def _weigh_common_motion(self, observation: Observation, columns: Integers) -> None:
        """The sensors that are left out still hold it in place."""
        step, weight = observation.after - observation.before, zeroed(1 / observation.noise)
        trust = weight * np.isfinite(step) / np.sqrt(1 + (observation.residual / 3) ** 2)
        trust[columns], some = 0, slice(0, None, max(len(step) // HOLDING_SENSORS, 1))
        trusted = observation.patterns[some] * trust[some, None]
        precision = trusted.T @ trusted + np.eye(trusted.shape[1])
        mean = np.linalg.solve(precision, zeroed(step[some] * trust[some]) @ trusted)
        patterns = observation.patterns[columns] * weight[columns, None]
        self._step = zeroed(step[columns] / observation.noise[columns] - patterns @ mean)
        self._first_guess = self._step - observation.residual[columns]
        free = patterns @ np.linalg.inv(np.linalg.cholesky(precision)).T
        directions, sizes, _ = np.linalg.svd(free, full_matrices=False)
        self._patterns = (directions * sizes)[:, sizes > 1]

    def fit(
        self, offers: Sequence[Offer], beside: Floats | None = None, roughly: bool = False
    ) -> list[Fit]:
        """`beside` has the steps of other causes in the same tick. `roughly` is enough to tell
        which hypotheses are worth a closer look."""
        prediction = Prediction(offers, len(self._step))
        stacked, shapes = prediction.stacked, prediction.shapes
        dead, dead_bits = self._deaths.of(prediction)
        present, loose = self._present & ~dead, stacked(lambda offer: offer.loose, bool)
        is_switching = stacked(lambda offer: offer.hypotheses[0].is_switching, bool, 1)
        chance, own_step = np.empty((2, *prediction.shape))
        for offer, rows in zip(offers, prediction.rows, strict=True):
            chance[rows], own_step[rows] = self._own_steps(offer)
        stated = stacked(lambda offer: offer.error or np.nan, columns=1)
        errors = np.where(np.isnan(stated), [ROUGH_ERROR] if roughly else MODEL_ERRORS, stated)
        step, patterns, variance = self._step, self._patterns, np.zeros(len(self._step))
        if beside is not None:
            step, variance = step - beside, (BESIDE_ERROR * beside) ** 2
            patterns = np.column_stack([patterns, BESIDE_SIZE_ERROR * beside])
        readings = step, step - self._first_guess, self._moved, variance, patterns.T.copy()
        counted = present * self._weight
        # Else the common motion would be bent to fit, by luck, what a hypothesis cannot foretell.
        witnesses = Witnesses(*readings, counted, counted * ~loose, chance, own_step)
        error_bits = np.zeros(1) if roughly else np.log2(self._errors)
        fitted = fit_amounts(shapes, witnesses, errors, error_bits, roughly)

        total = np.logaddexp2.reduce(fitted.bits, axis=1)
        shares, slack = np.exp2(fitted.bits - total[:, None]), np.sqrt(fitted.variance - 1)
        total += dead_bits @ self._weight + fitted.amounts_bits
        fits = (fitted.density > OWN_STEP * self._own_step) & present
        is_near = np.abs(fitted.misfit) < np.minimum(3 * slack + 3, self._moved / 2)
        is_allowed = loose & ~(self._turned & is_switching)
        touched = np.where(dead, self._turned, (is_near & ~self._turned) | is_allowed)
        moved = np.flatnonzero(self._present & (self._moved > SIGNIFICANT / 2) & ~self._apart)
        misfit = fitted.misfit[:, moved] * ~dead[:, moved] / (2 + CLOSE_ERROR * self._moved[moved])
        unexplained = np.log2(np.maximum(misfit**2, 1)) @ self._weight[moved]
        fit = Fit(total, unexplained, shares, fitted.steps, slack, dead, fits, touched)
        return [fit.part(rows) for rows in prediction.rows]

    def _own_steps(self, offer: Offer) -> tuple[Floats, Floats]:
        """Each sensor's chance of a step of its own, and that times the density of its step."""
        # A meter that the model contradicts may be misplaced, and on the very branch that switched.
        misplaced, one = LOOSE_STEP * bearings_of(offer).mismatch ** 2, offer.hypotheses[0]
        own = OWN_STEP * np.where(self._turned & one.is_switching, OWN_DEATH, 1)
        chance = np.maximum(np.where(offer.loose | self._apart, LOOSE_STEP, own), misplaced)
        density = chance * self._own_step
        if one.is_switching:
            density += (
                misplaced * np.exp2(self._deaths.bits[int(not offer.backwards)]) * self._turned
            )
        # Beside a failing sensor, a large step of another is a coincidence and no error of a model.
        if one.outcome == "sensor_fault":
            density /= 1 + ~self._apart * (self._moved / (2 * SIGNIFICANT)) ** 2
        return chance, density

    def products(self, shapes: Floats, beside: Floats | None) -> tuple[Floats, Floats]:
        """Of these steps with each other, and with the one that was read: a plain stand-in for
        the likelihood, in which no sensor counts for much and the common motion for nothing."""
        target = self._step if beside is None else self._step - beside
        root = np.sqrt(
            self._weight * (self._present & ~self._turned) / (1 + (self._moved / 5) ** 2)
        )
        limit = 3 * (np.abs(self._step) + self._moved) + 10
        rows = np.vstack([np.clip(shapes, -limit, limit), target]) * root
        patterns = self._patterns * root[:, None]
        normal = np.linalg.cholesky(patterns.T @ patterns + np.eye(patterns.shape[1]))
        common = np.linalg.solve(normal, patterns.T @ rows.T)
        products = rows @ rows.T - common.T @ common
        return products[:-1, :-1], products[-1, :-1]
