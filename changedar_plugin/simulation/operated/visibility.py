"""Whether a switching shows in the readings at all."""

import numpy as np
import pandas as pd

from ...arrays import Floats

CLEAR = 4  # deviations of a reading's noise
SPAN = 30  # ticks to either side in which the noise is judged
DEVIATIONS_PER_MOVE = 1.4826 / np.sqrt(2)  # from the median move of normal noise
ROUNDING = 1e-6


def is_visible(step: Floats, tick: int, readings: Floats) -> bool:
    """`step` is what the switching alone did. The noise is that of meters and loads together."""
    before, after = (
        pd.DataFrame(part).diff().abs().median().to_numpy()
        for part in (readings[max(tick - SPAN, 0) : tick], readings[tick : tick + SPAN])
    )
    # A sensor that is stuck, silent or at zero on both sides has failed, and shows nothing.
    noise = DEVIATIONS_PER_MOVE * np.fmax(before, after)
    is_live = (noise > 0) & np.isfinite(after)
    return bool((is_live & (np.abs(step) > np.fmax(CLEAR * noise, ROUNDING))).any())
