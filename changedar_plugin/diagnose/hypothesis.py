"""What a cause offers to the contest: hypotheses, and what each says the sensors would read."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from ..events.event import Cause
from .belief import Fault

# "nothing" is no news: noise, or a late sensor's echo of what has been told.
Outcome = Literal["outage", "restoration", "change", "sensor_fault", "nothing"]
OWN_STEP, LOOSE_STEP = 2**-7, 0.25  # a sensor's chance of a step of its own, and a `loose` one's
LEAST_REVERSAL = 2**-7  # however sure the model is
FEW = 4  # of an offer's hypotheses: so many are fitted exactly without a rough fit first


@dataclass(frozen=True)
class Hypothesis:
    outcome: Outcome
    cause: Cause
    prior: float  # bits: the logarithm of its chance in one tick
    elements: tuple[str, ...] = ()  # what switched, or where something stepped
    dark: tuple[str, ...] = ()  # buses without supply while the elements are open
    ends: str = ""  # the id of the open outage that it ends, wholly or in part
    amends: tuple[str, str] | None = None  # an open outage, and the element that it really is on
    habit: str = ""  # the key of the habit that it repeats
    fault: Fault = "gain"
    # Where it does not single out its elements, their shares.
    suspects: dict[str, float] = field(default_factory=dict, hash=False)

    @property
    def is_switching(self) -> bool:
        return self.outcome in ("outage", "restoration")


@dataclass(frozen=True)
class Bearings:
    """Where the model has each meter's phasor before a step. A current's meter reads only its
    size, so whether a shift raises or lowers the reading depends on this."""

    phasor: Complexes
    is_magnitude: Flags
    doubt: Floats  # of its angle, in radians
    mismatch: Floats  # the share by which the model and the meter disagree on its size
    residue: Floats  # what it would still read if its line were open at the far end only

    @cached_property
    def turn(self) -> Complexes:
        """A shift times this has its part along a magnitude's phasor as its real part."""
        return np.where(self.is_magnitude, np.exp(-1j * np.angle(self.phasor)), 1)

    @cached_property
    def reversal(self) -> Floats:
        """The chance that a current flows against the model."""
        chance = np.exp(-0.125 / np.maximum(self.doubt, 0.1) ** 2) / 2
        return np.asarray(np.maximum(chance, LEAST_REVERSAL) * (self.doubt > 0))


@dataclass(frozen=True)
class Offer:
    """Arrays are hypotheses × sensors, or broadcast to that, in standard deviations of the noise.

    A hypothesis moves the readings by its `shift`, and by amounts of its `freedoms` that are not
    known but are of the order of one. Without `bearings` both are real.
    """

    hypotheses: list[Hypothesis]
    shift: Floats | Complexes | float = 0.0
    freedoms: Floats | Complexes | None = None  # × amounts
    dead: Flags | bool = False  # meters that would read nothing
    loose: Flags | bool = False  # sensors that may well have moved, but it cannot say how
    bearings: Bearings | None = None
    error: float | None = None  # relative, in each step; by default the model's
    slack: Floats | float = 0.0  # further error
    bounded: int = 0  # so many of the last freedoms are shares, and cannot be many times more
    # A closing is an opening backwards in time: the meters are dead before it.
    backwards: bool = False
    # Where this one is only to the first order: the exact offer of some of its rows.
    exact: Callable[[Integers], "Offer"] | None = None

    def only(self, rows: Integers) -> "Offer":
        if self.exact:
            return self.exact(rows)

        def part(values: Any, dimensions: int = 2) -> Any:
            return values[rows] if np.ndim(values) == dimensions and len(values) > 1 else values

        return replace(
            self,
            hypotheses=[self.hypotheses[row] for row in rows],
            shift=part(self.shift),
            freedoms=part(self.freedoms, 3),
            dead=part(self.dead),
            loose=part(self.loose),
            slack=part(self.slack),
        )
