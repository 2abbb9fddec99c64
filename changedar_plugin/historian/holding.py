"""How long a sensor's last value stands for the ticks in which it sends nothing.

A sensor that reports in nearly every tick is not held: its silence is a gap, and a flat line
across a gap would end in a step that never happened. One that is polled slowly is held for twice
its longest recent pause. One whose pauses vary reports by exception, and is held until stale.
The decision is taken at each point from those before it, however the readings are cut up.
"""

import numpy as np

from ..arrays import Flags, Floats, Integers

UNUSABLE = np.inf  # a point that carries no reading; it ends a hold
PAUSE_TICKS = 60  # pauses are remembered for this long, and a longer one counts as endless
STEADY_TICKS = 16
BRIEF_PAUSE = 4  # jitter and a lost point or two make pauses this long
COLLAPSE = 0.05
EVIDENCE_TICKS = 2 * PAUSE_TICKS


def held_values(latest: Floats, stale_ticks: int, always: Flags, first: int = 0) -> Floats:
    """The value that stands at each tick from row `first` on, or NaN.

    `latest` has a row for every tick and holds each tick's last point, or NaN if there is none.
    A row of the result depends on the `stale_ticks + EVIDENCE_TICKS` rows before it.
    """
    present = ~np.isnan(latest)
    age = _ages(present, max(stale_ticks + 1, PAUSE_TICKS))
    pause = np.full(age.shape, PAUSE_TICKS, np.int8)
    pause[1:] = np.minimum(age[:-1] + 1, PAUSE_TICKS)
    pause *= present

    # The rest is worked out only for the gaps, at the point before each; places are flat indices.
    width, points = latest.shape[1], latest.ravel()
    gaps = np.flatnonzero(~present[first:] & (age[first:] <= stale_ticks))
    ages = age[first:].take(gaps)
    source = gaps + (first - ages.astype(int)) * width
    longest = _trailing(np.maximum, pause, PAUSE_TICKS).take(source)
    shortest = _trailing(np.minimum, np.where(present, pause, PAUSE_TICKS), PAUSE_TICKS)
    polled = longest <= np.maximum(2 * shortest.take(source), BRIEF_PAUSE)
    limit = np.where(polled & (longest < PAUSE_TICKS), 2 * longest.astype(int), stale_ticks)
    # Steady: three quarters of the latest points followed another directly.
    balance = (pause == 1) * np.int16(4) - present * np.int16(3)
    lately, lastingly = (_trailing(np.add, balance, n) for n in (STEADY_TICKS, PAUSE_TICKS))
    limit[np.minimum(lately, lastingly).take(source) >= 0] = 0

    # A noisy current passes its deadband in every tick, until the line trips and it falls silent.
    value, paused = points[source], pause.take(source).astype(int)
    earlier = points.take(source - paused * width, mode="clip")
    fell = (np.abs(value) < COLLAPSE * np.abs(earlier)) & (earlier != UNUSABLE)
    limit[(value == 0) | (fell & (paused < PAUSE_TICKS)) | always[gaps % width]] = stale_ticks

    values = latest[first:].copy()
    values.put(gaps, np.where(ages <= limit, value, np.nan))
    values[values == UNUSABLE] = np.nan
    return values


def _ages(present: Flags, most: int) -> Integers:
    """Rows since the last point, up to `most`."""
    age, reach = ~present * np.int16(most), 1
    while reach < most and age[reach:].max(initial=0) == most:
        age[reach:] = np.minimum(age[reach:], age[:-reach] + reach)
        reach *= 2
    return age


def _trailing(combine: np.ufunc, table: Integers, rows: int) -> Integers:
    """Each row combined with those before it, `rows` in all, by doubling."""
    if rows == 1:
        return table
    step, half = rows // 2, _trailing(combine, table, rows // 2)
    result = half.copy()
    combine(half[step:], half[:-step], out=result[step:])
    if rows % 2:
        combine(result[rows - 1 :], table[: 1 - rows], out=result[rows - 1 :])
    return result
