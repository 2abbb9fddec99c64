"""Hunting, chatter and growing noise: a sensor grows restless for good, with no step.

A quick look at every sensor's bands of unrest picks a few. BNB then says whether their segments
before and after really part, and when that began.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...detect.levels import median, quantile
from ...events.wording import count, listed
from ...grid.sensor_map import SensorMap
from ...times import format_span
from ..algorithms.bnb import Forest, change_scores
from ..finding import Curve, Curves, Finding
from ..history import History
from .unrest import SEGMENT, Unrest, filled, spectrum

WINDOW = 6  # segments on each side
FEWEST_TICKS = 2 * WINDOW * SEGMENT
GROWTH = 6.0  # of the power in some band; more than a load's share of the noise varies
ONSETS = 12  # tried in the quick look
MOST_CHECKED, SHUFFLES = 100, 99
STEP = 4.0  # times the new unrest: a level that moves further has stepped
PEAK_SHARE = 0.5  # of the added power lies at one period, if it is hunting
NEIGHBOUR_LINKS, PLOTTED_TICKS = 4, 4 * SEGMENT


@dataclass(frozen=True)
class Change:
    column: int
    segment: int  # the first restless one
    growth: float


def behaviour_changes(history: History) -> list[Finding]:
    """Neighbours that changed together make one finding."""
    unrest, sensor_map = Unrest.of(history.values), SensorMap(history.grid, history.sensors)
    growth, onset = _quick_look(unrest, sensor_map)
    growth[sensor_map.is_angle] = 0  # they wrap, and turn with the frequency
    suspects = [c for c in np.argsort(-growth)[:MOST_CHECKED].tolist() if growth[c] > GROWTH]
    changes = [
        Change(column, segment, float(growth[column]))
        for column in suspects
        if (segment := _confirmed(unrest, column, int(onset[column])))
    ]
    findings = []
    while changes:
        first = changes[0]
        is_near = sensor_map.within(np.array([first.column]), NEIGHBOUR_LINKS)
        group = [c for c in changes if is_near[c.column] and abs(c.segment - first.segment) <= 2]
        findings.append(_finding(history, unrest, group))
        changes = [change for change in changes if change not in group]
    return findings


def _quick_look(unrest: Unrest, sensor_map: SensorMap) -> tuple[Floats, Floats]:
    """For each sensor, by how much the end is more restless than some beginning, and its length."""
    segments, sensors, bands = unrest.power.shape
    power, size = unrest.power.reshape(segments, -1), np.abs(unrest.level)
    # A tap or a breaker may never have moved. Anything else that stood still was dead.
    is_position = np.repeat(sensor_map.is_position, bands)
    onsets = np.unique(np.linspace(WINDOW, segments - WINDOW, ONSETS).astype(int))
    growths = []
    for onset in onsets:
        usual, high = (quantile(power[:onset], share) for share in (0.5, 0.9))
        since, lately = quantile(power[onset:], 0.25), median(power[-WINDOW:])
        now = np.minimum(median(power[onset:]), lately)
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.where(usual > 0, now / usual, is_position * np.inf)
            # Noise is a share of the reading, so it may grow with the level.
            louder = np.maximum(median(size[onset:]) / median(size[:onset]), 1) ** 2
            growth = growth / np.where(is_position, 1, np.repeat(louder, bands))
        growth = np.where((since > high) & (now > 0), growth, 0)
        growths.append(np.nan_to_num(growth).reshape(sensors, bands).max(axis=1))
    return np.max(growths, axis=0), onsets[np.argmax(growths, axis=0)]


def _confirmed(unrest: Unrest, column: int, onset: int) -> int | None:
    """The segment at which it began."""
    power, level = unrest.power[:, column], unrest.level[:, column]
    known = np.flatnonzero(np.isfinite(level))
    points = np.log(power[known] + 1e-6 * power[known].mean())
    split = int(np.searchsorted(known, onset))
    if not WINDOW <= split <= len(known) - WINDOW:
        return None
    # The bands that did not change would only take up cuts.
    rise = np.median(points[split:], axis=0) - np.median(points[:split], axis=0)
    points = points[:, rise >= rise.max() / 2]
    rng = np.random.default_rng(0)
    forest = Forest.grown(points, rng)
    # Noise may grow slowly, so the two sides are drawn from all before and all since.
    sides = [
        np.linspace(*ends, WINDOW).astype(int) for ends in ((0, split - 1), (split, len(known) - 1))
    ]
    drawn = points[np.concatenate(sides)]
    orders = [drawn, *(rng.permutation(drawn) for _ in range(SHUFFLES))]
    score, *by_chance = change_scores(forest, np.vstack(orders), WINDOW)[WINDOW :: 2 * WINDOW]
    if score < np.quantile(by_chance, 0.95):
        return None
    scores = np.nan_to_num(change_scores(forest, points, WINDOW))
    # Of the moments that part their windows, that which also parts the whole history best.
    sums = np.cumsum(points.mean(axis=1) - points.mean())
    parting = -np.append(0, sums[:-1]) / np.sqrt(
        np.arange(1, len(sums) + 1) * np.arange(len(sums), 0, -1)
    )
    start = int(np.argmax(parting * (1 + scores / forest.depth)))
    around = level[known][max(start - 2, 0) : start + 2]
    moves = np.abs(np.diff(level[known]))
    allowed = STEP * max(np.sqrt(np.median(power[known[start:]].sum(axis=1))), np.median(moves))
    return int(known[start]) if start and np.abs(np.diff(around)).max() <= allowed else None


def _finding(history: History, unrest: Unrest, group: list[Change]) -> Finding:
    column, segment = group[0].column, group[0].segment
    row, sensor, power = unrest.row(segment), history.sensors[column], unrest.power[:, column]
    before, after = (
        float(np.sqrt(np.nanmedian(part.sum(axis=1))))
        for part in (power[:segment], power[segment:])
    )
    values = history.values[:, column]
    if sensor.kind in ("tap position", "breaker state"):
        what, action = "chatters", "Check the contact, or the controller's deadband and delay."
    elif period := _period(values[row:]):
        what = (
            f"oscillates with a period of about {format_span(period * history.timeline.interval)}"
        )
        action = "Look for a controller that hunts: a tap changer, a capacitor or an inverter."
    else:
        what, action = "is much noisier", "Check its wiring and transducer, or look for a new load."
    columns, unit = [change.column for change in group], f" {sensor.shown_unit}".rstrip()
    others = (
        f" So did {count(len(group) - 1, 'sensor')} nearby: {listed(history.tags(columns[1:]))}."
        if group[1:]
        else ""
    )
    shown = slice(max(row - PLOTTED_TICKS, 0), row + PLOTTED_TICKS)
    return Finding(
        "behaviour_change",
        history.elements(columns),
        history.tags(columns),
        f"{history.named(column)}, {what} since about {history.time(row)}.",
        f"Its fluctuation grew from {before:.2g}{unit} to {after:.2g}{unit}, with no step.{others}",
        action,
        group[0].growth,
        Curves(history.ticks[shown], sensor.shown_unit, [Curve(sensor.tag, values[shown])]),
    )


def _period(values: Floats) -> float | None:
    """In ticks, if one stands out."""
    length = 4 * SEGMENT
    parts = filled(values[: len(values) // length * length].astype(float)).reshape(-1, length).T
    if not parts.size:
        return None
    power = np.median(spectrum(parts), axis=1)
    power[: length // SEGMENT] = 0
    # Against its surroundings, since loads wander more at long periods.
    peak = int(
        np.argmax(
            [
                p / (np.median(power[max(n - 8, length // SEGMENT) : n + 9]) or np.inf)
                for n, p in enumerate(power)
            ]
        )
    )
    around = power[max(peak - 8, 0) : peak + 9].sum()
    return (
        length / peak if peak and power[peak - 1 : peak + 2].sum() > PEAK_SHARE * around else None
    )
