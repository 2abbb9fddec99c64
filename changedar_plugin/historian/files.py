"""A file of readings as a historian."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from statistics import median_low

import numpy as np

from ..arrays import Flags
from ..config.readings import Readings
from ..errors import InputError
from ..grid.sensors import Sensor
from ..tables.decoding import Progress, no_progress
from ..times import Timeline
from .alignment import MOST_STALE_TICKS, STALE_TICKS, Aligner
from .exports.reader import Export
from .interpolation import as_recorded, has_own_corners, is_interpolated
from .points import Points
from .rhythm import is_compressed, usual_interval
from .source import ALL_TICKS, Block

SAMPLES_FOR_INTERVAL = 3
POINTS_FOR_INTERVAL = 16  # of each sensor, at least
LONGEST_PAUSE = timedelta(hours=8)  # of a compressed series, with the defaults of PI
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
        samples = self._samples(len(sensors))
        self.timeline = Timeline(interval or self._usual_interval(samples))
        if readings.hold_for is None and all(map(is_compressed, samples)):
            ticks = min(max(LONGEST_PAUSE // self.timeline.interval, STALE_TICKS), MOST_STALE_TICKS)
            readings = readings.model_copy(update={"hold_for": ticks * self.timeline.interval})
        self._aligner = Aligner(sensors, self.timeline, readings)
        self.restored = self._restorable(samples[len(samples) // 2], len(sensors))

    def read(self, first: int, end: int) -> Iterator[Block]:
        if not self.restored.any():
            return self._aligner.align(self._batches(), first, end)
        blocks = as_recorded(self._aligner.align(self._batches(), *ALL_TICKS), self.restored)
        return (part for block in blocks if len((part := block.within(first, end)).ticks))

    def count_late(self) -> int:
        return 0

    def _batches(self) -> Iterator[Points]:
        windows = self._export.windows
        for done, window in enumerate(windows, 1):
            yield self._export.points(window)
            self._progress(PARSING_SHARE + (1 - PARSING_SHARE) * done / len(windows))

    def _samples(self, sensors: int) -> list[Points]:
        """From several places, as a recording may begin or end at another pace."""
        windows, found = self._export.windows, []
        shares = ((sample + 0.5) / SAMPLES_FOR_INTERVAL for sample in range(SAMPLES_FOR_INTERVAL))
        for start in {int(share * (len(windows) - 1)) for share in shares}:
            parts: list[Points] = []
            for window in windows[start:]:
                parts.append(self._export.points(window))
                if sum(map(len, parts)) >= POINTS_FOR_INTERVAL * sensors:
                    break
            found.append(Points.join(parts))
        return found

    def _restorable(self, sample: Points, sensors: int) -> Flags:
        """The sensors that are interpolated between recorded readings which can be told."""
        usable = sample[~np.isnan(self._aligner.readings_of(sample))]
        block = next(self._aligner.align([usable], *ALL_TICKS), None)
        if block and (found := is_interpolated(block.values)).any():
            return found & has_own_corners(block.values[:, found])
        return np.zeros(sensors, bool)

    def _usual_interval(self, samples: list[Points]) -> timedelta:
        found = list(map(usual_interval, samples))
        if not any(found):
            raise InputError(f"{self._path}: readings of a sensor at two or more times are needed.")
        return median_low(filter(None, found))
