"""How restless each sensor is, segment by segment, in a few bands of periods."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ...arrays import Floats
from ...detect.levels import carried_forward

SEGMENT = 32  # ticks
BANDS = (1, 3, 5, 8, 12)  # where each begins, in cycles per segment
FEWEST_POINTS = 4
SENSORS_TOGETHER = 256
LINE_TICKS, LEAST_SIDE = 512, 10
LINE = 60  # times the power around it; noise alone hardly ever does that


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
            segments = np.where(is_thin, np.nan, _filled(segments))
            power = _spectrum(segments)
            powers.append(np.moveaxis(np.add.reduceat(power, BANDS), 0, 2))
            levels.append(segments.mean(axis=0))
        return cls(first, np.concatenate(powers, axis=1), np.concatenate(levels, axis=1))

    def row(self, segment: int) -> int:
        return self.first + segment * SEGMENT


def hunting_period(values: Floats) -> float | None:
    """In ticks, if one stands out in the spectrum of one sensor's latest readings."""
    latest = values[-LINE_TICKS:].astype(float)
    if np.isnan(latest).all():
        return None
    low, high = np.nanquantile(latest, [0.005, 0.995])  # a spike would bury the line
    power = _spectrum(_filled(latest.clip(low, high)[:, None]))[:, 0]
    # Loads wander more at long periods, so a line is judged by the frequencies on both sides.
    slowest = len(latest) // SEGMENT
    around = median_filter(power, 2 * max(slowest, LEAST_SIDE) + 1, mode="mirror")
    heights = (power / (around + 1e-300))[slowest:]
    return len(latest) / (slowest + int(heights.argmax())) if heights.max() > LINE else None


def _filled(values: Floats) -> Floats:
    """Along the first axis, each gap takes the mean of the points on its two sides."""
    before, after = carried_forward(values), carried_forward(values[::-1])[::-1]
    return np.asarray((np.fmin(before, after) + np.fmax(before, after)) / 2)


def _spectrum(values: Floats) -> Floats:
    """The variance at each frequency along the first axis, without the mean and the trend."""
    length = len(values)
    across = (-1, *[1] * (values.ndim - 1))
    ramp, taper = np.linspace(-1, 1, length).reshape(across), np.hanning(length).reshape(across)
    left = values - values.mean(axis=0)
    left = left - ramp * (ramp * left).sum(axis=0) / (ramp**2).sum()
    return np.asarray(
        2 * np.abs(np.fft.rfft(left * taper, axis=0)) ** 2 / length / (taper**2).sum()
    )
