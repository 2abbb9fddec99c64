"""Switchings that made no step for the detector: in a gap, before the start, or slowly."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Flags, Floats
from ..detect.adaptive import LEARNING_TICKS, Region
from ..detect.calibration import Calibration
from ..detect.evidence import SIGNIFICANT
from ..detect.levels import carried_forward
from ..times import format_time
from .belief import Belief, OpenOutage
from .diagnoser import Diagnosis, Standing
from .examiner import Examiner
from .observation import Observation, first_seen
from .watch import Turns

FIRST_SEEN = "It was first seen at this time"
NEGLIGIBLE_FLOW = 0.005  # of a typical one: the model's own flow there may as well be none
LOOK_BACK_EVERY, LOOK_BACK, FLANK = 10, 50, 4  # ticks
RAMPS = (1, 2, 4, 7, 10, 15, 20, 30)  # ticks
MOST_SCATTER = 0.12  # around a ramp, as a share of its height


def across_a_gap(
    examiner: Examiner, last: int, tick: int, turns: Turns | None, standing: Standing
) -> list[Diagnosis]:
    """From the readings up to `last`, to those from `tick` on."""
    end = tick + examiner.window
    observation = examiner.compared(last, tick, end, end)
    turned = observation.turned & turns.all if turns else None
    note = f"{FIRST_SEEN}, with no readings since {format_time(examiner.timeline.time(last))}."
    return examiner.hold(
        tick, observation, _standing_out(examiner, observation), turned, standing, note
    )


def against_the_belief(
    examiner: Examiner, tick: int, turns: Turns, usual: Floats, standing: Standing
) -> list[Diagnosis]:
    """Meters that are found at rest though nothing is out, or alive though something is."""
    belief = examiner.belief.after(standing)
    held = belief.at_rest(examiner.sensor_map)
    dead, alive = turns.found_dead & ~held, turns.found_alive & held
    if dead.any():
        dead &= _should_be_alive(examiner, belief, dead)
    if not (dead | alive).any():
        return []
    late = examiner.readings(tick, tick + examiner.window)
    expected = np.select([dead, alive], [usual, 0], np.nan)
    observation = first_seen(late, examiner.sensor_map, expected, LEARNING_TICKS)
    return examiner.hold(
        tick, observation, [], dead | alive, standing, f"{FIRST_SEEN}, and may be older."
    )


def _should_be_alive(examiner: Examiner, belief: Belief, which: Flags) -> Flags:
    sensor_map, alive = examiner.sensor_map, which.copy()
    for column in np.flatnonzero(which).tolist():
        element = sensor_map.grid[sensor_map.sensors[column].element]
        is_closed = element.conducts or element.key in belief.ties
        alive[column] = is_closed if element.ends else element.in_service
    if model := examiner.model:
        meters, nominal = model.meters, np.abs(model.nominal)
        typical = np.median(nominal[~meters.is_voltage]) if not meters.is_voltage.all() else 0
        alive[
            meters.columns[nominal < np.where(meters.is_voltage, 0.5, NEGLIGIBLE_FLOW * typical)]
        ] = False
    return alive


def slow_returns(examiner: Examiner, now: int, calibration: Calibration) -> Iterator[Diagnosis]:
    """Open outages whose step has lately been undone, faintly or in a ramp, as a generator's is."""
    end, belief = now - examiner.window - 1, examiner.belief
    for outage in list(belief.outages.values()) if now % LOOK_BACK_EVERY == 0 else ():
        if outage.cause == "open_point" or belief.last_switching is None:
            continue
        since = round(belief.last_switching / examiner.timeline.interval.total_seconds())
        if ramp := _ramp(examiner, outage, max(end - LOOK_BACK, since + 1), end, calibration):
            last, first = ramp
            observation = examiner.compared(last, first, first + FLANK - 1, now)
            tick, regions = last + (first == last + 1), _standing_out(examiner, observation, 3)
            for found in examiner.hold(tick, observation, regions, None, ()):
                if found.finding.resolves:
                    yield found
                    return


def _ramp(
    examiner: Examiner, outage: OpenOutage, start: int, end: int, calibration: Calibration
) -> tuple[int, int] | None:
    """The last tick before one, and the first after it. It ended since the last look back."""
    column = examiner.sensor_map.column
    steps = {
        column[tag]: before - after
        for tag, (before, after) in outage.levels.items()
        if tag in column
    }
    columns, undone = np.array(list(steps), dtype=np.int64), np.array(list(steps.values()))
    if not len(columns) or end - start < 3 * FLANK:
        return None
    rows = carried_forward(examiner.history.rows(np.arange(start, end + 1), columns))
    rows = carried_forward(rows[::-1])[::-1]
    # The median of three, so that no spike is left.
    rows[1:-1] = np.median([rows[:-2], rows[1:-1], rows[2:]], axis=0)
    weights = np.nan_to_num(undone / np.fmax(calibration.jitter[columns], np.abs(undone) / 20) ** 2)
    weights *= examiner.scorer.trusted[columns] & np.isfinite(rows[0])
    progress = (np.nan_to_num(rows) @ weights / (undone @ weights + 1e-100))[1:-1]
    if np.ptp(progress) < 0.4:
        return None
    time, ends = np.arange(start + 1, end), range(start + FLANK + 2, end - FLANK + 1)
    spans = np.array(
        [
            (first - ticks, first)
            for first in ends
            for ticks in (RAMPS if outage.cause == "generator" else RAMPS[:1])
            if first - ticks > start + FLANK
        ]
    )
    ramps = np.clip((time - spans[:, :1]) / (spans[:, 1:] - spans[:, :1]), 0, 1)
    drift = np.linalg.qr(np.vander(time - time[0], 2).astype(float))[0]
    ramps, progress = (values - values @ drift @ drift.T for values in (ramps, progress))
    heights = ramps @ progress / (ramps**2).sum(axis=1)
    scatter = (progress - heights[:, None] * ramps).std(axis=1)
    best = scatter.argmin()
    is_new = end - FLANK - LOOK_BACK_EVERY - 2 < spans[best, 1] < end - FLANK - 1
    fits = 0.4 < heights[best] < 2.5 and scatter[best] < MOST_SCATTER * heights[best]
    return (int(spans[best, 0]), int(spans[best, 1])) if is_new and fits else None


def _standing_out(
    examiner: Examiner, observation: Observation, bar: float = SIGNIFICANT
) -> list[Region]:
    """All that moved clearly, as one region."""
    moved = np.abs(observation.residual) > bar
    bits = float((observation.residual[moved] ** 2).sum() / (2 * np.log(2)))
    return [(np.unique(examiner.sensor_map.vertex[moved]), bits)] if moved.any() else []
