"""Names for the array types used throughout, and a helper that goes with them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def zeroed(values: Floats) -> Floats:
    """With zero for what is not finite. `numpy.nan_to_num` takes several times as long."""
    return np.where(np.isfinite(values), values, 0.0)
