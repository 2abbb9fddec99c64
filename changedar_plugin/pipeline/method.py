"""From the `detection` settings to the parts that do the work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ..arrays import Flags
from ..config.detection import Detection
from ..detect.adaptive import AdaptiveScorer
from ..detect.bitsave import Model
from ..detect.history import History
from ..detect.paper import PaperScorer
from ..detect.scorer import Scorer
from ..detect.steiner import RegionSearch
from ..diagnose.adaptive import AdaptiveDiagnoser
from ..diagnose.diagnoser import Diagnoser
from ..diagnose.plain import PlainDiagnoser
from ..grid.network import Grid
from ..grid.sensor_map import SensorMap
from ..grid.sensors import Sensor
from ..times import Timeline

MONTH = timedelta(days=30)


@dataclass(frozen=True)
class Method:
    history: History
    scorer: Scorer
    diagnoser: Diagnoser

    def learned(self, tick: int) -> Flags | None:
        """The sensors whose noise is known at this tick. None while it is known of none."""
        if not isinstance(self.scorer, AdaptiveScorer):
            return np.ones(self.history.sensors, bool)
        calibration = self.scorer.calibration(tick)
        return calibration.is_learned if calibration else None


def build_method(
    grid: Grid, sensors: Sequence[Sensor], timeline: Timeline, detection: Detection
) -> Method:
    search = RegionSearch(len(grid.elements), grid.links)
    sensor_map, window = SensorMap(grid, sensors), detection.window
    if detection.mode == "adaptive":
        # Noise saves b bits by chance at most once in 2^b ticks.
        surprise = math.log2(max(MONTH / timeline.interval / detection.false_alarms_per_month, 16))
        history = History(len(sensors), AdaptiveScorer.memory(window))
        adaptive = AdaptiveScorer(
            history, search, sensor_map.vertex, sensor_map.is_angle, window, surprise
        )
        return Method(
            history, adaptive, AdaptiveDiagnoser(sensor_map, history, adaptive, timeline, window)
        )
    model = Model()
    if detection.model != "mean":
        model = Model.autoregressive(detection.order, detection.season)
    history = History(len(sensors), 4 * window + model.memory + 2)
    scorer = PaperScorer(history, search, sensor_map.vertex, window, model, detection.variance)
    return Method(history, scorer, PlainDiagnoser(grid, sensors, history, window))
