"""Cells of the CSV files that are written, such that a spreadsheet leaves them as they are."""

import re

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_NOT_TEXT = re.compile(
    rf"[\s=+\-@'].*|[\d\s.,:/%$€()e+-]*\d[\d\s.,:/%$€()e+-]*(?:[ap]m?)?|true|false"
    rf"|[\d\s./-]*{_MONTH}[a-z]{{0,6}}[\s./-]*\d[\d\s./-]*|\d+[\s./-]*{_MONTH}[a-z]{{0,6}}",
    re.IGNORECASE | re.DOTALL,
)


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a cell text in a spreadsheet; the readers take it off."""
    return f"'{cell}" if _NOT_TEXT.fullmatch(cell) else cell


def as_index(index: str) -> str:
    """A plain whole number comes back from a spreadsheet as it went in."""
    return index if re.fullmatch(r"0|[1-9][0-9]{0,10}", index) else as_text(index)
