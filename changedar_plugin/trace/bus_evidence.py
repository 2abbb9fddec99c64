"""An area's readings as evidence that each of its buses is affected."""

import numpy as np

from ..arrays import Flags, Floats
from ..detect.calibration import calibrate
from ..detect.levels import carried_forward, unwrapped
from ..grid.sensor_map import SensorMap
from .area import Area
from .departures import (
    EVEN_ODDS,
    binary_evidence,
    learned_rate,
    residual_evidence,
    residuals,
)

TRUE_RATE = 0.9  # that an affected place shows it
UNMETERED_NATS = -0.2  # so that a bus with no readings is in a region only if its neighbours are


class BusEvidence:
    """`readings` has the area's sensors; what is normal is learned from its first rows."""

    def __init__(
        self,
        sensor_map: SensorMap,
        area: Area,
        readings: Floats,
        learning: int,
        span: int,
        true_rate: float = TRUE_RATE,
        false_rate: float | None = None,
    ) -> None:
        self._area, self._span, self._true_rate = area, span, true_rate
        two_valued = (np.isin(readings, (0, 1)) | np.isnan(readings)).all(axis=0)
        is_contact = np.isin(sensor_map.kind[area.columns], ("other", "breaker state"))
        self.binary: Flags = two_valued & is_contact
        # A contact that is usually closed triggers by opening.
        rate = learned_rate(readings[:learning, self.binary])
        self._triggers = np.abs(readings[:, self.binary] - (rate > 0.5))
        self._false_rate = false_rate or np.minimum(np.minimum(rate, 1 - rate), true_rate)
        analogue = ~self.binary
        self._values = unwrapped(readings[:, analogue], sensor_map.is_angle[area.columns][analogue])
        history = self._values[:learning]
        self._calibration = calibrate(history, span) if np.isfinite(history).any() else None

    def between(self, first: int, end: int) -> tuple[Floats, Floats]:
        """For those rows and each bus: the evidence, and how strongly its sensors show it."""
        witnesses, analogue = self._area.witnesses, ~self.binary
        column, bus = witnesses.coords
        departures = np.full((end - first, len(analogue)), np.nan)
        if self._calibration:
            rows = self._values[first - self._span : end]
            departures[:, analogue] = np.abs(residuals(rows, self._span, self._calibration))
        # An affected bus need not show it on all its sensors, only on one or more.
        company = np.maximum(analogue @ witnesses, 1)[bus]
        evidence = residual_evidence(departures[:, column], 1 - (1 - TRUE_RATE) ** (1 / company))
        triggered = np.zeros_like(departures)
        triggers = self._triggers[first:end]
        triggered[:, self.binary] = binary_evidence(triggers, self._true_rate, self._false_rate)
        totals, strength = np.zeros((2, end - first, witnesses.shape[1]))
        np.add.at(totals.T, bus, (evidence + triggered[:, column]).T)
        departures[:, self.binary] = 2 * EVEN_ODDS * triggers
        # A missing reading is no proof that the next one's change had not yet come.
        np.fmax.at(strength.T, bus, carried_forward(departures[::-1])[::-1, column].T)
        return np.where(totals == 0, UNMETERED_NATS, totals), strength
