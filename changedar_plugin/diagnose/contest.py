"""One contest among all causes: each hypothesis gets its share of the probability."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Flags, Floats
from ..detect.evidence import SIGNIFICANT
from .causes import CAUSES, WITHOUT_THE_MODEL, Offers, unknown
from .causes.sensor import VOLTAGE_GAIN_ERROR
from .experience import TOLD_TIMES
from .hypothesis import Hypothesis, Offer
from .likelihood import Fit, Likelihood
from .similarity import stands_alone
from .situation import Situation
from .verdict import Entry, Verdict

FEW, MOST_FINALISTS = 4, 32  # of one offer
MARGIN, CONVINCING = 15.0, 40.0  # bits
ACCOUNTED = 0.9  # of the sensors that moved


def decide(situation: Situation, apart: Flags) -> Verdict:
    """`apart` marks the sensors that may have a cause of their own."""
    observation, habits = situation.observation, situation.knowledge.experience.habits
    # Most steps are habits, and one that fits needs no power flow.
    if habits and not observation.turned[situation.columns].any():
        verdict = _contest(situation, apart, WITHOUT_THE_MODEL, np.ones(len(situation.columns)))
        habit, moved = habits.get(verdict.hypothesis.habit), np.abs(situation.step) > SIGNIFICANT
        moved &= ~apart[situation.columns]
        fits = np.abs(situation.step - verdict.steps) < 2.5 * verdict.slack + 3
        if habit and habit.times > TOLD_TIMES and fits[moved].sum() > ACCOUNTED * moved.sum():
            return verdict
    view = situation.view
    return _contest(
        situation, apart, CAUSES, view.company if view else np.ones(len(situation.columns))
    )


def _contest(
    situation: Situation, apart: Flags, causes: Iterable[Offers], company: Floats
) -> Verdict:
    likelihood = Likelihood(situation, apart[situation.columns] & situation.moved, company)
    offers = _finalists(likelihood, [offer for cause in causes for offer in cause(situation)])
    fits = [likelihood.fit(offer) for offer in offers]
    hypotheses = [one for offer in offers for one in offer.hypotheses]
    places = [
        (offer, fit, row)
        for offer, fit in zip(offers, fits, strict=True)
        for row in range(len(fit.bits))
    ]
    savings = np.concatenate([fit.bits for fit in fits]) - fits[0].bits[0]
    bits = np.nan_to_num(savings, nan=-np.inf) + [one.prior for one in hypotheses]

    bits += _for_passing_over(situation, hypotheses, fits, savings)
    shares = np.exp2(bits - np.logaddexp2.reduce(bits))
    order = np.argsort(-np.round(bits, 6), kind="stable").tolist()
    return Verdict(
        situation,
        [Entry(hypotheses[n], float(shares[n]), float(savings[n]), *places[n]) for n in order],
    )


def _for_passing_over(
    situation: Situation, hypotheses: list[Hypothesis], fits: list[Fit], savings: Floats
) -> Floats:
    """A hypothesis with no account of the very step in question needs a second cause for it;
    unless it explains so much else that the fault is rather the model's, or the map's."""
    first, observation = situation.focus[0], situation.observation
    column, size = situation.columns[first], abs(situation.step[first])
    passed_over = ~np.concatenate([fit.touched[:, first] for fit in fits])
    is_turned, is_later = observation.turned[column], observation.explained is not None
    is_nothing = np.array([one.outcome == "nothing" for one in hypotheses])
    bits = np.zeros(len(hypotheses))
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


def _finalists(likelihood: Likelihood, offers: list[Offer]) -> list[Offer]:
    """Without the hypotheses that a rough fit leaves far behind."""
    rough = {
        number: likelihood.fit(offer, roughly=True).bits + [one.prior for one in offer.hypotheses]
        for number, offer in enumerate(offers)
        if len(offer.hypotheses) > FEW
    }
    best, kept = max((np.nanmax(bits) for bits in rough.values()), default=0), []
    for number, offer in enumerate(offers):
        if (bits := rough.get(number)) is None:
            kept.append(offer)
        elif np.nanmax(bits) > best - 3 * MARGIN:
            count = np.clip(np.count_nonzero(bits > best - MARGIN), FEW, MOST_FINALISTS)
            kept.append(offer.only(np.argsort(-np.round(bits, 6), kind="stable")[:count]))
    return kept
