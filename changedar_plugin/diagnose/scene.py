"""One step at one operating point: rank the switchings that could explain it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.evidence import SIGNIFICANT, common_amounts
from ..physics.powerflow import PowerFlow
from ..physics.signatures import Signature, Signatures
from .candidates import Nearby, Neighbourhood
from .matching import MODEL_ERRORS, Observation, Shapes, match

Shape = tuple[Floats, Floats, Flags]
TOGETHER_BITS = 5.0  # how much rarer a whole corridor or busbar is than a single branch
MOST_ZERO_BITS = 6.0
SEARCH_ROUNDS = 3
GOOD_FIT = 0.2
CLEAR = 2 * SIGNIFICANT


@dataclass(frozen=True)
class Case:
    """Elements that switch together, and what that would do."""

    elements: tuple[str, ...]
    saving: float  # bits, after paying to name the case
    dark: Integers  # nodes without supply while it is open
    fitted: Floats  # for each meter, as a multiple of its observed step
    misfit: float  # the share of the observed steps that it leaves unexplained
    # False if it fits only with a flow far from the model's, as a switching the other way would.
    as_modelled: bool


@dataclass(frozen=True)
class Ranking:
    cases: list[Case]  # best first
    ordinary_saving: float  # of the best load step, tap step or set of unrelated steps
    ordinary_fit: Floats  # of the best load or tap step, for each meter

    @property
    def lead(self) -> float:
        """The bits by which switching beats every ordinary explanation."""
        savings = [-math.inf, *(case.saving for case in self.cases)]
        return float(np.logaddexp2.reduce(savings)) - self.ordinary_saving


@dataclass(frozen=True)
class Scene:
    """Arrays have one entry for each meter."""

    signatures: Signatures
    observation: Observation
    scale: Floats  # from the model's units to standard deviations
    level: Floats  # the readings at the start, in standard deviations

    def rank(self, focus: Floats, likely: Mapping[tuple[str, ...], float]) -> Ranking:
        """Try the switchings near the meters in `focus`, and those with a prior in `likely`."""
        flow, node = self.signatures.flow, self.signatures.meters.node
        focus = np.abs(focus) * np.isfinite(self.observation.step)
        seeds = np.argsort(-focus, kind="stable")[: np.count_nonzero(focus)]
        if not len(seeds):
            return Ranking([], 0.0, np.zeros(len(focus)))
        died = seeds[(np.abs(self.level + self.observation.step) < np.abs(self.level) / 10)[seeds]]
        neighbourhood = Neighbourhood(flow)
        nearby = neighbourhood.around(
            node[seeds].tolist(), int(node[died[0]]) if len(died) else None
        )
        ordinary = list(self._ordinary_shapes(nearby))
        known = [case for case in likely if flow.closed[self._rows(case)].any()]
        untried, tried = (
            list(dict.fromkeys([*known, *nearby.cases])),
            dict[tuple[str, ...], Signature](),
        )
        for _ in range(SEARCH_ROUNDS):
            tried |= dict(zip(untried, self.signatures.outages(untried), strict=True))
            ranking = self._ranking(tried, ordinary, likely)
            if not ranking.cases or focus.max() < CLEAR:
                break
            # Where meters are few, the culprit may lie beyond the nearest branches: follow the fit.
            # Even a good fit may be that of the culprit's neighbour.
            is_good = ranking.cases[0].misfit < GOOD_FIT
            leaders = [case.elements for case in ranking.cases[: 1 if is_good else 3]]
            ends = flow.circuit.ends[[row for case in leaders for row in self._rows(case)]]
            further = neighbourhood.around(ends.ravel().tolist()).cases
            nearest = further[: len(further) // (4 if is_good else 2)]
            nearest += [case for case in further if len(case) > 1 and not is_good]
            if not (untried := [case for case in dict.fromkeys(nearest) if case not in tried]):
                break
        return ranking

    def given(self, elements: tuple[str, ...]) -> "Scene":
        """What is left to explain once `elements` are taken as open. Raises `DivergedError`."""
        base, observation = self.signatures, self.observation
        step, freedom, dead = self._outage_shape(base.outages([elements])[0])
        flow = PowerFlow(
            base.flow.circuit, base.flow.circuit.switched(base.flow.closed, elements, False)
        )
        voltage = flow.solve(base.flow.power(base.voltage), base.voltage)
        sensor_error, flow_error = MODEL_ERRORS[0]
        doubt = np.hypot(1, sensor_error * step)
        left = np.where(dead, np.nan, observation.step - step) / doubt
        patterns = np.hstack([observation.patterns, flow_error * freedom]) / doubt[:, None]
        residual = np.nan_to_num(left - patterns @ common_amounts(left, patterns, 5))
        return Scene(
            Signatures(flow, base.meters, voltage),
            Observation(left, patterns, residual),
            self.scale / doubt,
            (self.level + step) / doubt,
        )

    def has_witnesses(self, meter: int) -> bool:
        """Whether any change of load that moved this meter so far would also show on others."""
        signatures = self.signatures
        nodes = Neighbourhood(signatures.flow).around([int(signatures.meters.node[meter])]).nodes
        if not len(nodes):
            return False
        responses = np.abs(signatures.load_steps(nodes) * self.scale[:, None])
        own, others = (
            responses[:, meter],
            np.delete(responses, meter, axis=1).max(axis=1, initial=0),
        )
        step = abs(self.observation.residual[meter])
        return bool((others * step >= 2 * SIGNIFICANT * own).all())

    def _rows(self, elements: tuple[str, ...]) -> list[int]:
        rows = self.signatures.flow.circuit.rows
        return [row for element in elements for row in rows.get(element, ())]

    def _ranking(
        self,
        tried: dict[tuple[str, ...], Signature],
        ordinary: list[Shape],
        likely: Mapping[tuple[str, ...], float],
    ) -> Ranking:
        if not tried or not ordinary:
            return Ranking([], 0.0, np.zeros(len(self.scale)))
        shapes = [*map(self._outage_shape, tried.values()), *ordinary]
        result = match(
            self.observation, Shapes(*(np.array(part) for part in zip(*shapes, strict=True)))
        )
        residual = self.observation.residual
        observed = np.where(residual != 0, residual, np.inf)
        shares = result.fitted / observed
        weight = np.clip(np.abs(residual) - SIGNIFICANT, 0, 30)
        weight /= weight.sum() or 1
        # A flow that ends at zero, far within its noise, was cut and did not just happen to cancel.
        end = np.fmax(np.abs(self.level + self.observation.step), 2**-MOST_ZERO_BITS)
        was_flowing = (np.abs(self.level) > CLEAR) & ~self.signatures.meters.is_voltage
        zero_bits = np.maximum(-np.log2(end), 0) * was_flowing * np.isfinite(self.observation.step)
        naming, cases = math.log2(len(self.signatures.flow.circuit.rows)), []
        for number, (name, signature) in enumerate(tried.items()):
            prior = 2 ** -(naming + TOGETHER_BITS * (len(name) > 1)) + likely.get(name, 0)
            saving = float(result.saving[number]) + math.log2(prior)
            fitted = shares[number]
            misfit = float(np.minimum(np.abs(1 - fitted), 1) @ weight)
            saving += float(zero_bits[signature.dead].max(initial=0))
            modelled = float(np.clip(shapes[number][0] / observed, -2, 2) @ weight)
            cases.append(Case(name, saving, signature.dark, fitted, misfit, modelled > 0.5))
        best = len(tried) + int(result.saving[len(tried) :].argmax())
        saving = max(float(result.saving[best]), result.free_saving) - naming
        fit = shares[best] * (result.saving[best] > result.free_saving)
        return Ranking(sorted(cases, key=lambda case: -case.saving), max(saving, 0.0), fit)

    def _outage_shape(self, signature: Signature) -> Shape:
        # A dead sensor falls by what it really read, whatever the model thinks that was.
        step = np.where(signature.dead, -self.level, signature.step * self.scale)
        return step, signature.freedom * self.scale[:, None], signature.dead

    def _ordinary_shapes(self, nearby: Nearby) -> Iterator[Shape]:
        """Steps of load or generation, in proportion to what a node has, and steps of taps."""
        circuit, nothing = self.signatures.flow.circuit, np.zeros(len(self.scale))
        parts = circuit.load, circuit.generation, circuit.other_injection, circuit.shunt
        capacity = np.abs(parts).sum(axis=0)
        capacity = np.maximum(capacity, capacity.mean() / 10)[nearby.nodes]
        responses = list(self.signatures.load_steps(nearby.nodes) * capacity[:, None, None])
        for row in nearby.transformers:
            responses.append(np.outer(self.signatures.tap_step(row), [1, 0]))
        for response in responses:
            yield nothing, response * self.scale[:, None] / MODEL_ERRORS[0][1], nothing > 0
