"""A file's column of quality: known by its name, or by what most readings have in it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...tables.numerals import numeral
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
    """`codes` are some of the column's cells, and `tags` those of their rows, if they differ."""
    counts = Counter(code.lower() for code in codes)
    if not counts or len(counts) > MOST_CODES:
        return None
    ((usual, most),), is_hinted = counts.most_common(1), bool(NAMES.search(name))
    by_tag = defaultdict(set)
    for tag, code in zip(tags, codes, strict=False):
        by_tag[tag].add(code)
    # A unit, a station or a number of decimals is the same in all the rows of a tag.
    is_property = len(counts) > 1 and max(map(len, by_tag.values()), default=2) == 1
    # Nearly any large number is a good code of OPC UA, and many small ones are of OPC DA.
    has_good = any(
        is_good(code, also_good) and (is_hinted or code == "192" or not numeral(code))
        for code in set(counts) - set(EITHER_WAY)
    )
    if any(map(is_bad, counts)) and (has_good or is_bad(usual)):
        return Quality(cell, name, also_good)
    if is_property and not is_hinted:
        return None
    if has_good:
        return Quality(cell, name, also_good)
    if VALIDITY.search(name) and set(counts) <= set(EITHER_WAY):
        return Quality(
            cell, name, also_good, usual="true" if {"true", "false"} & set(counts) else "1"
        )
    is_usual = 3 * most >= 2 * len(codes) and (usual in EITHER_WAY[1:] or usual.isalpha())
    return Quality(cell, name, also_good, usual=usual) if is_hinted or is_usual else None
