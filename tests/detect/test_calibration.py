"""What adaptive mode must ignore, and what it must still see."""

import numpy as np
import pytest

from changedar_plugin.detect.calibration import calibrate
from changedar_plugin.detect.levels import unwrapped
from changedar_plugin.simulation.simulator import Plan, meter_some_buses, simulate
from staging import MINUTES, block, chain, monitor, noisy, watch

TICKS, NODES = 400, 30
TIME = np.arange(TICKS)[:, None]


def quiet_signals():
    rng, base = np.random.default_rng(1), noisy(TICKS, NODES)
    ramp = 15 * np.tanh((TIME - 250) / 20) * rng.uniform(0.5, 1.5, NODES)
    spiky = np.where(rng.random(base.shape) < 0.002, rng.choice([0, 3.4e38, 150], base.shape), base)
    gappy = np.where(rng.random(base.shape) < 0.2, np.nan, base + ramp)
    gappy[230:260] = np.nan
    pulse = base.copy()
    pulse[200:203, 4:7] += 20
    walk = 100 + 0.05 * rng.standard_normal(base.shape).cumsum(axis=0)
    return {
        "noise": base,
        "a steep common ramp": base + ramp,
        "a ramp of one sensor": base + ramp * (np.arange(NODES) == 5),
        "spikes": spiky,
        "gaps in a ramp": gappy,
        "a three-tick pulse": pulse,
        "constants": np.full(base.shape, 100.0),
        "zeros": np.zeros(base.shape),
        "no noise": 100 + 5 * np.sin(TIME / 40 + np.arange(NODES) / 9),
        "coarse digits": np.round(100 + np.sin(TIME / 70 + np.arange(NODES)) + base / 10, 1),
        "held for five ticks": np.repeat(walk[::5], 5, axis=0),
        "random walks": walk,
        "a cycling load": base + 10 * (TIME // 13 % 2) * (np.arange(NODES) == 5),
    }


@pytest.mark.parametrize("name", quiet_signals())
def test_nothing_is_reported_for(name):
    assert watch(*chain(NODES, "flow"), quiet_signals()[name]).story == []


@pytest.mark.parametrize("name", [name for name in quiet_signals() if name != "zeros"])
def test_a_step_is_found_at_its_tick_and_place_among(name):
    values = quiet_signals()[name].copy()
    values[320:, 20:23] += 8
    (event,) = watch(*chain(NODES, "flow"), values).events
    assert (MINUTES.tick(event.time), event.kind) == (320, "change")
    assert {"node:20", "node:21", "node:22"} <= set(event.elements) and len(event.elements) < 10
    assert event.reported_at - event.time == 5 * MINUTES.interval


def test_unrelated_changes_in_one_tick_are_separate_events():
    values = noisy(200, 40)
    values[150:, [2, 3, 35, 36]] += 5
    watched = watch(*chain(40, "flow"), values)
    assert sorted(watched.story) == [(150, "change", "node:2"), (150, "change", "node:35")]
    assert len({event.id for event in watched.events}) == 2


def test_a_sensor_that_misses_the_tick_of_a_change_does_not_repeat_it():
    values = noisy(200, 40)
    values[150:, [2, 35]] += 5
    values[150, 35] = values[149, 2] = np.nan
    assert {tick for tick, _ in watch(*chain(40, "flow"), values).kinds} == {150}


def test_an_angle_that_wraps_has_not_stepped():
    grid, sensors = chain(8, "voltage_angle")
    angles = noisy(300, 8, 175) + np.arange(300)[:, None] / 30 + np.arange(8) / 5
    angles[250:, 3] += 20
    assert watch(grid, sensors, (angles + 180) % 360 - 180).story == [(250, "change", "node:3")]


def test_an_angle_that_swings_half_a_turn_and_back_has_not_turned():
    angles = np.array([[10.0], [np.nan], [-172], [7], [8], [150], [151], [-170]])
    expected = [10, np.nan, 188, 7, 8, 150, 151, 190]
    np.testing.assert_equal(unwrapped(angles, np.array([True]))[:, 0], expected)


@pytest.mark.parametrize("first", [0, 1, 19, 61, 119])
@pytest.mark.parametrize("window", [2, 5, 15])
def test_warm_up_is_over_within_a_hundred_ticks(first, window):
    watcher, values = monitor(*chain(5), window=window), noisy(100, 5)
    watcher.feed(block(values[:50], first))
    assert watcher.warming_up
    watcher.feed(block(values[50:], first + 50))
    assert not watcher.warming_up


def test_sensitivity_decides_a_faint_step():
    grid, sensors = chain(NODES, "flow")
    found = dict.fromkeys((0.001, 1000), 0)
    for seed in range(6):
        values = noisy(200, NODES, seed=seed)
        values[150:, 5] += 0.3
        for rate in found:
            found[rate] += len(watch(grid, sensors, values, false_alarms_per_month=rate).events)
    assert found[0.001] < found[1000] <= 6


def test_events_do_not_depend_on_units(example, morning):
    sensors, values = morning.telemetry.sensors, morning.telemetry.values
    plain = watch(example, sensors, values)
    factors = [110_000 if sensor.kind == "voltage" else 1000 for sensor in sensors]
    scaled = watch(example, sensors, values * factors)
    assert len(plain.events) == 6
    named, as_plain = (
        {(e.id, s.element): s.probability for e in run.events for s in e.suspects if s.probability}
        for run in (scaled, plain)
    )
    assert [e.id for e in scaled.events] == [e.id for e in plain.events]
    assert list(named) == list(as_plain)
    # A unit that the map does not state is inferred, and the state estimate differs by as much.
    assert named == pytest.approx(as_plain, abs=0.005)
    assert [e.score for e in scaled.events] == pytest.approx([e.score for e in plain.events], 1e-3)
    odd = 10 ** np.random.default_rng(0).uniform(-4, 4, len(sensors))
    # With a unit of its own for each meter, lines in series can no longer be told apart.
    guessed = watch(example, sensors, values * odd)
    assert guessed.kinds == plain.kinds
    for event, (_, _, line) in zip(guessed.events, plain.story, strict=True):
        assert line in [suspect.element for suspect in event.suspects if suspect.probability > 0.2]


def test_what_is_learned_depends_on_a_bounded_history(example):
    sensors = meter_some_buses(example, 0.6, 0)
    values = simulate(example, sensors, Plan(ticks=1100, outages=6, seed=5)).values
    cut = 777 - monitor(example, sensors).memory
    tails = []
    for first in (0, cut):
        outcome = monitor(example, sensors).feed(block(values[first:], first))
        events = [event.id for event in outcome.events if MINUTES.tick(event.time) >= 777]
        tails.append((events, [bits for time, bits in outcome.scores if MINUTES.tick(time) >= 777]))
    assert len(tails[0][0]) >= 2 and tails[0] == tails[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_jump_is_found_in_a_signal_that_wanders_as_far_in_a_window(seed):
    rng = np.random.default_rng(seed)
    values = noisy(TICKS, NODES, noise=0.01, seed=seed)
    values[:, 20] += 0.05 * rng.standard_normal(TICKS).cumsum()
    assert watch(*chain(NODES, "flow"), values).story == []
    values[320:, 20] += 0.6
    assert [tick for tick, _ in watch(*chain(NODES, "flow"), values).kinds] == [320]


@pytest.mark.parametrize("seed", range(3))
def test_a_leap_is_found_in_sensors_that_share_a_pattern_of_their_own(seed):
    rng, values = np.random.default_rng(seed), noisy(TICKS, NODES, noise=0.01, seed=seed)
    values[:, 19:22] += 0.03 * rng.standard_normal((TICKS, 1)).cumsum(axis=0) * [1, 0.8, 1.1]
    assert watch(*chain(NODES, "flow"), values).story == []
    values[320:, 19:22] += 0.9 * np.array([1, 0.8, 1.1])
    assert [tick for tick, _ in watch(*chain(NODES, "flow"), values).kinds] == [320]


def test_a_sensor_is_learned_alike_wherever_it_stands_among_many():
    values = noisy(100, 700, seed=1) * np.arange(1, 701)
    ahead, behind = calibrate(values, 6), calibrate(values[:, ::-1].copy(), 6)
    for name in ("jitter", "sway", "noise"):
        assert getattr(ahead, name) == pytest.approx(getattr(behind, name)[::-1])
    assert np.median(ahead.jitter / np.arange(1, 701)) == pytest.approx(0.05, rel=0.05)
