"""Guess from a historian's names which element a sensor is on, and what it measures."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from ..grid.network import SIDES, Element, Grid
from ..grid.quantities import Kind
from ..grid.ratings import voltage_unit
from .tag_words import kind_in, names_neutral, names_one_phase, unit_in, words

TABLE_WORDS = {
    **dict.fromkeys(("bus", "busbar", "node"), "bus"),
    **dict.fromkeys(("line", "ln", "cable", "leitung"), "line"),
    **dict.fromkeys(("trafo", "transformer", "xfmr", "tr", "tx"), "trafo"),
    "edge": "edge",
}
SIDE_WORDS = ("from", "to", "hv", "mv", "lv")
DECISIVE_TAGS = 5
LONGEST_NAME = 10  # words
QUANTITIES: dict[Kind, str] = {
    "voltage": "voltage{}",
    "current": "current{}",
    "voltage angle": "voltage_angle{}",
    "current angle": "current_angle{}",
    "active power": "p{}_mw",
    "reactive power": "q{}_mvar",
    "other": "signal",
}


@dataclass
class Match:
    element: str = ""
    quantity: str = ""
    unit: str = ""  # if the names say it
    doubts: list[str] = field(default_factory=list)
    is_guess: bool = False  # the names do not say what is measured
    is_one_phase: bool = False  # of a power


@dataclass(frozen=True)
class _Mention:
    span: range  # of words
    keys: list[str]  # the likeliest first
    doubt: str = ""


def match_all(grid: Grid, signals: Sequence[tuple[Sequence[str], float]]) -> list[Match]:
    """Match each signal's names and level.

    In many models "bus 12" may be a name or an index. A site keeps to one of them, and under the
    wrong one its tags name branches that do not exist.
    """

    def matches(by_index: bool | None) -> list[Match]:
        matcher = Matcher(grid, by_index)
        return [matcher.match(*signal) for signal in signals]

    def doubtful(found: list[Match]) -> int:
        return sum(bool(match.doubts) for match in found if match.element)

    undecided = matches(None)
    if not any(element.name.isdecimal() for element in grid.elements) or not doubtful(undecided):
        return undecided
    better, worse = sorted((matches(False), matches(True)), key=doubtful)
    return better if doubtful(worse) >= 2 * doubtful(better) + DECISIVE_TAGS else undecided


class Matcher:
    """`by_index` says whether "bus 12" is an index or a name, if that is known."""

    def __init__(self, grid: Grid, by_index: bool | None = None) -> None:
        self._grid, self._by_index = grid, by_index
        self._named: dict[str, list[str]] = defaultdict(list)
        self._numbered: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._branches_at: dict[str, list[str]] = defaultdict(list)
        elements = [element for element in grid.elements if element.table != "switch"]
        for names_of in (_own_names, _station_names):
            for element in elements:
                for name in names_of(element):
                    self._named[name].append(element.key)
        for element in elements:
            if element.name.isdecimal():
                self._numbered[element.table, element.name.lstrip("0")].append(element.key)
            for end in element.ends:
                self._branches_at[end].append(element.key)
        self._bus_names = [name for name, keys in self._named.items() if not grid[keys[0]].ends]
        self._guesses: dict[str, list[str]] = {}

    def match(self, names: Sequence[str], level: float) -> Match:
        """`names` run from the general to the particular; `level` is a typical stored value."""
        said = [word for name in names for word in (*words(name), "")]
        buses, branches = self._mentions(said, False), self._mentions(said, True)
        named = {place for mention in buses + branches for place in mention.span}
        # "110 kV" names a voltage level, and not what is measured.
        named |= {n + 1 for n, w in enumerate(said[:-1]) if w.isdecimal() and said[n + 1] == "kv"}
        rest = [word for place, word in enumerate(said) if place not in named]
        parts = [part.split() for part in " ".join(word or "/" for word in rest).split("/")]
        kinds = [kind_in(part) for part in reversed(parts)]
        kind: Kind | None = next((kind for kind in kinds if kind), None)
        if kind == "other":
            return Match(doubts=["not a voltage, current, power or angle"])
        if kind in ("current", None) and any(map(names_neutral, parts)):
            return Match(doubts=["a neutral or earth current, by its name"])
        on_bus = kind in ("voltage", "voltage angle")
        if not branches and len(buses) < (1 if on_bus else 2):
            buses = sorted(buses + self._abbreviations(said, named), key=lambda m: m.span.start)
        if not buses and not branches:
            return Match(doubts=["no name matches"])

        match = Match(doubts=[mention.doubt for mention in branches + buses if mention.doubt])
        if kind is None and self._grid.tables is None:
            kind = "other"
        elif kind is None:
            kind = "current" if branches or len(buses) > 1 else "voltage"
            match.doubts.append(f"the name does not say that it is a {kind}")
            match.is_guess = True
        if branches:  # a station named beside the branch's own name is where the meter is
            buses.sort(key=lambda mention: mention.span.start in branches[0].span)
        side = ""
        if buses and (kind in ("voltage", "voltage angle") or self._is_node(buses, branches)):
            match.element = self._bus(buses[0].keys, rest, level, kind, match.doubts)
        else:
            match.element, side = self._branch(buses, branches, rest, match.doubts)
        match.quantity = QUANTITIES[kind].format(side and f"_{side}")
        match.unit = unit_in(rest, kind)
        match.is_one_phase = kind.endswith("power") and any(map(names_one_phase, parts))
        return match

    def _is_node(self, buses: list[_Mention], branches: list[_Mention]) -> bool:
        return self._grid.tables is None and len(buses) == 1 and not branches

    def _mentions(self, said: list[str], of_branches: bool) -> list[_Mention]:
        """The longest names first claim their words; the result is in the order of the words."""
        found: list[_Mention] = []
        taken = {place for place, word in enumerate(said) if not word}
        for length in range(min(LONGEST_NAME, len(said)), 0, -1):
            for start in range(len(said) - length + 1):
                span = range(start, start + length)
                mention = self._mention(said, span) if taken.isdisjoint(span) else None
                if mention and bool(self._grid[mention.keys[0]].ends) == of_branches:
                    found.append(mention)
                    taken.update(span)
        return sorted(found, key=lambda mention: mention.span.start)

    def _mention(self, said: list[str], span: range) -> _Mention | None:
        phrase = said[span.start : span.stop]
        if keys := self._named.get(_joined(phrase)):
            alike = [k for k in keys if bool(self._grid[k].ends) == bool(self._grid[keys[0]].ends)]
            return _Mention(span, list(dict.fromkeys(alike)))
        if len(phrase) != 2 or phrase[0] not in TABLE_WORDS or not phrase[1].isdecimal():
            return None
        table, number = TABLE_WORDS[phrase[0]], phrase[1].lstrip("0")
        by_index = [key for key in [f"{table}:{number or 0}"] if key in self._grid]
        by_name = self._numbered.get((table, number), [])
        if not by_index or not by_name or by_index == by_name:
            return _Mention(span, keys) if (keys := by_index or by_name) else None
        if self._by_index is not None:
            return _Mention(span, by_index if self._by_index else by_name)
        # Whoever writes pandapower's column names most likely counts as pandapower does.
        indexed = any(word in said for word in ("vm", "ka", "degree"))
        doubt = f"{number} is the name of {by_name[0]}, and the index of {by_index[0]}"
        return _Mention(span, by_index if indexed else by_name, doubt)

    def _abbreviations(self, said: list[str], named: set[int]) -> list[_Mention]:
        found = []
        for place, word in enumerate(said):
            plain = word.isalpha() and word not in (*TABLE_WORDS, *SIDE_WORDS)
            if place in named or len(word) < 3 or not plain or kind_in([word]):
                continue
            if word not in self._guesses:
                names = [name for name in self._bus_names if name.startswith(word)]
                self._guesses[word] = names or get_close_matches(word, self._bus_names, 2, 0.8)
            names = sorted(self._guesses[word], key=len)
            if names and all(name.startswith(names[0]) for name in names):
                keys = self._named[names[0]]
                doubt = f'"{word}" is taken for {self._grid.name(keys[0])}'
                found.append(_Mention(range(place, place + 1), keys, doubt))
        return found

    def _bus(
        self, keys: list[str], rest: list[str], level: float, kind: Kind, doubts: list[str]
    ) -> str:
        """A station has a bus at each voltage: the tag or the readings may say which."""
        grid = self._grid
        keys = [key for key in keys if f"{grid[key].nominal_kv or 0:g}" in rest] or keys
        if kind == "voltage":
            fits = {key: voltage_unit(level, grid[key].nominal_kv) for key in keys}
            keys = [key for key, fit in fits.items() if fit and fit[1] == 1] or keys
        if len(keys) > 1:
            doubts.append(f"it may also be {_others(keys)}")
        return keys[0]

    def _branch(
        self, buses: list[_Mention], branches: list[_Mention], rest: list[str], doubts: list[str]
    ) -> tuple[str, str]:
        grid = self._grid
        keys = branches[0].keys if branches else self._branches_of(buses, rest)
        if not keys or (len(keys) > 1 and not branches and len(buses) == 1):
            doubts.append("which branch at this bus is it on?")
            return buses[0].keys[0], ""
        if len(keys) > 1:
            doubts.append(f"it may also be {_others(keys := _circuit_first(keys, rest))}")
        element = grid[keys[0]]
        sides = SIDES.get(element.table, ("from", "to"))
        at = [end for bus in buses for end in bus.keys if end in element.ends]
        # In "Rain to Eschau" the word joins two names, and is no side.
        stated = [word for word in rest if word in sides and (branches or word != "to")]
        if stated:
            return element.key, stated[-1]
        if not at:
            doubts.append(f"which end is it at? The {sides[0]} side is assumed")
        return element.key, sides[element.ends.index(at[0]) if at else 0]

    def _branches_of(self, buses: list[_Mention], rest: list[str]) -> list[str]:
        """The branches from the first station to the next that is named, or of the named kind."""
        keys = [key for bus in buses[0].keys for key in self._branches_at[bus]]
        if far := {key for bus in buses[1:] for key in bus.keys} - set(buses[0].keys):
            keys = [key for key in keys if not far.isdisjoint(self._grid[key].ends)]
        tables = tuple(TABLE_WORDS[word] for word in rest if word in TABLE_WORDS)
        return list(dict.fromkeys([key for key in keys if key.startswith(tables)] or keys))


def _circuit_first(keys: list[str], rest: list[str]) -> list[str]:
    """Of parallel circuits, "2" most likely means the second."""
    numbers = [str(number) for number in range(1, len(keys) + 1)]
    chosen = next((keys[numbers.index(word)] for word in rest if word in numbers), keys[0])
    return [chosen, *(key for key in keys if key != chosen)]


def _others(keys: list[str]) -> str:
    return " or ".join(keys[1:4])


def _joined(phrase: Sequence[str]) -> str:
    """Spaces between words do not count, but "1 2" is not "12", while "012" is."""
    return "".join(f"#{word.lstrip('0')}#" if word.isdecimal() else word for word in phrase)


def _own_names(element: Element) -> Iterator[str]:
    if element.table == "node" or not element.name.isdecimal():
        name = element.index if element.table == "node" else element.name
        yield from filter(None, {_joined(words(name)), _joined(words(name, spell_out=False))})


def _station_names(element: Element) -> Iterator[str]:
    """A bus named "Oberfeld 110 kV" also goes by its station alone."""
    for name in (words(element.name), words(element.name, spell_out=False)):
        if not element.ends and len(name) > 2 and name[-1] == "kv" and name[-2].isdecimal():
            yield _joined(name[:-2])
