"""Faults are written into a clean day, with the stray gaps and spikes that any day has."""

import numpy as np
import pytest
from audited import history, told

from changedar_plugin.audit.telemetry.review import review_behaviour, review_reporting
from changedar_plugin.grid.sensors import Sensor
from small_town import grid_of

TICKS, NOISE = np.arange(1440), 0.5


class Day:
    def __init__(self, size, lost=0.01):
        self.rng = rng = np.random.default_rng(0)
        self.grid = grid_of([(n, n + 1) for n in range(size)])
        self.sensors = [Sensor(f"{n:04d}", f"line:{n}", "current", "A") for n in range(size)]
        load = 100 + 20 * np.sin(2 * np.pi * (TICKS[:, None] / 1440 + rng.random(size) / 8))
        self.values = load + NOISE * rng.normal(size=load.shape)
        self.values[rng.random(load.shape) < 1e-4] *= 10
        self.values[rng.random(load.shape) < lost] = np.nan

    def drop_out(self, columns, moments=14, share=0.85):
        for tick in self.rng.choice(np.arange(0, 1430, 10), moments, replace=False):
            chosen = np.array(columns)[self.rng.random(len(columns)) < share]
            self.values[tick : tick + 2, chosen] = np.nan

    def review(self, review):
        return review(history(self.grid, self.sensors, self.values))


def tags(columns):
    return [f"{column:04d}" for column in columns]


def test_a_group_two_odd_reporters_and_a_hunter_are_all_that_is_found_among_a_thousand():
    day, group = Day(1000), range(100, 700, 50)
    day.drop_out(group)
    day.values[::7, 3] = np.nan
    day.values[TICKS % 180 > 160, 4] = np.nan
    day.values[800:, 5] += 3 * NOISE * np.sin(2 * np.pi * TICKS[800:] / 9)
    assert told(day.review(review_reporting)) == [
        ("odd_reporting", "0003"),
        ("odd_reporting", "0004"),
        ("shared_dropout", *tags(group)),
    ]
    (hunter,) = day.review(review_behaviour).findings
    assert hunter.tags == ("0005",)
    assert "period of about 9 minutes since about 2026-03-02T13:20:00Z" in hunter.title


@pytest.mark.parametrize("lost", [0, 0.01])
def test_two_gateways_are_two_groups(lost):
    day = Day(60, lost)
    day.drop_out(range(8), share=1)
    day.drop_out(range(20, 28), share=1)
    expected = [("shared_dropout", *tags(range(first, first + 8))) for first in (0, 20)]
    assert told(day.review(review_reporting)) == expected


def test_slow_polling_deadbands_and_bad_moments_for_all_are_no_findings():
    day = Day(150)
    day.values[TICKS % 5 > 0, :20] = np.nan
    day.values[:, 20:40][day.rng.random((1440, 20)) < 0.8] = np.nan
    day.drop_out(range(150), moments=30, share=0.25)
    day.values[500:560] = np.nan
    review = day.review(review_reporting)
    assert told(review) == []
    assert "20 report by exception" in review.scope and "in 60 of 1,440 ticks" in review.scope


def test_silent_tags_are_told_with_those_that_replace_them():
    day = Day(20, lost=0)
    day.values[900:, 0] = day.values[:890, 1] = day.values[:, 2] = np.nan
    day.values[1000, 3], day.values[1001:, 3] = 0, np.nan  # tripped, and within its deadband
    review = day.review(review_reporting)
    assert told(review) == [("odd_reporting", "0000", "0001"), ("odd_reporting", "0002")]
    assert "since 2026-03-02T15:00:00Z" in review.findings[0].title


def test_growing_noise_and_chatter_are_found_but_no_step_and_no_passing_spell():
    day = Day(40)
    noise = NOISE * day.rng.normal(size=1440)
    day.values[:, 0] += noise * np.clip((TICKS - 800) / 40, 0, 6)
    day.sensors[10] = Sensor("0010", "line:10", "tap_pos")
    day.values[:, 10] = 7 + (TICKS > 600) * (day.rng.random(1440) < 0.4)
    day.values[800:, 20] += 40 + 6 * noise[800:]
    day.values[800:1000, 30] += 6 * noise[800:1000]
    day.values[:800, 35] = 0
    review = day.review(review_behaviour)
    assert told(review) == [("behaviour_change", "0000"), ("behaviour_change", "0010")]


def test_neighbours_that_hunt_together_are_one_finding_and_a_waking_town_is_none():
    day = Day(40)
    day.values[700:, :3] += 4 * NOISE * np.sin(TICKS[700:, None])
    day.values[750:, 34:] += 5 * NOISE * day.rng.normal(size=(690, 6))
    assert told(day.review(review_behaviour)) == [("behaviour_change", *tags(range(3)))]
