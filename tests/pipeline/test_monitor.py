"""The life of events, and that batches and restarts do not change it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from staging import MINUTES, Watched, block, chain, monitor, noisy, watch

METHODS = [
    {},
    {"mode": "paper", "variance": 0.01},
    {"mode": "paper", "variance": 0.01, "model": "ar", "order": 1},
    {"mode": "paper", "variance": 0.01, "model": "seasonal", "season": 7},
]


def eventful():
    values = noisy(260, 12)
    values[100:, 2:4] *= 0.9
    values[104:, 3:6] *= 0.8
    values[140:170, 10:] = 0
    values[150:, 7] = values[150, 7]
    values[180:215] = np.nan
    values[230:, 0] += np.arange(30) ** 1.5
    values[np.random.default_rng(0).random(values.shape) < 0.03] = np.nan
    return values


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=6)
@given(cuts=st.sets(st.integers(1, 259), min_size=1, max_size=25))
def test_any_split_into_batches_with_restarts_gives_the_same_events(method, cuts):
    (grid, sensors), values, edges = chain(12), eventful(), [0, *sorted(cuts)]
    watcher, outcomes = monitor(grid, sensors, **method), []
    for first, part in zip(edges, np.split(values, edges[1:]), strict=True):
        outcomes.append(watcher.feed(block(part, first)))
        stored = watcher.checkpoint()
        watcher = monitor(grid, sensors, **method)
        watcher.restore(replace(stored, state=json.loads(json.dumps(stored.state))))
    outcomes.append(watcher.settle())
    events = sorted((event for o in outcomes for event in o.events), key=lambda event: event.time)
    whole = watch(grid, sensors, values, **method)
    assert len(whole.events) >= 3
    assert Watched(events, [alert for o in outcomes for alert in o.alerts]) == whole


def test_the_future_has_no_say():
    whole, cut = (watch(*chain(12), eventful()[:ticks]) for ticks in (260, 150))
    assert len(cut.events) >= 2
    assert cut.events == [e for e in whole.events if MINUTES.tick(e.reported_at) < 150]


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_step_is_announced_once_and_in_time(method):
    values = noisy(100, 5)
    values[50:, 2] += 10
    watched = watch(*chain(5), values, **method)
    (event,), (alert, *revisions) = watched.events, watched.alerts
    assert abs(MINUTES.tick(event.time) - 50) <= 1
    assert alert.status == "firing" and MINUTES.tick(alert.time) <= 57
    assert all(later.status == "revised" for later in revisions)


def test_a_stronger_change_revises_an_event_under_the_same_id():
    values = noisy(100, 5)
    values[50:, 2] += 3
    values[59:, 2] += 30
    watched = watch(*chain(5), values, **METHODS[1])
    (event,), first = watched.events, watched.alerts[0]
    assert (MINUTES.tick(first.event.time), MINUTES.tick(event.time)) == (50, 59)
    assert {alert.event.id for alert in watched.alerts} == {event.id}
    assert [alert.status for alert in watched.alerts].count("firing") == 1
    assert event.reported_at == first.time


def test_an_alert_with_no_end_of_its_own_expires():
    values = noisy(200, 5)
    values[50:, 2] += 10
    alert = watch(*chain(5), values, **METHODS[1]).alerts[-1]
    assert (alert.status, alert.reason) == ("resolved", "expired")


def test_a_gap_of_years_is_skipped():
    watcher = monitor(*chain(5))
    watcher.feed(block(noisy(100, 5)))
    outcome = watcher.feed(block(noisy(100, 5, level=50), first=5_000_000))
    assert outcome.events == [] and len(outcome.scores) < 200
