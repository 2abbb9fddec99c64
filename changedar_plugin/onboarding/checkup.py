"""What `check` has found."""

from dataclasses import dataclass, field
from typing import Any

EXAMPLES = 3


@dataclass
class Checkup:
    """`facts` are for scripts. Warnings are worth a look; problems stop the service working."""

    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def warn_of(self, fact: str, what: str, cases: dict[str, str], advice: str = "") -> None:
        """Every case goes into the facts, and the first few, as described, into a warning."""
        self.facts[fact] = list(cases)
        if cases:
            shown = list(cases.values())[:EXAMPLES]
            more = f"; and {len(cases) - len(shown)} more" * (len(cases) > len(shown))
            self.warnings.append(
                f"{what} ({len(cases)}): {'; '.join(shown)}{more}. {advice}".strip()
            )
