"""StreamCast: one site's load as a circuit whose parameters have seasons (Hooi et al., SDM 2018).

With the site's own voltage as the reference of angles, the BIG model is G·V + α for the active
current and B·V + α for the reactive one. A voltage moves too little to tell G from α at every tick,
so their proportion is fitted once, and the streaming fit moves both together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..detect.levels import median
from .gaps import mean
from .sensitivity import Sensitivity, fit_sensitivity
from .smf import FIRST_DAYS
from .smoothing import Smoothing, best_rates

NAME = "StreamCast"
FITTED_DAYS = 28
LEAST_VOLTAGE = 0.5  # of the usual; below it the site is dark


@dataclass(frozen=True)
class Roles:
    """What the columns are."""

    currents: Sequence[int] = ()
    powers: Sequence[int] = ()
    voltages: Sequence[int] = ()
    temperature: int | None = None

    @property
    def loads(self) -> list[int]:
        return [*self.currents, *self.powers]


@dataclass(frozen=True)
class WhatIf:
    voltage: float = 0  # a rise, as a share
    warmer: float = 0  # degrees


UNCHANGED = WhatIf()


class StreamCast:
    """Its few constants are fitted on the latest `days`, and its stream starts from the first."""

    def __init__(self, days: Floats, roles: Roles) -> None:
        self._roles, latest = roles, days[-FITTED_DAYS:].astype(float)
        self._usual = median(latest.reshape(-1, days.shape[2]))[list(roles.voltages)]
        voltage, temperature = self._voltage(latest), self._temperature(latest)
        self.sensitivities = {
            column: fit_sensitivity(
                latest[..., column] / (voltage if column in roles.powers else 1),
                voltage,
                None if roles.temperature is None else temperature,
            )
            for column in roles.loads
        }
        rates = best_rates(self._bare(latest))
        self._smoothing = Smoothing(self._bare(days[:FIRST_DAYS]), rates)

    def learn(self, day: Floats) -> None:
        self._smoothing.learn(self._bare(day))

    def predict(self, ahead: int) -> dict[str, Floats]:
        """Voltage and temperature are smoothed as they are, which is Holt-Winters."""
        return {NAME: self._loaded(self._smoothing.predict(ahead))}

    def altered(self, readings: Floats, what_if: WhatIf) -> Floats:
        """What these would be under other conditions."""
        bare, roles = self._bare(readings), self._roles
        bare[..., list(roles.voltages)] *= 1 + what_if.voltage
        if roles.temperature is not None:
            bare[..., roles.temperature] += what_if.warmer
        return self._loaded(bare, self._voltage(readings) * (1 + what_if.voltage))

    def _loaded(self, bare: Floats, voltage: Floats | None = None) -> Floats:
        readings, voltage = bare.copy(), self._voltage(bare) if voltage is None else voltage
        for column, sensitivity in self.sensitivities.items():
            readings[..., column] += sensitivity.weather(self._temperature(bare))
            readings[..., column] *= self._factor(column, sensitivity, voltage)
        return readings

    def _bare(self, readings: Floats) -> Floats:
        """With each load as it would be at the usual voltage, in mild weather."""
        bare, voltage = readings.astype(float), self._voltage(readings)
        for column, sensitivity in self.sensitivities.items():
            bare[..., column] /= self._factor(column, sensitivity, voltage)
            bare[..., column] -= sensitivity.weather(self._temperature(readings))
        return bare

    def _factor(self, column: int, sensitivity: Sensitivity, voltage: Floats) -> Floats:
        factor = sensitivity.voltage_factor(voltage)
        return factor * voltage if column in self._roles.powers else factor

    def _voltage(self, readings: Floats) -> Floats:
        """Per unit of the usual, over all phases; the usual itself where none is read."""
        with np.errstate(divide="ignore", invalid="ignore"):
            phases = readings[..., list(self._roles.voltages)] / self._usual
        is_sound = (phases > LEAST_VOLTAGE) & (phases < 2 - LEAST_VOLTAGE)
        return np.nan_to_num(mean(np.moveaxis(np.where(is_sound, phases, np.nan), -1, 0)), nan=1)

    def _temperature(self, readings: Floats) -> Floats:
        column = self._roles.temperature
        return np.zeros(readings.shape[:-1]) if column is None else readings[..., column]
