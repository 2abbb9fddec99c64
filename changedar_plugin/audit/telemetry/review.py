"""The telemetry's audit."""

import numpy as np

from ...events.wording import count
from ...times import format_span
from ..finding import Review
from ..history import History
from .behaviour import FEWEST_TICKS, behaviour_changes
from .dropouts import shared_dropouts
from .pauses import Pauses
from .reporting import FEWEST_PEERS, odd_reporting
from .silences import long_silences


def review_reporting(history: History) -> Review:
    pauses = Pauses.of(history)
    found = shared_dropouts(pauses) + long_silences(pauses)
    explained = {column for _, columns in found for column in columns}
    findings = [finding for finding, _ in found] + odd_reporting(pauses, explained)
    scope = f"Reporting: the gaps of {count(len(history.sensors), 'sensor')}"
    if len(history.sensors) <= FEWEST_PEERS:
        scope += ", which are too few to be each other's peers"
    if irregular := int((np.isnan(pauses.usual) & pauses.present.any(axis=1)).sum()):
        scope += f"; {irregular:,} report by exception, so their dropouts cannot be told"
    span = int(np.ptp(history.ticks)) + 1
    if lost := span - len(pauses.rows):
        scope += f". All or most were silent at once in {lost:,} of {count(span, 'tick')}"
    return Review(findings, f"{scope}.")


def review_behaviour(history: History) -> Review:
    if len(history.ticks) < FEWEST_TICKS:
        needed = format_span(FEWEST_TICKS * history.timeline.interval)
        return Review([], f"Behaviour: not judged, which takes {FEWEST_TICKS} ticks ({needed}).")
    least = format_span(FEWEST_TICKS // 2 * history.timeline.interval)
    scope = (
        f"Behaviour: hunting, chatter or noise that has set in, and lasted for the last {least}."
    )
    return Review(behaviour_changes(history), scope)
