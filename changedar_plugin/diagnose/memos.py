"""What to remember of a verdict: how it changes the belief, and what it teaches."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ..arrays import Integers
from ..detect.shape import SIGNIFICANT
from .belief import REMEMBERED_SENSORS, Levels, Memo, OpenFault, OpenOutage
from .experience import FIRST_COUNTS, TOLD_TIMES, Habit
from .rest import LOW_FLOW
from .verdict import Verdict

REMEMBERED_SUSPECTS = 16
SURE = 0.8  # only then does a switching teach about the model
DOUBTFUL = 2**-15  # the chance of a routine cause, with which an outage may yet be one
TELLING_STEP = 20.0  # standard deviations


def memo_of(verdict: Verdict) -> Memo:
    situation, best = verdict.situation, verdict.hypothesis
    seconds, belief = situation.knowledge.seconds, situation.belief
    memo: Memo = {"lesson": {"seconds": seconds} | _lesson(verdict) | _stops(verdict)}
    if best.outcome == "sensor_fault":
        memo["fault"] = asdict(OpenFault(best.fault, _levels(verdict, verdict.changed), seconds))
    if not best.is_switching:
        return memo
    others = situation.observation.turned[situation.columns] & ~verdict.dead
    moved = situation.columns[(np.abs(situation.step) > SIGNIFICANT) & ~others | verdict.dead]
    memo |= {"switched_at": seconds, "moved": [situation.sensor_map.sensors[c].tag for c in moved]}
    if best.outcome == "restoration":
        ties = situation.knowledge.wiring.ties.intersection(best.elements)
        return memo | _ended(verdict) | {"ties": sorted(ties.union(belief.ties))}
    if best.cause == "open_point" and best.elements[0] in belief.ties:
        return memo | {"ties": [tie for tie in belief.ties if tie not in best.elements]}
    shares = verdict.suspects("outage")
    likeliest = sorted(shares, key=lambda key: -round(shares[key], 6))[:REMEMBERED_SUSPECTS]
    outage = OpenOutage(
        list(best.elements),
        {key: round(shares[key], 4) for key in likeliest if shares[key] > 1e-3},
        list(best.dark),
        _levels(verdict, verdict.changed[:REMEMBERED_SENSORS]) | _stopped(verdict),
        best.cause,
        seconds,
    )
    if best.amends:
        key, element = best.amends
        memo["amends"] = {key: asdict(belief.outages[key].moved_to(element))}
    return memo | {"outage": asdict(outage)}


def _ended(verdict: Verdict) -> Memo:
    best, outages = verdict.hypothesis, verdict.situation.belief.outages
    if not best.ends:  # it may still be that a lesser suspect of an open outage has returned
        named = [key for key, o in outages.items() if o.suspects.get(best.elements[0], 0) > 0.05]
        return {"ends": named[:1]}
    situation = verdict.situation
    tags = [situation.sensor_map.sensors[c].tag for c in situation.columns[verdict.dead]]
    return outages[best.ends].without(best.elements, {*best.dark, *tags}, best.ends)


def repeated(verdict: Verdict) -> str:
    """The key of the habit that a change repeats, if any. Its place may be in doubt."""
    rivals = (e for e in verdict.of("change") if e.saving > 0.7 * verdict.best.saving)
    return next((entry.hypothesis.habit for entry in rivals if entry.hypothesis.habit), "")


def is_routine(verdict: Verdict) -> bool:
    """Whether a change has come too often to be news."""
    situation, changed = verdict.situation, verdict.changed
    habit = situation.knowledge.experience.habits.get(repeated(verdict))
    strength = np.abs(situation.observation.strength[changed])
    lately = situation.observation.is_habitual[changed[strength >= strength.max() / 2]].all()
    if lately or not habit:
        return bool(lately)
    # One of no known cause may have been an outage, so its undoing is told too.
    told = TOLD_TIMES if habit.cause == "unknown" else 1
    return round(habit.times_by(situation.knowledge.seconds)) >= told


def _lesson(verdict: Verdict) -> dict[str, Any]:
    best, situation = verdict.hypothesis, verdict.situation
    cause = best.cause if best.cause in FIRST_COUNTS else "branch"
    if best.outcome == "nothing" or situation.observation.ticks > 1:
        return {}
    if best.outcome == "change":
        return _habit(verdict)
    sure = sum(entry.probability for entry in verdict.of(best.outcome))
    lesson: dict[str, Any] = {
        "counts": {cause: round(sure, 3)} if best.outcome != "restoration" else {}
    }
    bearings, fit = verdict.best.offer.bearings, verdict.best.fit
    if bearings is None or sure < SURE:
        return lesson
    telling = (np.abs(verdict.steps) > TELLING_STEP) & ~verdict.dead & (bearings.doubt < 0.15)
    telling &= (situation.step * verdict.steps > 0) & (verdict.best.probability > SURE)
    tags = [situation.sensor_map.sensors[c].tag for c in situation.columns[telling]]
    ratios = np.clip(situation.step[telling] / verdict.steps[telling], 0.5, 2)
    gain = situation.knowledge.experience.gain
    return lesson | {
        "errors": np.round(fit.errors[verdict.best.row], 3).tolist(),
        "gains": {t: round(math.log(r * gain(t)), 4) for t, r in zip(tags, ratios, strict=True)},
    }


def _stops(verdict: Verdict) -> dict[str, Any]:
    """The branches whose flows came to rest with no voltage lost, for whatever reason; or only
    seemed to, with no meter of their own to show it."""
    situation = verdict.situation
    died = verdict.dead & situation.turned(backwards=False)
    if verdict.hypothesis.outcome not in ("outage", "change") or (died & ~situation.is_flow).any():
        return {}
    keys = situation.sensor_map.keys(situation.vertex[died].tolist())
    if not keys and verdict.hypothesis.is_switching and verdict.chance("change") > DOUBTFUL:
        keys = verdict.hypothesis.elements
    return {"stops": keys} if keys else {}


def _habit(verdict: Verdict) -> dict[str, Any]:
    best, situation, key = verdict.hypothesis, verdict.situation, repeated(verdict)
    places = np.argsort(-np.round(np.abs(situation.step), 6), kind="stable")[:REMEMBERED_SENSORS]
    accounted = verdict.loose | (np.abs(verdict.steps) > np.abs(situation.step) / 3)
    accounted &= np.isfinite(situation.noise)  # an open outage's own meters are left out
    steps = {
        situation.sensor_map.sensors[situation.columns[n]].tag: float(
            f"{situation.step[n] * situation.noise[n]:.4g}"
        )
        for n in places[(situation.moved & accounted)[places]].tolist()
    }
    if not steps:
        return {}
    seconds, place = situation.knowledge.seconds, "".join(best.elements[:1])
    known = situation.knowledge.experience.habits.get(key)
    times = 1 + (known.times_by(seconds) if known else 0)
    habit = Habit(best.cause, place, steps, times, seconds, _places(verdict, known))
    key = key or f"{seconds:.0f} {next(iter(steps))}"
    return {"habits": {key: asdict(habit)}, "counts": {} if known else {best.cause: 1}}


def _places(verdict: Verdict, known: Habit | None) -> dict[str, float]:
    """Where a routine step may have been. The model will err the same way next time, so the fit
    counts for half; and a step that is known by its shape alone says nothing of its place."""
    if known and verdict.best.offer.bearings is None:
        return known.rivals
    shares: dict[str, float] = {}
    for entry in verdict.of("change"):
        if entry.hypothesis.cause == verdict.hypothesis.cause and entry.hypothesis.elements:
            shares.setdefault(entry.hypothesis.elements[0], entry.probability**0.5)
    likeliest = list(shares)[:REMEMBERED_SUSPECTS]
    total = sum(shares[key] for key in likeliest)
    return {key: round(shares[key] / total, 3) for key in likeliest if shares[key] > total / 100}


def _stopped(verdict: Verdict) -> Levels:
    """The flows of the branches that opened, however the readings around the step blur that."""
    sensor_map, observation = verdict.situation.sensor_map, verdict.situation.observation
    own = sensor_map.flows_on(verdict.hypothesis.elements)
    was_low, is_low = (rest.is_low for rest in observation.rest)
    stopped = is_low & (~was_low | (np.abs(observation.after) < LOW_FLOW * observation.usual))
    before = np.where(np.abs(observation.as_read) > 0, observation.as_read, observation.before)
    before = np.where(was_low, observation.usual, before)
    return {sensor_map.sensors[c].tag: [float(before[c]), 0.0] for c in own[stopped[own]]}


def _levels(verdict: Verdict, columns: Integers) -> Levels:
    observation, sensors = verdict.situation.observation, verdict.situation.sensor_map.sensors
    pairs = {
        sensors[c].tag: [float(observation.before[c]), float(observation.after[c])] for c in columns
    }
    return {tag: pair for tag, pair in pairs.items() if abs(pair[0] - pair[1]) > 0}
