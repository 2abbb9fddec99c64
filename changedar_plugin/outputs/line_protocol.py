"""InfluxDB's line protocol.

The client's `Point` is not used: it leaves a newline raw in a string field, which ends the line on
some versions, and it drops a point that it cannot write without saying so.
"""

import re
from collections.abc import Mapping

Value = str | float | int | bool
LONGEST_TEXT = 16_000  # characters; a string field holds 64 KB


def point(measurement: str, tags: Mapping[str, str], fields: Mapping[str, Value], time: int) -> str:
    """One line, with `time` in nanoseconds."""
    series = [_name(measurement, ", ")]
    series += [f"{_name(key)}={_name(value)}" for key, value in sorted(tags.items()) if value]
    values = [f"{_name(key)}={_value(value)}" for key, value in fields.items()]
    return f"{','.join(series)} {','.join(values)} {time}"


def storable(name: str) -> str:
    """The nearest text that a tag can hold: no line breaks, and no backslash at the end."""
    text = _one_line(name)
    return f"{text} " if text.endswith("\\") else text


def _name(name: str, special: str = ",= ") -> str:
    return re.sub(f"([{special}])", r"\\\1", storable(name))


def _one_line(text: str) -> str:
    return re.sub(r"[\r\n]+", " ", text)


def _value(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return f"{value}i"
    if isinstance(value, float):
        return repr(float(value))
    text = _one_line(value)[:LONGEST_TEXT]
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
