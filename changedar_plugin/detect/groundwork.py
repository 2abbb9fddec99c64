"""What can be worked out ahead of a scorer, in another process."""

from dataclasses import dataclass, field

from .calibration import Calibration
from .change import Change


@dataclass
class Groundwork:
    """It holds only what follows from the readings alone, whatever diagnosis has learned.

    So it saves time and changes nothing: a scorer works out for itself whatever is not here.
    """

    scores: dict[int, Change | None] = field(default_factory=dict)  # by tick
    calibrations: dict[int, Calibration | None] = field(default_factory=dict)  # by tick of refit
