"""The factor between each sensor's readings and the model's units, inferred from the readings."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Flags, Floats, Integers

PLAUSIBLE_LOAD = (0.05, 3.0)  # as a share of the model's
TYPICAL_LOAD = 0.7


def infer_gains(
    groups: Iterable[Integers], usual: Floats, modelled: Floats
) -> tuple[Floats, Flags]:
    """Each meter's reading for one unit of the model, and whether that is a recognised unit.

    A voltage is taken relative to its own level. Each of the `groups` has the flows of one kind and
    unit. They share a power of a thousand if one fits; a meter that fits no unit is also taken
    relative to its own level.
    """
    size = np.abs(modelled)
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = np.where((size > 0) & (usual > 0), usual / size, np.nan)
    recognised = np.zeros(len(gains), dtype=bool)
    for group in (group[np.isfinite(usual[group])] for group in groups):
        if len(group):
            unit, fits = _shared_unit(usual[group], size[group], gains[group])
            gains[group], recognised[group] = (
                np.where(fits, unit, gains[group] / TYPICAL_LOAD),
                fits,
            )
    return gains, recognised


def _shared_unit(usual: Floats, size: Floats, own: Floats) -> tuple[float, Flags]:
    """And the meters that have it. It is judged by the better loaded half of them."""
    is_large = size >= np.median(size)
    telling = is_large & (size > 0) & (usual != 0)
    ratio = float(np.median(usual[telling] / size[telling])) if telling.any() else 1.0
    with np.errstate(invalid="ignore"):
        decades = np.abs(np.log10(own / ratio))
    loaded = is_large & np.isfinite(own)
    if not loaded.any() or np.quantile(decades[loaded], 0.6) > 0.6:
        return np.nan, np.zeros(len(own), dtype=bool)
    unit = 1000.0 ** np.round(np.log10(ratio / TYPICAL_LOAD) / 3)
    if not PLAUSIBLE_LOAD[0] < ratio / unit < PLAUSIBLE_LOAD[1]:
        unit = ratio / TYPICAL_LOAD
    # A meter that is lightly loaded in the model or in fact says little about its unit.
    stray = (decades > 2) & (usual > 30 * ratio * size.max())
    return unit, ~(stray | ((decades > 2.5) & (decades < 3.5) & loaded))
