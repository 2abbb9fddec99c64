"""Numbers as people and spreadsheets write them."""

import re

_PLAIN = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("\xa0\u202f\u2009'\u2019", " "))
_PLAIN |= {code + 0xFEE0: chr(code) for code in b"0123456789+-.,"}  # their full-width forms
_NUMERAL = re.compile(r"[+-]?[.,]?[0-9][0-9., ]{0,400}(?:[eE][+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[ {other}][0-9]{{2,3}})*[ {other}][0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def numeral(text: str) -> str | None:
    """The text with plain signs and spaces, if it is made like a number."""
    plain = text.translate(_PLAIN).strip()
    if plain.endswith("-"):
        plain = "-" + plain[:-1]
    elif plain.startswith("(") and plain.endswith(")"):  # a spreadsheet's way with negatives
        plain = "-" + plain[1:-1]
    return plain if _NUMERAL.fullmatch(plain) else None


def decimal_mark(text: str) -> str | None:
    """The decimal mark that a numeral must have been written with; 1,234 and 12 could be either."""
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
    return marks[0] if len(marks) == 1 else None


def is_ambiguous(text: str) -> bool:
    return bool(_EITHER_WAY.fullmatch(text))


def parse_number(text: str, mark: str | None = None) -> float:
    """Read a number with the given decimal mark, or else with the one that it shows.

    Left to itself it takes 1.234 for a fraction, and refuses 1,234.
    """
    plain = numeral(text)
    if plain and not mark:
        if is_ambiguous(plain) and "," in plain:
            raise ValueError(f'"{text}" could be a fraction or thousands')
        mark = decimal_mark(plain) or "."
    if not plain or not mark or not _SPELLINGS[mark].fullmatch(plain):
        raise ValueError(f'"{text}" is not a number')
    grouping = "," if mark == "." else "."
    return float(plain.replace(" ", "").replace(grouping, "").replace(",", "."))
