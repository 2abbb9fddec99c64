"""A file's column of quality: known by its name, or by what most readings have in it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...tables.table import clean
from ..quality import is_bad, is_good

NAMES = re.compile(r"[qkc]+[uvw]?alit|calidad|g(ü|ue)te|g(ü|ue)ltig|valid|stat(us|e|o)\b|^q$", re.I)
VALIDITY = re.compile(r"(?<!in)valid|(?<!un)g(ü|ue)ltig", re.IGNORECASE)
MOST_CODES = 12
EITHER_WAY = ("", "0", "1", "true", "false")


@dataclass
class Quality:
    cell: int
    name: str
    also_good: tuple[str, ...]
    is_named: bool = False  # as the settings or the sensor map name it
    usual: str | None = None  # the one good code, where the codes are not those of OPC
    rejected: int = 0

    def accepts(self, text: str) -> bool:
        if self.usual is None:
            good = is_good(text, self.also_good)
        else:
            code = clean(text).lower()
            good = code in ("", self.usual, *map(str.lower, self.also_good))
        self.rejected += not good
        return good


def find_quality(
    cell: int, name: str, codes: Sequence[str], tags: Sequence[str], also_good: tuple[str, ...]
) -> Quality | None:
    """`codes` are some of the column's cells, and `tags` those of their rows."""
    counts = Counter(code.lower() for code in codes)
    if not counts or len(counts) > MOST_CODES:
        return None
    ((usual, most),), is_hinted = counts.most_common(1), bool(NAMES.search(name))
    known = [code for code in counts if code not in EITHER_WAY and is_good(code, also_good)]
    # Nearly any large number is a good code of OPC UA, and many small ones are of OPC DA.
    if any(is_hinted or code == "192" or not code.isdecimal() for code in known) or is_bad(usual):
        return Quality(cell, name, also_good)
    if VALIDITY.search(name) and set(counts) <= {"", "0", "1"}:
        return Quality(cell, name, also_good, usual="1")
    if not is_hinted:
        # A unit or a number of decimals is the same in all rows of a tag, and a phase in none.
        by_tag = defaultdict(set)
        for tag, code in zip(tags, codes, strict=True):
            by_tag[tag].add(code)
        is_property = len(counts) > 1 and all(len(own) == 1 for own in by_tag.values())
        if is_property or 3 * most < 2 * len(codes) or not usual:
            return None
    if usual in EITHER_WAY or usual.isalpha() or is_hinted:
        return Quality(cell, name, also_good, usual=usual)
    return None
