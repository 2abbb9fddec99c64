"""What the detector asks of a way of scoring."""

from typing import Protocol

from .change import Change
from .groundwork import Groundwork


class Scorer(Protocol):
    """ChangeDAR-S. A scorer holds no state that it cannot derive again from the history."""

    reach: int  # changes on the same vertices conflict when at most this many ticks apart
    patience: int  # ticks that an accepted change waits for a better one before it is announced
    groundwork: Groundwork

    def prepare(self, tick: int) -> None:
        """Add to the groundwork what `score` will need at `tick`."""
        ...

    def score(self, tick: int) -> Change | None:
        """The best change at `tick`, if it saves any bits. The history ends a window later."""
        ...

    def is_warm(self, tick: int) -> bool:
        """Whether enough has been seen to find a change at `tick`."""
        ...
