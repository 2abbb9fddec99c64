"""A file of readings as a historian."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from statistics import median_low

from ..config.readings import Readings
from ..errors import InputError
from ..grid.sensors import Sensor
from ..tables.decoding import Progress, no_progress
from ..times import Timeline
from .alignment import Aligner
from .exports.reader import Export
from .points import Points
from .rhythm import usual_interval
from .source import Block

SAMPLES_FOR_INTERVAL = 3
POINTS_FOR_INTERVAL = 16  # of each sensor, at least
PARSING_SHARE = 0.25  # of the progress shown; the rest is whatever is done with the blocks


class FileHistorian:
    def __init__(
        self,
        path: Path,
        sensors: Sequence[Sensor],
        interval: timedelta | None = None,
        readings: Readings | None = None,
        progress: Progress = no_progress,
    ) -> None:
        readings = readings or Readings()
        self._path, self._progress = path, progress
        self._export = Export(path, sensors, readings, lambda done: progress(PARSING_SHARE * done))
        self.timeline = Timeline(interval or self._usual_interval(len(sensors)))
        self._aligner = Aligner(sensors, self.timeline, readings)

    def read(self, first: int, end: int) -> Iterator[Block]:
        return self._aligner.align(self._batches(), first, end)

    def count_late(self) -> int:
        return 0

    def _batches(self) -> Iterator[Points]:
        windows = self._export.windows
        for done, window in enumerate(windows, 1):
            yield self._export.points(window)
            self._progress(PARSING_SHARE + (1 - PARSING_SHARE) * done / len(windows))

    def _usual_interval(self, sensors: int) -> timedelta:
        """Judged at several places, as a recording may begin or end at another pace."""
        windows, found = self._export.windows, []
        shares = ((sample + 0.5) / SAMPLES_FOR_INTERVAL for sample in range(SAMPLES_FOR_INTERVAL))
        for start in {int(share * (len(windows) - 1)) for share in shares}:
            parts: list[Points] = []
            for window in windows[start:]:
                parts.append(self._export.points(window))
                if sum(map(len, parts)) >= POINTS_FOR_INTERVAL * sensors:
                    break
            found.append(usual_interval(Points.join(parts)))
        if not any(found):
            raise InputError(f"{self._path}: readings of a sensor at two or more times are needed.")
        return median_low(filter(None, found))
