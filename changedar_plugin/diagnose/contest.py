"""One contest among all causes: each hypothesis gets its share of the probability."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..detect.shape import SIGNIFICANT
from . import coincidence
from .causes import CAUSES, FROM_AFTER, WITHOUT_THE_MODEL, load
from .causes.habit import recurring
from .corroboration import corroboration
from .experience import TOLD_TIMES
from .field import Field
from .likelihood import Likelihood
from .neighbourhood import on_a_cutout
from .situation import Situation
from .standings import CONVINCING, Standings
from .verdict import Entry, Verdict

ROOM = 6.0  # bits that the leader leaves unexplained; with fewer, the long shots have no chance
DOUBT = 1.3  # what tells one suspect from another is divided by this, at least
FEW_BRANCHES = 30  # with so many, a habit is hardly likelier than some outage that is like it
ACCOUNTED = 0.9  # of the sensors that moved
MOST_BESIDE = 2  # routine steps in the same tick
DENIED = -1.5  # bits, by the levels
FAR_BEHIND = 30.0  # bits; so much is more than a closer look gains for a switching
BEHIND = 15.0  # the same against a switching's own meters, or for one of a great many branches
FAINT, MANY_BRANCHES = 1.5 * SIGNIFICANT, 1_000
UNLIKELY = 0.005  # the chance of a switching, below which a step is routine
RIVAL = 20.0  # bits that a capacitor can gain when it is viewed from the side on which it is off


def decide(situation: Situation, apart: Flags) -> Verdict:
    """`apart` marks the sensors that may have a cause of their own."""
    if verdict := _without_the_model(situation, apart):
        return verdict
    if local := on_a_cutout(situation):
        verdict = _on_the_model(local, apart)
        # A switching is rare and reaches far, so the whole grid has the last word on it.
        is_unlikely = verdict.chance("outage") + verdict.chance("restoration") < UNLIKELY
        if is_unlikely and not any(entry.hypothesis.ends for entry in verdict.entries):
            return verdict
    return _on_the_model(situation, apart)


def _on_the_model(situation: Situation, apart: Flags) -> Verdict:
    contest = _Contest(situation, apart)
    # Each further stage costs as much as the first, so it is held only if there is need.
    if contest.is_witnessed:
        standings = contest.standings
        return _verdict(standings.entries, _with_doubt(standings, standings.bits))
    contest.add_companions()
    for field in contest.fields[::-1]:
        if (contest.is_open and not contest.is_plainly_routine) or contest.may_be_a_capacitor:
            contest.widen(field)
    contest.add_companions()
    standings = contest.standings
    further = corroboration(situation, standings)
    is_denied = standings.leader.is_inferred and further[standings.bits.argmax()] < DENIED
    if is_denied and contest.widen(contest.fields[-1]):
        # The return of a branch that nobody saw go can look like its outage.
        standings = contest.standings
        further = corroboration(situation, standings)
    best = standings.entries[leader := int((standings.bits + further).argmax())]
    if best.is_inferred and best.hypothesis.dark and not best.hypothesis.ends:
        stopped = replace(best, hypothesis=load.in_place_of(situation, best.hypothesis))
        standings = Standings(situation, [*standings.entries, stopped])
        further = np.append(further, further[leader])
    return _verdict(standings.entries, _with_doubt(standings, standings.bits + further))


class _Contest:
    """The first field has each cause on its own; the others have them beside routine steps."""

    def __init__(self, situation: Situation, apart: Flags) -> None:
        likelihood = Likelihood(situation, apart, situation.view.company if situation.view else 1.0)
        self._situation, self.fields = situation, [Field(situation, likelihood, CAUSES)]
        self._rank()

    def _rank(self) -> None:
        entries = [entry for field in self.fields for entry in field.entries]
        self.standings = Standings(self._situation, entries)

    def add_companions(self) -> None:
        while self.is_open and (field := _beside_a_companion(self.fields[-1])):
            self.fields.append(field)
            self._rank()

    def widen(self, field: Field) -> bool:
        if is_wider := field.widen(FROM_AFTER):
            self._rank()
        return is_wider

    @property
    def is_open(self) -> bool:
        return self.standings.leader.unexplained > ROOM

    @property
    def _is_long_odds(self) -> bool:
        """For any one switching: the branches are many, and no meter has died or come alive."""
        situation = self._situation
        has_turned = situation.observation.turned[situation.columns].any()
        return _has_many_branches(situation) and not has_turned

    @property
    def is_witnessed(self) -> bool:
        """Whether a switching's own meters have died with it, and nothing else comes near."""
        standings, situation = self.standings, self._situation
        leader, one = standings.leader, standings.leader.hypothesis
        own = np.broadcast_to(leader.offer.dead, leader.fit.dead.shape)[leader.row]
        if not (one.is_switching and (own & situation.observation.turned[situation.columns]).any()):
            return False
        others = [
            (other.outcome, other.elements) != (one.outcome, one.elements)
            for other in (entry.hypothesis for entry in standings.entries)
        ]
        return bool(standings.bits.max() > standings.bits[others].max() + BEHIND)

    @property
    def is_plainly_routine(self) -> bool:
        """Whether a routine step explains the change far better than any switching; and most of
        it, unless the odds are long. A capacitor is none: where it stands may show only from the
        other side."""
        standings = self.standings
        leader, nothing, cause = (
            standings.leader,
            standings.entries[0],
            standings.leader.hypothesis.cause,
        )
        outsider = max(field.best_outsider for field in self.fields) - nothing.saving
        lead = standings.bits.max() - standings.bits[standings.is_switching].max(initial=outsider)
        if self._is_long_odds:
            return bool(cause != "capacitor" and lead > BEHIND)
        is_explained = leader.unexplained < nothing.unexplained / 2
        return bool(cause in ("load", "tap", "setpoint") and is_explained and lead > FAR_BEHIND)

    @property
    def may_be_a_capacitor(self) -> bool:
        standings, bits = self.standings, self.standings.bits
        banks = [entry.hypothesis.cause == "capacitor" for entry in standings.entries]
        is_close = bits[banks].max(initial=-np.inf) > bits.max() - RIVAL
        return bool(is_close and standings.leader.is_inferred)


def _beside_a_companion(field: Field) -> Field | None:
    """All causes compete again beside a routine step of the same tick."""
    if len(field.beside) == MOST_BESIDE or field.situation.observation.is_assumed.any():
        return None
    if not (other := coincidence.companion(field.likelihood, *field.shapes, field.steps)):
        return None
    if field.beside and not coincidence.is_known(other[0]):
        return None  # enough new steps would explain anything
    steps = other[1] + (0 if field.steps is None else field.steps)
    return Field(field.whole, field.likelihood, CAUSES, (*field.beside, other[0]), steps)


def _without_the_model(situation: Situation, apart: Flags) -> Verdict | None:
    """Most steps are habits, faint, or the crumbs of another cause. Those need no power flow."""
    habits, observation = situation.knowledge.experience.habits, situation.observation
    is_left_over, is_faint = observation.explained is not None, _is_faint(situation, apart)
    news = situation.moved
    if observation.watched is not None:  # an idle meter flickers in and out of rest
        news = news | observation.watched[situation.columns]
    if (observation.turned[situation.columns] & news).any():
        return None
    if not (is_left_over or is_faint or recurring(situation).any()):
        return None
    entries = Field(situation, Likelihood(situation, apart, 1.0), WITHOUT_THE_MODEL).entries
    verdict = _verdict(entries, Standings(situation, entries).bits)
    if is_faint:
        return verdict
    unexplained = verdict.best.unexplained
    if not (habit := habits.get(verdict.hypothesis.habit)):
        is_nothing = verdict.hypothesis.outcome == "nothing"
        return verdict if is_left_over and is_nothing and unexplained < ROOM / 2 else None
    moved = (np.abs(situation.step) > SIGNIFICANT) & ~apart[situation.columns]
    fits = np.abs(situation.step - verdict.steps) < 2.5 * verdict.slack + 3
    is_settled = habit.times > TOLD_TIMES and fits[moved].sum() > ACCOUNTED * moved.sum()
    # An outage is rarer than a habit by the number of branches, and has that to make up.
    model = situation.knowledge.model
    room = min(math.log2(1 + (model.branches if model else 0) / FEW_BRANCHES), ROOM)
    if room <= ROOM / 2:  # on a small grid, a step that came only once may have been an outage
        room = ROOM / 2 * (habit.times > 1)
    return verdict if is_settled or unexplained < room else None


def _is_faint(situation: Situation, apart: Flags) -> bool:
    """Whether no sensor moved far enough to single out one of a great many branches. A switching
    is felt most beside it, so what many faint steps add up to is the loads' doing."""
    observation = situation.observation
    if not _has_many_branches(situation):
        return False
    is_hinted = observation.is_expected or observation.fell_silent[situation.columns].any()
    is_seen = observation.ticks == 1 and not observation.is_assumed.any()
    return is_seen and not (
        is_hinted or (np.abs(situation.step[~apart[situation.columns]]) > FAINT).any()
    )


def _has_many_branches(situation: Situation) -> bool:
    return (model := situation.knowledge.model) is not None and model.branches >= MANY_BRANCHES


def _with_doubt(standings: Standings, bits: Floats) -> Floats:
    """Which element switched hangs on fine differences, and so on the model's errors, which many
    sensors share. Those count for less, the more the leader leaves unexplained."""
    entries, priors = standings.entries, standings.priors
    outcomes, result = np.array([entry.hypothesis.outcome for entry in entries]), bits.copy()
    for outcome in ("outage", "restoration"):
        own = np.flatnonzero((outcomes == outcome) & np.isfinite(bits))
        if len(own) and (leader := entries[own[bits[own].argmax()]]).offer.bearings:
            doubt = min(DOUBT + leader.unexplained / (2 * CONVINCING), 2 * DOUBT)
            tempered = priors[own] + (bits - priors)[own] / doubt
            result[own] = (
                tempered + np.logaddexp2.reduce(bits[own]) - np.logaddexp2.reduce(tempered)
            )
    return result


def _verdict(entries: Sequence[Entry], bits: Floats) -> Verdict:
    shares = np.exp2(bits - np.logaddexp2.reduce(bits)).tolist()
    return Verdict(
        [
            replace(entries[n], probability=shares[n], saving=entries[n].saving - entries[0].saving)
            for n in np.argsort(-np.round(bits, 6), kind="stable").tolist()
        ]
    )
