"""The screen spares the full test, and hides nothing from it."""

import numpy as np
import pytest

from changedar_plugin.config.detection import Detection
from changedar_plugin.pipeline.method import build_method
from staging import MINUTES, chain

TICKS, STEPS = 330, range(140, 320, 15)


def screened(quantity, values):
    """The ticks that have a region, those that were scored, and those that passed the screen."""
    method = build_method(*chain(values.shape[1], quantity), MINUTES, Detection())
    scorer, full, scored = method.scorer, set(), set()
    for now, row in enumerate(values):
        method.history.add(now, row)
        scored |= {now - 5} if scorer.score(now - 5) else set()
        full |= {now - 5} if scorer.regions(now - 5) else set()
        scorer.prepare(now - 5)
    return full, scored, set(range(TICKS - 5)) - scorer.groundwork.scores.keys()


def restless(sensors):
    """Three loads that wander, with spikes and gaps; and steps from faint to plain."""
    rng = np.random.default_rng(sensors)
    loads = rng.standard_normal((TICKS, 3)).cumsum(axis=0) @ rng.standard_normal((3, sensors))
    values = 100 + 0.1 * (loads + rng.standard_normal(loads.shape))
    for tick, size in zip(STEPS, np.geomspace(0.5, 20, len(STEPS)), strict=True):
        first = rng.integers(sensors - 3)
        values[tick:, first : first + 3] += size * rng.choice([-1, 1])
    values[rng.random(values.shape) < 0.001] = 150
    return np.where(rng.random(values.shape) < 0.02, np.nan, values)


@pytest.mark.parametrize("sensors", [40, 900])
def test_every_change_passes_and_few_other_ticks(sensors):
    full, scored, passed = screened("flow", restless(sensors))
    assert scored == full >= set(STEPS[3:])
    assert len(passed - full) < 20


def test_a_step_of_angles_passes_though_they_wrap_soon_after():
    values = 170 + 0.01 * np.random.default_rng(0).standard_normal((TICKS, 30))
    values[200:, 4:6] += 5
    values[203:, 4:6] += 10
    assert screened("voltage_angle", (values + 180) % 360 - 180)[1] == {200, 203}
