"""One contest among all causes: each hypothesis gets its share of the probability."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..detect.evidence import SIGNIFICANT
from . import coincidence
from .causes import CAUSES, WITHOUT_THE_MODEL, Offers, unknown
from .causes.sensor import VOLTAGE_GAIN_ERROR
from .corroboration import corroboration
from .experience import TOLD_TIMES
from .hypothesis import FEW, Hypothesis
from .likelihood import Likelihood
from .similarity import stands_alone
from .situation import Situation
from .verdict import Entry, Verdict

MOST_FINALISTS, LEAST_SWITCHINGS = 32, 10  # of one offer; a large outage is far from linear
MARGIN, CONVINCING = 15.0, 40.0  # bits
ACCOUNTED = 0.9  # of the sensors that moved
MOST_BESIDE = 2  # routine steps in the same tick


def decide(situation: Situation, apart: Flags) -> Verdict:
    """`apart` marks the sensors that may have a cause of their own."""
    apart = apart[situation.columns] & situation.moved
    if verdict := _as_a_habit(situation, apart):
        return verdict
    likelihood = Likelihood(situation, apart, situation.view.company if situation.view else 1.0)
    entries, beside, steps = [], tuple[Hypothesis, ...](), None
    while True:
        found, hypotheses, shapes = _round(situation, likelihood, CAUSES, beside, steps)
        entries += found
        if len(beside) == MOST_BESIDE or situation.observation.is_assumed.any():
            break
        if not (other := coincidence.companion(likelihood, hypotheses, shapes, steps)):
            break
        if beside and not coincidence.is_known(other[0]):
            break  # enough new steps would explain anything
        beside, steps = (*beside, other[0]), other[1] + (0 if steps is None else steps)
    bits = _bits(situation, entries)
    return _verdict(entries, bits + corroboration(situation, entries, bits))


def _as_a_habit(situation: Situation, apart: Flags) -> Verdict | None:
    """Most steps are habits, and one that fits needs no power flow."""
    habits = situation.knowledge.experience.habits
    if not habits or situation.observation.turned[situation.columns].any():
        return None
    entries = _round(situation, Likelihood(situation, apart, 1.0), WITHOUT_THE_MODEL, (), None)[0]
    verdict = _verdict(entries, _bits(situation, entries))
    habit = habits.get(verdict.hypothesis.habit)
    moved = (np.abs(situation.step) > SIGNIFICANT) & ~apart
    fits = np.abs(situation.step - verdict.steps) < 2.5 * verdict.slack + 3
    is_settled = habit and habit.times > TOLD_TIMES and fits[moved].sum() > ACCOUNTED * moved.sum()
    return verdict if is_settled else None


def _round(
    situation: Situation,
    likelihood: Likelihood,
    causes: Iterable[Offers],
    beside: tuple[Hypothesis, ...],
    steps: Floats | None,
) -> tuple[list[Entry], list[Hypothesis], Floats]:
    """The finalists; and all that were offered, with their steps. A rough fit picks the first."""
    situation = situation if steps is None else situation.less(steps)
    offers = [offer for cause in causes for offer in cause(situation)]
    if beside:  # those have been weighed on their own
        offers = [offer for offer in offers if offer.hypotheses[0].outcome != "nothing"]
    many = [offer for offer in offers if len(offer.hypotheses) > FEW]
    rough = [likelihood.fit([offer], steps, roughly=True)[0] for offer in many]
    chances = [
        fit.bits + [one.prior for one in offer.hypotheses]
        for offer, fit in zip(many, rough, strict=True)
    ]
    best = max(map(np.nanmax, chances), default=0)
    offers = [offer for offer in offers if len(offer.hypotheses) <= FEW]
    for offer, bits in zip(many, chances, strict=True):
        is_switching = offer.hypotheses[0].is_switching
        if np.nanmax(bits) > best - 3 * MARGIN or is_switching:
            least = LEAST_SWITCHINGS if is_switching and not offer.backwards else FEW
            count = np.clip(np.count_nonzero(bits > best - MARGIN), least, MOST_FINALISTS)
            offers.append(offer.only(np.argsort(-np.round(bits, 6), kind="stable")[:count]))
    fits = likelihood.fit(offers, steps)
    entries = [
        Entry(one, 0.0, float(fit.bits[row]), offer, fit, row, situation, beside)
        for offer, fit in zip(offers, fits, strict=True)
        for row, one in enumerate(offer.hypotheses)
    ]
    hypotheses = [one for offer in (*many, *offers) for one in offer.hypotheses]
    return entries, hypotheses, np.nan_to_num(np.vstack([fit.steps for fit in (*rough, *fits)]))


def _bits(situation: Situation, entries: Sequence[Entry]) -> Floats:
    """Against the first entry, which is that nothing happened."""
    savings = np.array([entry.saving for entry in entries]) - entries[0].saving
    bits = np.nan_to_num(savings, nan=-np.inf) + _for_passing_over(situation, entries, savings)
    bits += [coincidence.prior(entry.hypothesis, entry.beside) for entry in entries]
    return np.asarray(bits)


def _verdict(entries: Sequence[Entry], bits: Floats) -> Verdict:
    shares = np.exp2(bits - np.logaddexp2.reduce(bits)).tolist()
    return Verdict(
        [
            replace(entries[n], probability=shares[n], saving=entries[n].saving - entries[0].saving)
            for n in np.argsort(-np.round(bits, 6), kind="stable").tolist()
        ]
    )


def _for_passing_over(situation: Situation, entries: Sequence[Entry], savings: Floats) -> Floats:
    """A hypothesis with no account of the very step in question needs a second cause for it;
    unless it explains so much else that the fault is rather the model's, or the map's."""
    first, observation = situation.focus[0], situation.observation
    column, size = situation.columns[first], abs(situation.step[first])
    passed_over = ~np.array([e.fit.touched[e.row, first] for e in entries])
    is_turned, is_later = observation.turned[column], observation.explained is not None
    is_nothing = np.array([entry.hypothesis.outcome == "nothing" for entry in entries])
    bits = np.zeros(len(entries))
    if is_turned or size > 2 * SIGNIFICANT:
        bits = unknown.prior(situation) * passed_over * np.clip(1 - savings / CONVINCING, 0, 1)
        if _may_be_nothing(situation):
            bits[is_nothing] = 0
    if is_turned and (is_later or not situation.knowledge.model or observation.is_assumed.any()):
        bits[passed_over & ~is_nothing] = -np.inf  # the others will have their turn
    return bits


def _may_be_nothing(situation: Situation) -> bool:
    """Whether the step in question could be noise, or left over from an earlier cause."""
    first, observation = situation.focus[0], situation.observation
    column, size = situation.columns[first], abs(situation.step[first])
    if not size > 2 * SIGNIFICANT:
        return True
    if observation.explained is None or (observation.turned[column] and not situation.view):
        return False
    if situation.belief.last_switching == situation.knowledge.seconds:
        # The model's error leaves much over from a switching, but not a leap of one voltage alone,
        # unless its neighbours have gone dark.
        leaps = situation.is_voltage[first] and size > VOLTAGE_GAIN_ERROR * situation.before[first]
        is_blackout = (observation.turned & situation.sensor_map.is_voltage).any()
        return bool(is_blackout or not (leaps and stands_alone(situation)))
    return bool(observation.explained[column] > 0)
