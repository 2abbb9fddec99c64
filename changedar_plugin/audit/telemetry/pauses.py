"""When each sensor's points came, as the pauses between them."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats, Integers
from ...historian.rhythm import VARIED
from ..finding import Gaps
from ..history import History

COLLECTOR_SHARE = 0.2  # with fewer of the every-tick sensors than this, the collector was down
STEADY_SHARE = 0.75  # of a sensor's pauses are one tick, if it reports in every tick
LATE = 1.5  # times its usual pause
FEWEST_PAUSES = 10


@dataclass(frozen=True)
class Pauses:
    """Time is counted in `rows` of the history: those in which the collector was at work."""

    history: History
    rows: Integers
    present: Flags  # sensors × those rows
    usual: Floats  # each sensor's pause; NaN if it reports by exception, or hardly at all

    @classmethod
    def of(cls, history: History) -> "Pauses":
        present = np.ascontiguousarray(~np.isnan(history.values).T)
        followed = (present[:, 1:] & present[:, :-1]).sum(axis=1)
        is_steady = followed > STEADY_SHARE * present.sum(axis=1)
        is_steady &= present.mean(axis=1) > 0.5
        rows = np.flatnonzero(present[is_steady].sum(axis=0) >= COLLECTOR_SHARE * is_steady.sum())
        present = present[:, rows]
        usual = [
            np.nan if sensor.held else _usual(np.diff(np.flatnonzero(own)))
            for sensor, own in zip(history.sensors, present, strict=True)
        ]
        return cls(history, rows, present, np.array(usual))

    def points(self, column: int) -> Integers:
        return np.flatnonzero(self.present[column])

    def dropouts(self, column: int) -> Integers:
        """The rows in which a point was due, and the first of a gap did not come."""
        points, usual = self.points(column), self.usual[column]
        late = points[np.diff(points, append=len(self.rows)) > LATE * usual]
        return np.asarray(late + int(usual) if len(late) else late)

    def time(self, row: int) -> str:
        return self.history.time(self.rows[row])

    def plot(self, columns: list[int], peers: list[int]) -> Gaps:
        history = self.history
        labels = [*history.tags(columns), *(f"{tag} (a peer)" for tag in history.tags(peers))]
        return Gaps(history.ticks[self.rows], labels, ~self.present[columns + peers].T)


def _usual(pauses: Integers) -> float:
    if len(pauses) < FEWEST_PAUSES:
        return np.nan
    short, usual, long = np.quantile(pauses, [0.15, 0.5, 0.85], method="lower")
    return float(usual) if long <= VARIED * short else np.nan
