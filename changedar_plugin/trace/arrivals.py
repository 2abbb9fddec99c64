"""Keep a scan from telling of a spread that no sensor saw.

`strength` is how far each vertex's sensors are from their earlier level, in standard deviations.
"""

import numpy as np

from ..arrays import Flags, Floats, Integers
from .departures import EVEN_ODDS

TICKS_COMPARED = 4


def stages(regions: Flags) -> Integers:
    """The ticks at which a vertex is affected for the first time."""
    return np.unique(regions.argmax(axis=0)[regions.any(axis=0)])


def backdated(regions: Flags, strength: Floats) -> Flags:
    """The scan's prior expects growth, so it lets the faint fringe of a sudden change come late.

    A tick adds vertices only if one of them is clearly stronger from then on than it was when
    the first region formed. Otherwise they date from the last tick that did.
    """
    regions, ticks = regions.copy(), stages(regions).tolist()
    start = stage = min(ticks, default=0)
    for tick in ticks[1:]:
        new = regions[tick] & ~regions[:tick].any(axis=0)
        before = strength[start : min(start + TICKS_COMPARED, tick), new].mean(axis=0)
        if _rose(before, np.median(strength[tick : tick + TICKS_COMPARED, new], axis=0)):
            stage = tick
        else:
            regions[stage:tick, new] = True
    return regions


def from_first_step(regions: Flags, strength: Floats, latest: int) -> Flags:
    """Without the ticks, before `latest`, that precede any sudden step. A load that ramps up
    near an outage is not its source."""
    regions = regions.copy()
    for tick in range(1, latest):
        before = strength[max(tick - 2, 0) : tick, regions[tick]].max(axis=0)
        if _rose(before, strength[tick : tick + 2, regions[tick]].min(axis=0)):
            break
    else:
        tick = latest
    # A region that is there from the first tick may have begun with a step before it.
    if not regions[0].any():
        regions[:tick] = False
    return regions


def _rose(before: Floats, after: Floats) -> bool:
    return bool((after > before + np.maximum(before, EVEN_ODDS)).any())
