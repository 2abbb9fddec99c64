"""The fast way through a long row gives exactly Python's floats, or nothing."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from changedar_plugin.tables.rows_of_numbers import numbers_in

EMPTY = -7.0
SHORT = st.from_regex(r"(-?[0-9]{1,7}(\.[0-9]{1,8})?([eE][-+]?0?[0-9])?)?", fullmatch=True)


@given(st.lists(SHORT, min_size=1, max_size=20), st.sampled_from([",.", ";,", "\t."]))
def test_short_numbers_are_read_exactly(cells, marks):
    separator, mark = marks
    text = separator.join(cell.replace(".", mark) for cell in cells)
    found = numbers_in(text, separator, mark, len(cells), EMPTY)
    assert found.tolist() == [float(cell) if cell else EMPTY for cell in cells]


@pytest.mark.parametrize(
    "text",
    [
        *(
            "1",
            "1;2;3",
            "1;2;",
            "1;-",
            "1;2e",
            "1;2e+",
            "1;e5",
            "1;2.3.4",
            "1;2,5",
            "1; 2",
            "1;2 V",
        ),
        *(
            "1;٢",
            "1;nan",
            "1;0.1234567890123456",
            "1;" + "9" * 40,
            "1;1e23",
            "1;1e" + "0" * 20 + "1",
        ),
    ],
)
def test_any_other_row_is_left_to_the_careful_way(text):
    assert numbers_in(text, ";", ".", 2, EMPTY) is None
