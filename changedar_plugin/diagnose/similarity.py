"""Sensors that stepped while their neighbours did not (Cao and Xie, similarity networks).

Voltages near each other move by about the same share, and so do the two ends of a branch. The
similarity of two sensors is +1 when they did, or when neither moved, and -1 when only one did.
"""

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.evidence import SIGNIFICANT, Evidence
from ..grid.sensor_map import SensorMap

NEIGHBOURS = 8
# A smaller step does no harm, and could be a meter's last digit or a small real change.
LEAST_VOLTAGE_STEP, LEAST_OTHER_STEP = 0.01, 0.05


def is_large(evidence: Evidence, sensor_map: SensorMap) -> Flags:
    least = np.where(sensor_map.is_voltage, LEAST_VOLTAGE_STEP, LEAST_OTHER_STEP)
    clear = np.abs(evidence.strength) > 2 * SIGNIFICANT
    return np.asarray(clear & (np.abs(evidence.relative_step) > least))


def faulty_group(evidence: Evidence, sensor_map: SensorMap, moved: Integers) -> Integers:
    """Those of `moved` that form a community apart from their neighbours; maybe none."""
    nothing = moved[:0]
    if not is_large(evidence, sensor_map)[moved].any():
        return nothing
    witnesses = _witnesses(evidence, sensor_map, moved)
    if not len(witnesses):
        return nothing
    members = np.concatenate([moved, witnesses])
    similarity = _similarity(evidence, members)
    # Detection, by the paper's equation (1): zero separates the alike from the unlike.
    if similarity[: len(moved), len(moved) :].mean(axis=1).min() > -0.8:
        return nothing
    # Isolation, by its equation (3) relaxed to the leading eigenvector.
    side = np.linalg.eigh(similarity)[1][:, -1]
    apart = side[: len(moved)] * side[len(moved) :].sum() < 0
    # A real change fades with distance. A fault is the same on all its sensors, and nowhere else.
    alike = similarity[np.ix_(apart.nonzero()[0], apart.nonzero()[0])] > 0.3
    return moved[apart] if alike.all() else nothing


def _witnesses(evidence: Evidence, sensor_map: SensorMap, moved: Integers) -> Integers:
    """The sensors that would have had to move as well."""
    eligible = np.isfinite(evidence.noise) & (np.abs(evidence.before) > 20 * evidence.noise)
    eligible[moved] = False
    voltages = moved[sensor_map.is_voltage[moved]]
    found = sensor_map.nearest(voltages, eligible & sensor_map.is_voltage, NEIGHBOURS).tolist()
    for column in moved[sensor_map.is_flow[moved]]:
        found += [
            other
            for other in sensor_map.on([sensor_map.vertex[column]]).tolist()
            if eligible[other] and sensor_map.kind[other] == sensor_map.kind[column]
            if sensor_map.sensors[other].side != sensor_map.sensors[column].side
        ]
    return np.unique(np.array(found, dtype=np.int64))


def _similarity(evidence: Evidence, members: Integers) -> Floats:
    step = np.where(np.abs(evidence.step) > SIGNIFICANT, evidence.relative_step, 0)[members]
    larger = np.maximum.outer(np.abs(step), np.abs(step))
    difference = np.abs(np.subtract.outer(step, step)) / np.where(larger > 0, larger, 1)
    return np.asarray(np.clip(1 - 2 * difference, -1, 1))
