"""The words in a historian's tag, and what they say is measured."""

import re
import unicodedata
from collections.abc import Sequence

from ..grid.quantities import Kind

_PHASE = "(?:[abcrstl]|[abcrstl]n|ab|bc|ca|ll|rms|avg|mag)?"
# Whole words decide before single letters, and within each list the earlier entry.
_WORDS: list[tuple[Kind, str]] = [
    ("other", "freq.*|hz|thd.*|harm.*|temp.*|pf|cos.*|factor|state|status"),
    ("other", ".*energ.*|.*arbeit|zaehl.*|counter|[kmg]?(?:wh|varh|vah)"),
    ("other", "breaker|tap|position|setpoint|limit|apparent|[km]va|unbalance|alarm"),
    ("voltage angle", "ang|angle|winkel|deg|degrees?|phi|rad"),
    ("reactive power", "reactive|blind.*|[km]?vars?"),
    ("current", "curr?|currents?|strom|amps?|amperes?|ka"),
    ("voltage", "volts?|voltages?|spannung|vm|kv"),
    ("active power", "active|power|wirk.*|leistung|watts?|[km]w"),
]
_LETTERS: list[tuple[Kind, str]] = [
    ("current", f"i{_PHASE}"),
    ("voltage", f"[uv]{_PHASE}"),
    ("active power", "pl?|w"),
    ("reactive power", "ql?"),
    ("other", "f|fq|df|sf|w[pqs]|e[apqr]"),
]
_UNITS: dict[Kind, tuple[str, ...]] = {
    "current": ("kA",),
    "active power": ("MW", "kW", "W"),
    "reactive power": ("Mvar", "kvar", "var"),
    "voltage angle": ("rad",),
    "current angle": ("rad",),
}
_NEUTRAL = re.compile(
    r"\b(?:neutra?.*|nul+(?:leiter)?|earth|erd.*|ground|gnd|residual|rcm|zero)\b"
    r"|\b(?:i|curr?|current|strom|amps?) (?:n|e|pe|0)\b|\bi[ne]$|^(?:phase )?(?:n|pe)$"
)
_ONE_PHASE = re.compile(r"\b(?:[pq]?l|phase|ph|[pq]|power) [123abcrst]\b|^[abcrst]$")
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa", "ł": "l"})


def words(text: str, spell_out: bool = True) -> list[str]:
    """Lower-case runs of letters or digits. "ü" becomes "ue", or without `spell_out` "u"."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFC", text)).casefold()
    text = unicodedata.normalize("NFKD", text.translate(_SPELLED_OUT) if spell_out else text)
    text = "".join(character for character in text if not unicodedata.combining(character))
    return re.findall(r"[0-9]+|[^\W\d_]+", text)


def kind_in(said: Sequence[str]) -> Kind | None:
    """None if the words do not say; "other" if they name something that is of no use here."""
    for patterns in (_WORDS, _LETTERS):
        for kind, pattern in patterns:
            rest = [word for word in said if not re.fullmatch(pattern, word)]
            if len(rest) < len(said):
                of_current = kind == "voltage angle" and kind_in(rest) == "current"
                return "current angle" if of_current else kind
    return None


def names_neutral(said: Sequence[str]) -> bool:
    """Of a current: whether it is in the neutral or the earth."""
    return bool(_NEUTRAL.search(" ".join(said)))


def names_one_phase(said: Sequence[str]) -> bool:
    return bool(_ONE_PHASE.search(" ".join(said)))


def unit_in(said: Sequence[str], kind: Kind) -> str:
    return next((unit for unit in _UNITS.get(kind, ()) if unit.lower() in said), "")
