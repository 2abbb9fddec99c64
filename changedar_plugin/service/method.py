"""From the `detection` settings to the parts that do the work."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..config.detection import Detection
from ..detect.bitsave import Model
from ..detect.change import Scorer
from ..detect.history import History
from ..detect.paper import PaperScorer
from ..detect.steiner import RegionSearch
from ..diagnose.diagnoser import Diagnoser
from ..diagnose.plain import PlainDiagnoser
from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..times import Timeline


@dataclass(frozen=True)
class Method:
    history: History
    scorer: Scorer
    diagnoser: Diagnoser


def build_method(
    grid: Grid, sensors: Sequence[Sensor], timeline: Timeline, detection: Detection
) -> Method:
    search = RegionSearch(len(grid.elements), grid.links)
    vertex = np.array([grid.vertex[sensor.element] for sensor in sensors])
    window = detection.window
    model = Model()
    if detection.model != "mean":
        model = Model.autoregressive(detection.order, detection.season)
    history = History(len(sensors), 4 * window + model.memory + 2)
    scorer = PaperScorer(history, search, vertex, window, model, detection.variance)
    return Method(history, scorer, PlainDiagnoser(grid, sensors, history, window))
