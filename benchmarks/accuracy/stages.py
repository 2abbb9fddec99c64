"""Adaptive mode with its later stages taken out."""

from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from changedar_plugin.config.detection import Detection
from changedar_plugin.detect.detector import Detector
from changedar_plugin.detect.evidence import Evidence
from changedar_plugin.detect.screen import Screen
from changedar_plugin.grid.network import Grid
from changedar_plugin.pipeline.method import build_method


def undiagnosed(recording, common_motion=True, shape=True):
    """Every change that ChangeDAR-D accepts, as an alarm."""
    sensors, detection = recording.telemetry.sensors, Detection()
    method = build_method(recording.grid, sensors, recording.timeline, detection)
    detector = Detector(method.history, method.scorer, detection.window)
    with ExitStack() as patches:
        if not common_motion:
            patches.enter_context(patch("changedar_plugin.detect.patterns.MOST_PATTERNS", 0))
        if not shape:
            for owner, name, replacement in (
                (Evidence, "strength", property(lambda self: self.step)),
                (Evidence, "dated", property(lambda self: np.isfinite(self.window[self.span]))),
                (Screen, "passes", lambda self, tick: True),
            ):
                patches.enter_context(patch.object(owner, name, replacement))
        decisions = map(detector.update, *zip(*enumerate(recording.telemetry.values), strict=True))
        return recording.alarms(
            [change.tick for decision in decisions for change in decision.final]
        )


def without_a_model(recording):
    return replace(recording, grid=Grid("edge list", recording.grid.elements)).events()


STAGES = {
    "Each sensor's noise learned": lambda recording: undiagnosed(recording, False, False),
    "A jump that lasts": lambda recording: undiagnosed(recording, common_motion=False),
    "Common motion removed": undiagnosed,
    "Diagnosis, from the graph alone": without_a_model,
    "Diagnosis, with AC signatures": lambda recording: recording.events(),
}
