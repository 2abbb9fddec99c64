"""How much of a stretch of time was judged, so that "no events" is never a false all-clear."""

from dataclasses import dataclass

from .wording import count

NEXT_TO_NOTHING = 0.1
SCANT = "Next to nothing could be judged, so this is no all-clear."


@dataclass(frozen=True)
class Coverage:
    sensors: int
    ticks: int
    judged_sensors: int
    judged_ticks: int
    share: float  # of all sensors at all ticks
    # What was not judged: how many of which thing, and why.
    gaps: tuple[tuple[int, str, str], ...] = ()

    @property
    def is_scant(self) -> bool:
        return self.share < NEXT_TO_NOTHING

    @property
    def account(self) -> str:
        judged = (
            f"Judged {self.judged_sensors:,} of {count(self.sensors, 'sensor')}, "
            f"at {self.judged_ticks:,} of {count(self.ticks, 'tick')}."
        )
        gaps = [f"{count(number, thing)} {why}" for number, thing, why in self.gaps if number > 0]
        return f"{judged} Not judged: {'; '.join(gaps)}." if gaps else judged

    def told(self, events: int) -> str:
        """With its headline."""
        headline = SCANT if self.is_scant else "" if events else "No events."
        return f"{headline} {self.account}".strip()
