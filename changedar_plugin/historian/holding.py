"""How long a sensor's last value stands for the ticks in which it sends nothing.

A sensor that reports in nearly every tick is not held: its silence is a gap, and a flat line
across a gap would end in a step that never happened. One that is polled slowly is held for twice
its longest recent pause. One whose pauses vary reports by exception, and is held until stale.
The decision is taken at each point from those before it, however the readings are cut up.
"""

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..machine_code import compiled, inner

UNUSABLE = np.inf  # a point that carries no reading; it ends a hold
PAUSE_TICKS = 60  # pauses are remembered for this long, and a longer one counts as endless
STEADY_TICKS = 16
BRIEF_PAUSE = 4  # jitter and a lost point or two make pauses this long
COLLAPSE = 0.05
ENDLESS = 2**62
EVIDENCE_TICKS = 2 * PAUSE_TICKS


@compiled
def hold(
    values: Floats,
    latest: Floats,
    recent: Floats,
    places: Integers,
    holdable: Flags,
    always: Flags,
    stale_ticks: int,
) -> None:
    """Put into `values` what stands in the ticks without a point.

    `latest` has a row for every tick, with each sensor's last point in it, or NaN if there is none.
    So has `recent`, at these `places`, for the `stale_ticks + EVIDENCE_TICKS` before them.
    """
    sensors, before = latest.shape[1], len(places)
    standing, until = np.empty(sensors), np.full(sensors, -1)  # rows count from the oldest place
    rows = np.empty(PAUSE_TICKS + 1, np.int64)

    def point(row: int, n: int) -> float:
        return latest[row - before, n] if row >= before else recent[places[row], n]  # type: ignore[no-any-return]

    def begin_a_gap(row: int, n: int) -> None:
        seen, oldest = 0, max(row - stale_ticks, 0)
        while row > oldest and (not seen or rows[seen - 1] > rows[0] - PAUSE_TICKS):
            row -= 1
            if not np.isnan(point(row, n)):
                rows[seen], seen = row, seen + 1
                oldest = max(rows[0] - EVIDENCE_TICKS + 1, 0)
        until[n] = -1
        if seen and point(rows[0], n) != UNUSABLE:
            standing[n] = value = point(rows[0], n)
            is_recent = seen > 1 and rows[0] - rows[1] < PAUSE_TICKS
            earlier = point(rows[1], n) if is_recent else UNUSABLE
            # A noisy current passes its deadband in every tick, until its line trips.
            fell = abs(value) < COLLAPSE * abs(earlier) and earlier != UNUSABLE
            is_kept = value == 0 or fell or always[n]
            until[n] = rows[0] + min(stale_ticks if is_kept else _life(rows[:seen]), stale_ticks)

    for row in range(before, before + len(latest)):
        own = latest[row - before]
        for n in range(sensors):
            if own[n] != own[n] and holdable[n]:
                if row == before or not np.isnan(point(row - 1, n)):
                    begin_a_gap(row, n)
                if row <= until[n]:
                    values[row - before, n] = standing[n]


@inner
def _life(rows: Integers) -> int:
    """For how many ticks a point stands. `rows` has its own, and then those of the ones before."""
    longest, shortest, lately, lastingly = 0, PAUSE_TICKS, 0, 0
    for number, row in enumerate(rows):
        age = rows[0] - row
        if age < PAUSE_TICKS:
            pause = min(
                row - (rows[number + 1] if number + 1 < len(rows) else -ENDLESS), PAUSE_TICKS
            )
            longest, shortest = max(longest, pause), min(shortest, pause)
            # Steady: three quarters of the latest points followed another directly.
            balance = 1 if pause == 1 else -3
            lately, lastingly = lately + balance * (age < STEADY_TICKS), lastingly + balance
    if min(lately, lastingly) >= 0:
        return 0
    is_polled = longest <= max(2 * shortest, BRIEF_PAUSE) and longest < PAUSE_TICKS
    return 2 * longest if is_polled else ENDLESS
