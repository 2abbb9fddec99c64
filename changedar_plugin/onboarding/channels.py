"""A power analyser's channels, told apart by their readings and by each other."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from ..grid.quantities import parse_quantity
from .tag_matching import Match

PHASES = 3
# A flow may rise for a while too, so a name that says "power" takes more to overrule.
COUNTER_RISES, NAMED_COUNTER_RISES = 8, 30
UNBALANCE = 2.0  # no phase is this many times above or below the middle one


@dataclass(frozen=True)
class Channel:
    match: Match
    level: float
    rises: int  # as in a `Profile`

    def leave_out(self, reason: str) -> None:
        match = self.match
        match.element = match.quantity = match.unit = ""
        match.doubts, match.is_one_phase = [reason], False


def tell_channels_apart(channels: Sequence[Channel]) -> None:
    """Corrects their matches."""
    meters = defaultdict(list)
    for channel in channels:
        match = channel.match
        is_power = parse_quantity(match.quantity).kind.endswith("power")
        if (match.is_guess and channel.rises >= COUNTER_RISES) or (
            is_power and channel.rises >= NAMED_COUNTER_RISES
        ):
            channel.leave_out("an energy counter: its readings only rise")
        elif parse_quantity(match.quantity).side:  # else its branch is not known
            meters[match.element, match.quantity].append(channel)
    for (_, quantity), alike in meters.items():
        kind = parse_quantity(quantity).kind
        if kind == "current":
            _keep_line_currents(alike)
        elif kind.endswith("power"):
            _mark_phases(alike)


def _keep_line_currents(channels: list[Channel]) -> None:
    currents = [channel for channel in channels if not channel.match.is_guess] or channels
    middle = median(channel.level for channel in currents)
    for channel in channels:
        if len(channels) >= PHASES and channel.level < middle / UNBALANCE**2:
            channel.leave_out("a neutral or earth current: it is far below the phases")
        elif channel.match.is_guess and currents is not channels:
            channel.leave_out("the name does not say what it is, as those of the currents here do")


def _mark_phases(channels: list[Channel]) -> None:
    """The power of each phase is near the middle one, and their total is not."""
    middle = median(channel.level for channel in channels)
    phases = [c for c in channels if middle / UNBALANCE < c.level < middle * UNBALANCE]
    total = sum(channel.level for channel in phases)
    has_total = any(abs(channel.level - total) < middle / UNBALANCE for channel in channels)
    for match in (channel.match for channel in phases if len(phases) == PHASES):
        if not (match.is_one_phase or has_total):
            match.doubts.append("it is taken for one phase of three; if it is not, empty the scale")
        match.is_one_phase = True
    if len(channels) == 1 and channels[0].match.is_one_phase:
        channels[0].match.doubts.append("it is named like one phase; if it is not, empty the scale")
