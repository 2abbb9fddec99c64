"""Wide files in which a tag has several columns: a time of its own, a value, a quality."""

import re
from collections import defaultdict
from dataclasses import dataclass

from .content import VALUE_WORDS
from .header import Header, Stamp
from .quality_column import NAMES, Quality, find_quality
from .sample import NUMBERS, Sample
from .series import Matcher

_BREAK = re.compile(r"[\s._:|/()\[\]-]+")


@dataclass(frozen=True)
class TagColumns:
    tag: str
    stamp: Stamp
    value: int
    quality: Quality | None


def has_own_times(header: Header, sample: Sample, stamps: list[Stamp]) -> bool:
    """Whether values lie beside more than one of the times."""
    owners = _owners(header, stamps)
    return len({stamp for cell, stamp in owners.items() if sample.look(cell, 3) in NUMBERS}) > 1


def find_tag_columns(
    header: Header, sample: Sample, stamps: list[Stamp], matcher: Matcher
) -> list[TagColumns]:
    names, is_shared = header.names, len(stamps) == 1
    groups: dict[Stamp, list[int]] = defaultdict(list)
    for cell, stamp in _owners(header, stamps).items():
        groups[stamp].append(cell)
    found = []
    for stamp, cells in groups.items():
        parts = {
            cell: _split(names[cell], matcher)
            for cell in (*cells, stamp.time, stamp.date or stamp.time)
        }
        tags = {tag for tag, _ in parts.values() if tag}
        # Beside one tag's own time, a column that is just "Value" or "Quality" is that tag's.
        only = tags.pop() if len(tags) == 1 and not is_shared else ""
        by_tag: dict[str, dict[int, str]] = defaultdict(dict)
        for cell in cells:
            by_tag[parts[cell][0] or only][cell] = parts[cell][1]
        by_tag.pop("", None)
        for tag, own in by_tag.items():
            values = [cell for cell in own if names[cell] == tag]
            values += [cell for cell, word in own.items() if VALUE_WORDS.search(word)]
            values += [cell for cell in own if only and sample.look(cell) in NUMBERS]
            if values:
                del own[values[0]]
                quality = _quality(own, sample, matcher, is_beside=bool(only))
                found.append(TagColumns(tag, stamp, values[0], quality))
    return found


def _owners(header: Header, stamps: list[Stamp]) -> dict[int, Stamp]:
    """Each other column's time: the one to its left, or to its right if the row ends in a time."""
    own = {cell: stamp for stamp in stamps for cell in stamp if cell is not None}
    cells = range(max(len(header.names), max(own) + 2) if min(own) == 0 else header.width)
    is_after = min(own) > 0 and max(own) >= header.width - 1
    owners, stamp = {}, stamps[-1 if is_after else 0]
    for cell in reversed(cells) if is_after else cells:
        stamp = own.get(cell, stamp)
        if cell not in own:
            owners[cell] = stamp
    return dict(sorted(owners.items()))


def _split(name: str, matcher: Matcher) -> tuple[str, str]:
    """The tag in a name such as "P1 Value" or "Time (P1)", and the rest."""
    if matcher.knows(name):
        return name, ""
    cuts = [*_BREAK.finditer(name.rstrip(")]"))][:20]
    ways = [(name[: cut.start()], name[cut.end() :]) for cut in reversed(cuts[-2:])]
    ways += [(name[cut.end() :].rstrip(")]"), name[: cut.start()]) for cut in cuts[:2]]
    return next((way for way in ways if matcher.knows(way[0])), ("", name))


def _quality(
    words: dict[int, str], sample: Sample, matcher: Matcher, is_beside: bool
) -> Quality | None:
    readings = matcher.readings
    for cell, word in words.items() if readings.quality_field != "" else ():
        if is_beside or NAMES.search(word):
            codes = [code for code in sample[cell] if code]
            if found := find_quality(cell, word, codes, [""] * len(codes), readings.good_quality):
                return found
    return None
