"""`mode: paper` reports each change as it is found, with no search for a cause."""

from collections.abc import Sequence

import numpy as np

from ..detect.change import Change
from ..detect.history import History
from ..detect.levels import median
from ..events.event import Finding
from ..events.wording import Wording
from ..grid.network import Grid
from ..grid.sensors import Sensor
from .diagnoser import Diagnoser, Diagnosis, Standing


class PlainDiagnoser(Diagnoser):
    def __init__(
        self, grid: Grid, sensors: Sequence[Sensor], history: History, window: int
    ) -> None:
        self._grid, self._history, self._window = grid, history, window
        self._vertex = np.array([grid.vertex[sensor.element] for sensor in sensors])
        self._wording = Wording(grid, sensors)

    def explain(self, change: Change, standing: Standing) -> list[Diagnosis]:
        before = median(self._history.between(change.tick - self._window, change.tick - 1))
        after = median(self._history.between(change.tick, change.tick + self._window))
        size = np.abs(after - before)
        inside = np.flatnonzero(np.isin(self._vertex, list(change.vertices)) & np.isfinite(size))
        changed = inside[np.argsort(-size[inside], kind="stable")]
        steps = self._wording.steps(changed, before, after)
        title = f"Change near {self._wording.place(changed[0])}"
        finding = Finding(
            kind="change",
            severity="warning",
            score=round(change.score, 1),
            elements=tuple(self._grid.elements[vertex].key for vertex in sorted(change.vertices)),
            title=title,
            summary=f"{title}. {self._wording.movement(changed, before, after)}",
            sensors=steps,
        )
        return [Diagnosis(change.tick, finding)]
