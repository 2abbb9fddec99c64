"""How restless each sensor is, segment by segment, in a few bands of periods."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...detect.levels import carried_forward

SEGMENT = 32  # ticks
BANDS = (2, 4, 8, 12)  # where each begins, in cycles per segment
FEWEST_POINTS = 4
SENSORS_TOGETHER = 256


@dataclass(frozen=True)
class Unrest:
    """The last segment ends with the history. NaN where a sensor has too few points."""

    first: int  # the row at which the first begins
    power: Floats  # segments × sensors × bands
    level: Floats  # segments × sensors

    @classmethod
    def of(cls, values: Floats) -> "Unrest":
        first, powers, levels = len(values) % SEGMENT, [], []
        for start in range(0, values.shape[1], SENSORS_TOGETHER):
            part = values[first:, start : start + SENSORS_TOGETHER]
            segments = np.moveaxis(part.reshape(-1, SEGMENT, part.shape[1]), 1, 0).astype(float)
            is_thin = np.isfinite(segments).sum(axis=0) < FEWEST_POINTS
            segments = np.where(is_thin, np.nan, filled(segments))
            power = spectrum(segments)
            powers.append(np.moveaxis(np.add.reduceat(power, BANDS), 0, 2))
            levels.append(segments.mean(axis=0))
        return cls(first, np.concatenate(powers, axis=1), np.concatenate(levels, axis=1))

    def row(self, segment: int) -> int:
        return self.first + segment * SEGMENT


def filled(values: Floats) -> Floats:
    """Along the first axis, each gap takes the mean of the points on its two sides."""
    before, after = carried_forward(values), carried_forward(values[::-1])[::-1]
    return np.asarray((np.fmin(before, after) + np.fmax(before, after)) / 2)


def spectrum(values: Floats) -> Floats:
    """The variance at each frequency along the first axis, without the mean and the trend."""
    length = len(values)
    across = (-1, *[1] * (values.ndim - 1))
    ramp, taper = np.linspace(-1, 1, length).reshape(across), np.hanning(length).reshape(across)
    left = values - values.mean(axis=0)
    left = left - ramp * (ramp * left).sum(axis=0) / (ramp**2).sum()
    return np.asarray(
        2 * np.abs(np.fft.rfft(left * taper, axis=0)) ** 2 / length / (taper**2).sum()
    )
