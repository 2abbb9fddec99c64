"""The factor between each sensor's readings and the model's units, inferred from the readings."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats
from ..physics.meters import Meters

PLAUSIBLE_LOAD = (0.05, 3.0)  # as a share of the model's
TYPICAL_LOAD = 0.7


def infer_gains(
    names: NDArray[np.str_], meters: Meters, usual: Floats, modelled: Floats
) -> tuple[Floats, Flags]:
    """Each meter's reading for one unit of the model, and whether that is a recognised unit.

    A voltage is taken relative to its own level. Flows of one kind and unit, as in `names`, share
    a power of a thousand
    if one fits; a meter that fits no unit is also taken relative to its own level.
    """
    size = np.abs(modelled)
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.where((size > 0) & (usual > 0), usual / size, np.nan)
    gains, recognised = own.copy(), np.zeros(len(own), dtype=bool)
    for name in np.unique(names[~meters.is_voltage]):
        group = (names == name) & np.isfinite(usual)
        if not group.any():
            continue
        gains[group] /= TYPICAL_LOAD
        ratio = _load_share(usual[group], size[group])
        with np.errstate(invalid="ignore"):
            decades = np.abs(np.log10(own / ratio))
        loaded = group & (size >= np.median(size[group])) & np.isfinite(own)
        if not loaded.any() or np.quantile(decades[loaded], 0.6) > 0.6:
            continue
        unit = 1000.0 ** np.round(np.log10(ratio / TYPICAL_LOAD) / 3)
        if not PLAUSIBLE_LOAD[0] < ratio / unit < PLAUSIBLE_LOAD[1]:
            unit = ratio / TYPICAL_LOAD
        # A meter that is lightly loaded in the model or in fact says little about its unit.
        stray = (decades > 2) & (usual > 30 * ratio * size[group].max())
        stray |= (decades > 2.5) & (decades < 3.5) & loaded
        gains[group & ~stray], recognised[group & ~stray] = unit, True
    return gains, recognised


def _load_share(measured: Floats, modelled: Floats) -> float:
    """The ratio of measured to modelled flows, judged by the better loaded half of the meters."""
    loaded = (modelled >= np.median(modelled)) & (modelled > 0) & (measured != 0)
    return float(np.median(measured[loaded] / modelled[loaded])) if loaded.any() else 1.0
