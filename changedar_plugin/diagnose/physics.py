"""The electrical model with its meters, and how a step looks from inside it."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats
from ..detect.evidence import Evidence
from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..physics.circuit import NoModelError, build_circuit
from ..physics.meters import Meters
from ..physics.operating_point import estimate_voltages
from ..physics.powerflow import DivergedError, PowerFlow
from ..physics.signatures import Signatures
from .matching import Observation
from .scene import CLEAR, Scene
from .units import infer_gains


class Physics:
    """Raises `NoModelError` where there is nothing to compute signatures from."""

    def __init__(self, grid: Grid, sensors: Sequence[Sensor]) -> None:
        self.sensors, self.circuit = sensors, build_circuit(grid)
        self.meters = Meters(grid, self.circuit, sensors)
        if not len(self.meters.columns):
            raise NoModelError("no sensor reads a bus voltage, or a current or power of a branch")
        closed = self.circuit.closed
        try:
            self.flow = PowerFlow(self.circuit, closed)
            self.voltage = self.flow.solve(self.circuit.injection)
        except DivergedError:
            raise NoModelError(f"the power flow of {grid.source} does not converge") from None
        self._nominal = self.meters.read(self.voltage, self.meters.currents(closed) @ self.voltage)

    def scene(self, evidence: Evidence, closed: Flags, restoring: bool, left_out: Flags) -> Scene:
        """A restoration is an outage seen backwards in time, so it starts from the state after.

        Raises `DivergedError`.
        """
        columns, sign = self.meters.columns, -1 if restoring else 1
        start = (evidence.after if restoring else evidence.before)[columns]
        gains, recognised = self._gains(evidence)
        flow = PowerFlow(self.circuit, closed)
        voltage = estimate_voltages(flow, self.meters, np.where(recognised, start / gains, np.nan))
        drift = np.where(np.isfinite(gains) & ~left_out[columns], evidence.drift[columns], np.nan)
        # A meter on an idle line reads zero without noise, and would make the fits singular.
        noise = np.maximum(evidence.noise[columns], 1e-7 * np.abs(gains)) * drift
        # A flow that has all but gone no longer follows the grid's common motion.
        fell = np.abs(evidence.strength[columns]) > CLEAR
        following = 1 + fell * np.minimum(sign * evidence.relative_step[columns], 0)
        observation = Observation(
            sign * evidence.raw_step[columns] / drift,
            np.nan_to_num(evidence.patterns[columns] * (following / drift)[:, None]),
            np.nan_to_num(sign * evidence.step[columns] / drift),
        )
        scale, level = np.nan_to_num(gains / noise), np.nan_to_num(start / noise)
        return Scene(Signatures(flow, self.meters, voltage), observation, scale, level)

    def loading(self, evidence: Evidence, readings: Floats) -> Floats:
        """Each sensor's reading as a share of its line's rating; NaN where that is not known."""
        gains, recognised = self._gains(evidence)
        meters, shares = self.meters, np.full(len(self.sensors), np.nan)
        rated = recognised & meters.is_current
        kiloamperes = readings[meters.columns[rated]] / gains[rated]
        shares[meters.columns[rated]] = kiloamperes / self.circuit.rating_ka[meters.row[rated]]
        return shares

    def _gains(self, evidence: Evidence) -> tuple[Floats, Flags]:
        usual = evidence.calibration.usual
        live = np.fmax(np.abs(evidence.before), np.abs(evidence.after))
        usual = np.where(usual < 0.1 * live, live, usual)  # it was dead for most of the history
        return infer_gains(self.sensors, self.meters, usual[self.meters.columns], self._nominal)
