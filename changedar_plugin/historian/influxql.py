"""Users' names as InfluxQL text."""

import re
from collections.abc import Mapping

_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|\$\w+|[^"'$;]+|.""", re.DOTALL)


def quote(identifier: str, mark: str = '"') -> str:
    """A measurement, tag key or field; or with an apostrophe as the mark, a value."""
    escaped = identifier.replace("\\", "\\\\").replace(mark, "\\" + mark)
    # InfluxDB 1 and 2 take a carriage return for a line break, which may not stand in quotes.
    return mark + escaped.replace("\r", "\n").replace("\n", "\\n") + mark


def statements(text: str, parameters: Mapping[str, str]) -> list[str]:
    """Each statement, with its parameters written out: InfluxDB 3.0 to 3.6 bind none."""
    found: list[list[str]] = [[]]
    for token in _TOKEN.findall(text):
        if token == ";":
            found.append([])
        else:
            found[-1].append(quote(parameters[token[1:]], "'") if token[0] == "$" else token)
    return ["".join(tokens) for tokens in found]


def typed(field: str, kind: str) -> str:
    """Without a kind, InfluxDB 1 and 2 pick one of a field's types, and drop the other shards."""
    return f"{quote(field)}::{kind}" if kind else quote(field)
