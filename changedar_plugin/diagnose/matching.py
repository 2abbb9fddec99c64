"""How many bits an explanation needs to describe an observed step. Fewer is likelier.

Everything is in standard deviations of each sensor's noise. Costs are code lengths under a
heavy-tailed error, so that one odd sensor cannot overturn the rest.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Integers

DEGREES_OF_FREEDOM = 4.0
# How good the model is cannot be known, so these are all tried: its relative error in each
# sensor's step, and in the flow that was cut.
MODEL_ERRORS = ((0.12, 0.25), (0.02, 0.25), (0.02, 0.04), (0.4, 0.25))
FINALISTS = 16
STRONGEST_SENSORS, SENSORS_PER_SHAPE = 150, 8
FREE_STEP_BITS = 5.0  # which sensor, which way and of what order, before the digits of its size


@dataclass(frozen=True)
class Observation:
    step: Floats  # with the common motion still in; NaN where a sensor has nothing to say
    patterns: Floats  # sensors × patterns
    residual: Floats  # the step less a first estimate of the common motion


@dataclass(frozen=True)
class Shapes:
    """What each explanation predicts: `step`, plus normal amounts of the columns of `freedom`."""

    step: Floats  # explanations × sensors
    freedom: Floats  # explanations × sensors × 2
    exact: Flags  # explanations × sensors: predictions that owe nothing to the model, as zero does


@dataclass(frozen=True)
class Match:
    saving: Floats  # bits saved against "nothing happened", for each explanation
    fitted: Floats  # explanations × sensors
    free_saving: float  # the same for giving every changed sensor a step of its own


def match(observation: Observation, shapes: Shapes) -> Match:
    present = np.isfinite(observation.step)
    size = np.abs(observation.residual) * present
    expected = np.abs(shapes.step + shapes.freedom.sum(axis=2) / 4) * present
    chosen = np.zeros(len(size), dtype=bool)
    chosen[_largest(size, STRONGEST_SENSORS)] = True
    for row in expected:
        chosen[_largest(row, SENSORS_PER_SHAPE)] = True
    fit = _Fit(observation, chosen & present, present & ~chosen)

    costs, amounts = fit.cost(shapes, np.arange(len(shapes.step)), *MODEL_ERRORS[0])
    finalists = np.argsort(costs, kind="stable")[:FINALISTS]
    for errors in MODEL_ERRORS[1:]:
        other_costs, other_amounts = fit.cost(shapes, finalists, *errors)
        better = other_costs < costs[finalists]
        amounts[finalists[better]] = other_amounts[better]
        costs[finalists] = -np.logaddexp2(-costs[finalists], -other_costs)
    nothing, own_steps = fit.without_a_model()
    fitted = shapes.step + np.einsum("esf,ef->es", shapes.freedom, amounts)
    return Match(nothing - costs - math.log2(len(MODEL_ERRORS)), fitted, nothing - own_steps)


def _largest(values: Floats, count: int) -> Integers:
    """Their places; of equal ones the first. Only those that can qualify are sorted."""
    bar = np.partition(-values, min(count, len(values)) - 1)[min(count, len(values)) - 1]
    places = np.flatnonzero(~(-values > bar))
    return places[np.argsort(-values[places], kind="stable")[:count]]


def _loss(squares: Floats) -> Floats:
    return np.asarray((DEGREES_OF_FREEDOM + 1) / 2 * np.log2(1 + squares / DEGREES_OF_FREEDOM))


class _Fit:
    """Fits each explanation together with the common motion, of which a large event would bias
    any estimate made without it."""

    def __init__(self, observation: Observation, chosen: Flags, others: Flags) -> None:
        # The sensors left out still hold the common motion in place.
        rest = observation.patterns[others]
        trusted = rest.T / (1 + (observation.residual[others] / 3) ** 2)
        precision = trusted @ rest + np.eye(rest.shape[1])
        mean = np.linalg.solve(precision, trusted @ observation.step[others])
        patterns = observation.patterns[chosen]
        self._chosen, self._raw, self._common = chosen, observation.step[chosen], patterns @ mean
        self._residual = observation.residual[chosen]
        self._own_step = FREE_STEP_BITS + np.log2(1 + np.abs(self._residual))
        self._patterns = patterns @ np.linalg.inv(np.linalg.cholesky(precision)).T

    def without_a_model(self) -> tuple[float, float]:
        """The cost if nothing happened, and if sensors may take steps of their own."""
        amounts = np.linalg.lstsq(self._patterns, self._raw - self._common - self._residual)[0]
        motion, size = _loss(amounts**2).sum(), np.abs(self._residual)
        nothing = _loss(size**2)
        own_steps = np.minimum(nothing, self._own_step)
        return float(nothing.sum() + motion), float(own_steps.sum() + motion)

    def cost(
        self, shapes: Shapes, which: Integers, error: float, flow_error: float
    ) -> tuple[Floats, Floats]:
        step, loose = shapes.step[which][:, self._chosen], ~shapes.exact[which][:, self._chosen]
        freedom = shapes.freedom[which][:, self._chosen] * flow_error
        basis = np.concatenate([freedom, self._patterns * loose[..., None]], axis=2)
        target = self._raw - step - self._common * loose
        misfit = np.minimum(np.abs(target), np.abs(self._residual - step))
        variance = 1 + (error * step * loose) ** 2
        for attempt in range(5):
            # At first the misfit still holds what the freedom will explain, so it counts less.
            slack = variance + (misfit / (2 if attempt else 10)) ** 2
            weighted = (basis / slack[..., None]).transpose(0, 2, 1)
            normal = weighted @ basis + np.eye(basis.shape[2])
            amounts = np.linalg.solve(normal, weighted @ target[..., None])
            misfit = target - (basis @ amounts)[..., 0]
            predicted = step + (freedom @ amounts[:, :2])[..., 0]
            variance = 1 + (error * predicted * loose) ** 2
        data = _loss(misfit**2 / variance) + np.log2(variance) / 2
        # A step that this explanation says little about may have a cause of its own.
        apart = np.abs(predicted) < np.abs(self._residual) / 2
        data = np.minimum(data, np.where(apart, self._own_step + 1, np.inf)).sum(axis=1)
        precision = np.linalg.slogdet(normal[:, :2, :2])[1] / (2 * math.log(2))
        prior = _loss(amounts[..., 0] ** 2).sum(axis=1)
        return data + precision + prior, amounts[:, :2, 0] * flow_error
