"""Hunting, chatter and growing noise: a sensor grows restless for good, with no step.

A quick look at every sensor's bands of unrest picks a few. BNB then says whether their segments
before and after really part, and when that began.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ...arrays import Floats, Integers
from ...detect.levels import median, quantile
from ...events.wording import count, listed
from ...grid.sensor_map import SensorMap
from ...times import format_span
from ..finding import Curve, Curves, Finding, amount
from ..history import History
from .onset import WINDOW, find_onset
from .unrest import SEGMENT, Unrest, hunting_period

FEWEST_TICKS = 2 * WINDOW * SEGMENT
GROWTH, NOISE_GROWTH = 4.0, 7.0  # of the power in a band: with one period, and with none
QUICK_SHARE = 0.25  # the quickest band's, of the last three; white noise has 0.4 there
ONSETS = 12  # tried in the quick look
MOST_CHECKED = 100
NEIGHBOURS, NEIGHBOUR_LINKS, PLOTTED_TICKS = 5, 4, 4 * SEGMENT
DAY, SLOWEST = timedelta(days=1), timedelta(hours=3)  # a longer period is a part of the day's


@dataclass(frozen=True)
class Change:
    column: int
    segment: int  # the first restless one
    growth: float
    period: float | None  # in ticks, if it hunts


def behaviour_changes(history: History) -> list[Finding]:
    """Neighbours that changed together make one finding."""
    unrest, sensor_map = Unrest.of(history.values), SensorMap(history.grid, history.sensors)
    growth, splits = _quick_look(unrest, sensor_map)
    growth[sensor_map.is_angle] = 0  # they wrap, and turn with the frequency
    changes = []
    for column in np.argsort(-growth)[: min(MOST_CHECKED, (growth > GROWTH).sum())].tolist():
        if segment := find_onset(unrest.power[:, column], unrest.level[:, column], splits[column]):
            period = hunting_period(history.values[unrest.row(segment) :, column])
            period = period if period and period * history.timeline.interval < SLOWEST else None
            change = Change(column, segment, float(growth[column]), period)
            if period or _is_more_than_load(history, unrest, sensor_map, change):
                changes.append(change)
    findings = []
    while changes:
        first = changes[0]
        is_near = sensor_map.within(np.array([first.column]), NEIGHBOUR_LINKS)
        group = [c for c in changes if is_near[c.column] and abs(c.segment - first.segment) <= 2]
        findings.append(_finding(history, unrest, sensor_map, group))
        changes = [change for change in changes if change not in group]
    return findings


def _quick_look(unrest: Unrest, sensor_map: SensorMap) -> tuple[Floats, Integers]:
    """For each sensor, by how much the end is more restless than some beginning, and its length."""
    segments, sensors, bands = unrest.power.shape
    power, size = unrest.power.reshape(segments, -1), np.abs(unrest.level)
    # A tap or a breaker may never have moved. Anything else that stood still was dead.
    is_position = np.repeat(sensor_map.is_position, bands)
    splits = np.unique(np.linspace(WINDOW, segments - WINDOW, ONSETS).astype(int))
    growths, lately = [], median(power[-WINDOW:])
    for split in splits:
        usual, high = (quantile(power[:split], share) for share in (0.5, 0.9))
        now = np.minimum(median(power[split:]), lately)
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.where(usual > 0, now / usual, is_position * np.inf)
            # Noise is a share of the reading, so it may grow with the level.
            louder = np.maximum(median(size[split:]) / median(size[:split]), 1) ** 2
            growth = growth / np.where(is_position, 1, np.repeat(louder, bands))
        growth = np.where((quantile(power[split:], 0.25) > high) & (now > 0), growth, 0)
        growths.append(np.nan_to_num(growth).reshape(sensors, bands).max(axis=1))
    return np.max(growths, axis=0), splits[np.argmax(growths, axis=0)]


def _is_more_than_load(
    history: History, unrest: Unrest, sensor_map: SensorMap, change: Change
) -> bool:
    """Loads wander slowly and wake in the morning. A meter's noise is quick, and is its own."""
    if sensor_map.is_position[change.column]:
        return True
    is_other = sensor_map.kind == sensor_map.kind[change.column]
    is_other[change.column] = False
    near = sensor_map.nearest(np.array([change.column]), is_other, NEIGHBOURS)
    columns, parts = [change.column, *near], (slice(change.segment), slice(change.segment, None))
    before, since = (median(unrest.power[part, columns, -1]) for part in parts)
    sizes = [median(np.abs(unrest.level[part, columns]))[0] for part in parts]
    bands = median(unrest.power[parts[1], change.column])
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = since / before
        is_noisy = growth[0] > NOISE_GROWTH * max(sizes[1] / sizes[0], 1) ** 2
    calm = int(history.ticks[unrest.row(change.segment)] - history.ticks[0])
    days, is_shared = (
        calm * history.timeline.interval / DAY,
        (growth[1:] ** 2 > growth[0]).sum() > 1,
    )
    # Even on its own, a flow must have been calm in both quiet and busy hours.
    may_be_daily = days < (1 if is_shared else 0.5 * sensor_map.is_flow[change.column])
    return bool(is_noisy and bands[-1] > QUICK_SHARE * bands[2:].sum() and not may_be_daily)


def _finding(
    history: History, unrest: Unrest, sensor_map: SensorMap, group: list[Change]
) -> Finding:
    first, columns = group[0], [change.column for change in group]
    row, sensor = unrest.row(first.segment), history.sensors[first.column]
    before, after = (
        amount(np.sqrt(np.nanmedian(part.sum(axis=1))), sensor.shown_unit, 2)
        for part in np.split(unrest.power[:, first.column], [first.segment])
    )
    if sensor_map.is_position[first.column]:
        what, action = "chattered", "Check the contact, or the controller's deadband and delay."
    elif first.period:
        period = format_span(first.period * history.timeline.interval)
        what = f"oscillated with a period of about {period}"
        action = "Look for a controller that hunts: a tap changer, a capacitor or an inverter."
    elif len(group) > 1 or sensor_map.is_flow[first.column]:
        what = "been restless"
        action = "Look for new plant or switching; if there is none, check the transducer."
    else:
        what, action = "been noisy", "Check its wiring and its transducer."
    evidence = f"Its fluctuation grew from {before} to {after}, with no step."
    if others := history.tags(columns[1:]):
        evidence += f" So did that of {count(len(others), 'sensor')} nearby: {listed(others)}."
    shown = slice(max(row - PLOTTED_TICKS, 0), row + PLOTTED_TICKS)
    curve = Curve(sensor.tag, history.values[shown, first.column])
    return Finding(
        "behaviour_change",
        history.elements(columns),
        history.tags(columns),
        f"{history.named(first.column)}, has {what} since about {history.time(row)}.",
        evidence,
        action,
        first.growth,
        Curves(history.ticks[shown], sensor.shown_unit, [curve]),
    )
