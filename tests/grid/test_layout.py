"""Following elements from one export to the next."""

import pytest

from changedar_plugin.grid.layout import layout_of, moved, moves
from changedar_plugin.grid.network import Element, Grid


def layout(buses, lines):
    """Buses by name or position; lines as their name and ends."""
    nodes = [
        Element(f"bus:{n}", bus) if isinstance(bus, str) else Element(f"bus:{n}", position=bus)
        for n, bus in enumerate(buses)
    ]
    branches = [
        Element(f"line:{n}", name, ends=(f"bus:{a}", f"bus:{b}"))
        for n, (name, a, b) in enumerate(lines)
    ]
    return layout_of(Grid("grid.json", nodes + branches))


def swapped(table):
    return {f"{table}:0": f"{table}:1", f"{table}:1": f"{table}:0"}


PLAIN = [("", 0, 1), ("", 1, 2)]
CASES = {
    "a renamed bus": (("ABC", PLAIN), ("AXC", PLAIN), {}),
    "buses by name": (("ABC", PLAIN), ("BAC", [("", 1, 0), ("", 0, 2)]), swapped("bus")),
    "buses by position": (([(0, 0), (1, 1)], []), ([(1, 1), (0, 0)], []), swapped("bus")),
    "lines by ends, in either direction": (
        ("ABC", PLAIN),
        ("ABC", [("new", 2, 1), ("", 0, 1)]),
        swapped("line"),
    ),
    "names that are only the index": (
        ("ABC", [("line 0", 0, 1), ("line 1", 1, 2)]),
        ("ABC", [("line 0", 1, 2), ("line 1", 0, 1)]),
        swapped("line"),
    ),
    "parallel circuits by name": (
        ("AB", [("red", 0, 1), ("blue", 0, 1)]),
        ("AB", [("blue", 0, 1), ("red", 0, 1)]),
        swapped("line"),
    ),
    "a third circuit": (("AB", [("", 0, 1)] * 2), ("AB", [("", 0, 1)] * 3), {}),
    "a rerouted line": (("ABC", [("red", 0, 1)]), ("ABC", [("red", 0, 2)]), {}),
    "a lost line": (
        ("ABC", PLAIN),
        ("ABC", PLAIN[1:]),
        {"line:0": "former line:0", "line:1": "line:0"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_moves(case):
    old, new, expected = CASES[case]
    assert moves(layout(*old), layout(*new)) == expected


def test_a_tag_that_looks_like_a_key_is_left_alone():
    stored = {"suspects": {"line:0": 1}, "dark": ["line:1"], "levels": {"line:0": []}}
    assert moved(stored, swapped("line")) == stored | {
        "suspects": {"line:1": 1},
        "dark": ["line:0"],
    }
