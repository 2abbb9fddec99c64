"""Wide files in which a tag has several columns: a time of its own, a value, a quality."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from ...tables.timestamps import any_time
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


def own_times(header: Header, sample: Sample, stamps: list[Stamp], matcher: Matcher) -> list[Stamp]:
    """All the columns of times, if values lie beside more than one of them. Else none."""
    times = {stamp: next(filter(None, map(any_time, sample[stamp.time])), None) for stamp in stamps}
    first = times[min(stamps, key=lambda stamp: stamp.time != header.named_time)]
    # A counter that is not mapped can look like Unix time, but hardly like that of this year.
    stamps = [
        stamp
        for stamp, time in times.items()
        if sample.look(stamp.time) != "instant"
        or (time and first and abs(time.year - first.year) < 2)
    ]
    owners = _owners(header, stamps)
    if len({stamp for cell, stamp in owners.items() if sample.look(cell, 3) in NUMBERS}) < 2:
        return []

    def form(cell: int) -> tuple[bool, str]:
        tag, rest = _split(header.names[cell], matcher)
        return bool(tag), rest

    # A tag without readings has no times either, but its column is named like the others.
    forms = {form(stamp.time) for stamp in stamps}
    idle = (cell for cell in owners if cell < len(header.names) and form(cell) in forms)
    return sorted(stamps + [Stamp(cell) for cell in idle if sample.look(cell) not in NUMBERS])


def find_tag_columns(
    header: Header, sample: Sample, stamps: list[Stamp], matcher: Matcher
) -> list[TagColumns]:
    names, is_shared = [*header.names, ""], len(stamps) == 1
    repeated = {name for name, count in Counter(names).items() if count > 1 and name}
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
        tag = ""
        for cell in cells:  # a column such as "Status" may follow each tag's
            tag = parts[cell][0] or only or tag * (names[cell] in repeated)
            by_tag[tag][cell] = parts[cell][1]
        named = parts[stamp.time][0]  # a time that is named after one tag is no other's
        for tag, own in by_tag.items():
            if not tag or named not in ("", tag):
                continue
            values = [cell for cell in own if names[cell] == tag]
            values += [
                cell for cell, word in own.items() if VALUE_WORDS.match(word) and word.isalpha()
            ]
            values += [cell for cell in own if only and sample.look(cell) in NUMBERS]
            if values:
                del own[values[0]]
                quality = _quality(own, sample, matcher, is_beside=bool(only))
                found.append(TagColumns(tag, stamp, values[0], quality))
    return found


def is_header(names: list[str], matcher: Matcher) -> bool:
    return any(_split(name, matcher)[0] for name in names) and sum(map(bool, names)) > 1


def _owners(header: Header, stamps: list[Stamp]) -> dict[int, Stamp]:
    """Each other column's time: the one to its left, or to its right if each pair ends in one."""
    own = {cell: stamp for stamp in stamps for cell in stamp if cell is not None}
    ends = [max(stamp.time, stamp.date or 0) + 1 for stamp in stamps]
    is_after = min(own) > 0 and ends[-1] == header.width == len(ends) * ends[0]
    cells = range(max(len(header.names), ends[-1] + (not is_after)))
    owners, stamp = {}, None if stamps[1:] else stamps[0]
    for cell in reversed(cells) if is_after else cells:
        stamp = own.get(cell, stamp)
        if stamp and cell not in own:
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
            if found := find_quality(cell, word, codes, (), readings.good_quality):
                return found
    return None
