"""A file's column of quality: known by its name, or by what most readings have in it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...grid.sensors import folded
from ...tables.numerals import numeral
from ...tables.table import clean
from ..quality import is_bad, is_good

NAMES = re.compile(
    r"[qkc]+[uvw]?alit|calidad|g(ü|ue)te|g(ü|ue)ltig|valid|[eé]tat|stat(us|e|o)\b|^q$", re.I
)
VALIDITY = re.compile(r"(?<!in)valid|(?<!un)g(ü|ue)ltig", re.IGNORECASE)
MOST_CODES = 12
FAILED_SHARE = 0.2  # of the tags, at most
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
            code = folded(clean(text))
            good = code in ("", self.usual, *map(folded, self.also_good))
        self.rejected += not good
        return good


def find_quality(
    cell: int, name: str, codes: Sequence[str], tags: Sequence[str], also_good: tuple[str, ...]
) -> Quality | None:
    """`codes` are some of the column's cells, and `tags` those of their rows, if they differ."""
    counts = Counter(codes := list(map(folded, codes)))
    if not counts or len(counts) > MOST_CODES:
        return None
    ((usual, most),), is_hinted = counts.most_common(1), bool(NAMES.search(name))
    by_tag: dict[str, Counter[str]] = defaultdict(Counter)
    for tag, code in zip(tags, codes, strict=False):
        by_tag[tag][code] += 1
    # A unit, a station or a number of decimals goes with the tag, where a quality is mostly good.
    unusual = sum(own.most_common(1)[0][0] != usual for own in by_tag.values())
    varying = sum(len(own) > 1 for own in by_tag.values())
    is_property = unusual > 0 and (not varying or unusual > FAILED_SHARE * len(by_tag))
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
    is_usual = 3 * most >= 2 * len(codes) and (
        usual in EITHER_WAY[1:] or bool(usual and not numeral(usual))
    )
    return Quality(cell, name, also_good, usual=usual) if is_hinted or is_usual else None
