"""Quality, as OPC UA, OPC DA and the collectors that copy them spell it."""

import re
from collections.abc import Sequence
from functools import lru_cache
from unicodedata import normalize

QUALITY_NAMES = ("Quality", "quality")
_UA_SEVERITY = 0xC000_0000  # both bits are clear in a good code
_DA_GOOD = 0xC0  # both bits are set in a good code


@lru_cache(maxsize=4096, typed=True)
def is_good(quality: str | float | None, also_good: tuple[str, ...] = ()) -> bool:
    """No quality at all is good. Uncertain, and whatever is not understood, is not.

    A bare 0 is good in OPC UA and bad in OPC DA. It counts as bad unless it is in `also_good`,
    because losing every reading gets noticed and trusting bad ones does not.
    """
    text = "" if quality is None else normalize("NFKC", str(quality)).strip().lower()
    if not text or _is_listed(text, also_good):
        return True
    if is_bad(text):
        return False
    if re.match(
        r"(?:status_?)?good|(?:ok|true|valid|gut|bon(?:ne)?|buen[oa]|buon[oa]|goed)\b", text
    ):
        return True
    code = _code(text)
    if code is None:
        return False
    if code == 0:
        return bool(re.search(r"\(0x0+\)|^0x0{8}$", text))  # only OPC UA is written like this
    return code & _DA_GOOD == _DA_GOOD if code <= 0xFFFF else not code & _UA_SEVERITY


def is_bad(text: str) -> bool:
    """Whether it says so in words."""
    return bool(re.search(r"(?:\b|status_?)(?:bad|uncertain|not[ _]?(?:good|ok))", text.lower()))


def _is_listed(text: str, listed: Sequence[str]) -> bool:
    entries = [entry.strip().lower() for entry in listed]
    code = _code(text)
    return text in entries or (code is not None and code in map(_code, entries))


def _code(text: str) -> int | None:
    if match := re.search(r"\b0x([0-9a-f]{1,8})\b", text):
        return int(match[1], 16)
    if match := re.fullmatch(r"(-?\d{1,10})(?:\.0*)?", text):
        return int(match[1]) & 0xFFFF_FFFF  # some collectors store the code as a signed integer
    return None
