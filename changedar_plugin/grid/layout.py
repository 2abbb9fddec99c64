"""What each key stood for, so that elements can be followed into an export with other indices."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .network import Grid

# By key: its own name, its ends, its position, and how it is called in a sentence.
Layout = Mapping[str, list[Any]]
NAME, ENDS, POSITION, LABEL = range(4)
FORMER = "former "  # before the key of an element that cannot be followed
# In stored JSON, the fields that hold users' own text, which may look like a key.
TEXT_FIELDS = frozenset(
    {"tag", "name", "note", "planned", "grid"}
    | {"levels", "steps", "gains", "resting", "moved", "moved_last"}
)


def layout_of(grid: Grid, keys: Iterable[str] | None = None) -> Layout:
    """Of the whole grid, or of some elements and their ends."""
    chosen = [grid[key] for key in keys or () if key in grid]
    chosen += [grid[end] for element in chosen for end in element.ends]
    return {
        element.key: [
            element.name if grid.name(element.key) == element.name or not element.ends else "",
            list(element.ends),
            list(element.position or ()),
            grid.label(element.key),
        ]
        for element in ([*grid.elements, *grid.generators.values()] if keys is None else chosen)
    }


def moves(old: Layout, new: Layout) -> dict[str, str]:
    """The new key of each element that has another. One that is lost gets a key of no grid."""
    found: dict[str, str] = {}

    def pair(are_branches: bool, mark: Callable[[list[Any], list[str], str], object]) -> None:
        """Those that are left and share a mark. Equals keep their key, or else their order."""
        groups: dict[tuple[str, str], tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        for side, (layout, taken) in enumerate(((old, set(found)), (new, set(found.values())))):
            for key, entry in layout.items():
                ends = sorted(end if side else found.get(end, FORMER) for end in entry[ENDS])
                is_left = key not in taken and bool(ends) == are_branches
                if is_left and (value := mark(entry, ends, key)):
                    groups[key.partition(":")[0], repr(value)][side].append(key)
        for before, after in groups.values():
            same_number = len(before) == len(after)
            if same_number and set(before) != set(after):
                found.update(zip(before, after, strict=True))
            else:
                found.update((key, key) for key in set(before) & set(after))

    pair(False, lambda entry, ends, key: entry[NAME] and (entry[NAME], entry[POSITION]))
    pair(False, lambda entry, ends, key: entry[NAME])
    pair(False, lambda entry, ends, key: entry[POSITION])
    pair(False, lambda entry, ends, key: key)
    pair(True, lambda entry, ends, key: (entry[NAME], ends))
    pair(True, lambda entry, ends, key: entry[NAME])
    pair(True, lambda entry, ends, key: ends)
    return {key: found.get(key, FORMER + key) for key in old if found.get(key) != key}


def moved(stored: Any, new_keys: Mapping[str, str]) -> Any:
    """JSON with those keys in place of the old ones."""
    if isinstance(stored, str):
        return new_keys.get(stored, stored)
    if isinstance(stored, list | tuple):
        return [moved(item, new_keys) for item in stored]
    if isinstance(stored, dict):
        return {
            new_keys.get(key, key): value if key in TEXT_FIELDS else moved(value, new_keys)
            for key, value in stored.items()
        }
    return stored
