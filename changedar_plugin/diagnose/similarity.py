"""Sensors that stepped while their neighbours did not (Cao and Xie, similarity networks).

Voltages near each other move by about the same share, and so do the two ends of a branch. The
similarity of two sensors is +1 when they did, or when neither moved, and -1 when only one did.
"""

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.shape import SIGNIFICANT
from .situation import Situation

NEIGHBOURS = 8
# A smaller step does no harm, and could be a meter's last digit or a small real change.
LEAST_VOLTAGE_STEP, LEAST_OTHER_STEP = 0.01, 0.05


def is_large(situation: Situation) -> Flags:
    observation, columns = situation.observation, situation.columns
    least = np.where(situation.is_voltage, LEAST_VOLTAGE_STEP, LEAST_OTHER_STEP)
    clear = np.abs(observation.strength[columns]) > 2 * SIGNIFICANT
    return np.asarray(clear & (np.abs(observation.relative_step[columns]) > least))


def alike_group(situation: Situation) -> Flags:
    """The strongest sensor's community in the similarity network of those that moved, by the
    paper's equation (3) relaxed to the leading eigenvector."""
    moved = situation.focus[np.abs(situation.step[situation.focus]) > SIGNIFICANT]
    group = np.zeros(len(situation.columns), dtype=bool)
    if len(moved):
        similarity = _similarity(situation, moved)
        side = np.linalg.eigh(similarity)[1][:, -1]
        group[moved[(side * side[0] > 0) & (similarity[0] > 0.3)]] = True
    return group


def stands_alone(situation: Situation) -> bool:
    """By the paper's equation (1): zero separates the alike from the unlike. A real change fades
    with distance, while a fault is the same on all its sensors, and nowhere else."""
    group = alike_group(situation)
    if not (group & is_large(situation)).any():
        return False
    members, neighbours = np.flatnonzero(group), _neighbours(situation, group)
    if not len(neighbours):
        return False
    similarity = _similarity(situation, np.concatenate([members, neighbours]))
    return bool(similarity[: len(members), len(members) :].mean(axis=1).min() < -0.8)


def _neighbours(situation: Situation, group: Flags) -> Integers:
    """The sensors that would have had to move as well."""
    eligible = (np.abs(situation.before) > 20) & ~group
    found = []
    if (group & situation.is_voltage).any():
        voltages = np.flatnonzero(eligible & situation.is_voltage)
        order = np.argsort(situation.distance[situation.vertex[voltages]], kind="stable")
        found += voltages[order[:NEIGHBOURS]].tolist()
    kind = situation.sensor_map.kind[situation.columns]
    for place in np.flatnonzero(group & situation.is_flow):
        same = (situation.vertex == situation.vertex[place]) & (kind == kind[place])
        found += np.flatnonzero(
            eligible & same & (situation.site != situation.site[place])
        ).tolist()
    return np.unique(np.array(found, dtype=np.int64))


def _similarity(situation: Situation, members: Integers) -> Floats:
    share = situation.observation.relative_step[situation.columns[members]]
    step = np.where(np.abs(situation.step[members]) > SIGNIFICANT, share, 0)
    larger = np.maximum.outer(np.abs(step), np.abs(step))
    difference = np.abs(np.subtract.outer(step, step)) / np.where(larger > 0, larger, 1)
    return np.asarray(np.clip(1 - 2 * difference, -1, 1))
