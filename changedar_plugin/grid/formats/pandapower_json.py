"""pandapower's JSON, read as plain data.

pandapower's own loader imports whatever module a file names. This reader never looks at those
names: it keeps tables and simple values, and drops every other object.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ... import limits
from ...errors import InputError
from ...tables.decoding import read_text

SETTINGS = ("version", "format_version", "f_hz", "sn_mva", "sn_kva")


def read_tables(path: Path, encoding: str | None = None) -> dict[str, Any]:
    text = read_text(path, limits.TOPOLOGY_BYTES, encoding)
    # Parsed, a value can take thirty times the room of its text, so count them first.
    if sum(map(text.count, ",[{")) > limits.TOPOLOGY_VALUES:
        raise InputError(f"{path}: more than {limits.TOPOLOGY_VALUES:,} values.")
    content = _parse(text, str(path))
    if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
        content = _parse(content.get("_object"), str(path))
    if not isinstance(content, dict) or "bus" not in content:
        raise InputError(f"{path}: this is not a pandapower network; it has no bus table.")
    tables: dict[str, Any] = {}
    for name, value in content.items():
        if name in SETTINGS:
            plain = value.get("_object") if isinstance(value, dict) else value
            if isinstance(plain, str | int | float):
                tables[name] = plain
        elif name == "user_pf_options" and isinstance(value, dict):  # a table in other exports
            simple = {key: [v] for key, v in value.items() if isinstance(v, str | int | float)}
            tables[name] = pd.DataFrame(simple)
        elif isinstance(value, dict) and not name.startswith(("res_", "_")):
            table = _table(value, f'{path}, table "{name}"')
            if table is not None:
                tables[name] = table
    return tables


def _parse(value: Any, place: str) -> Any:
    """Older versions nest JSON inside strings, at one level or another."""
    if not isinstance(value, str):
        return value
    too_deep = InputError(f"{place}: the JSON is nested more than {limits.NESTING} deep.")
    try:
        content = json.loads(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place} line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}."
        ) from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError(f"{place}: the JSON holds a number with thousands of digits.") from None
    level = [content]
    for _ in range(limits.NESTING):
        containers = (item for item in level if isinstance(item, dict | list))
        level = [
            inner
            for item in containers
            for inner in (item.values() if isinstance(item, dict) else item)
            if isinstance(inner, dict | list)
        ]
        if not level:
            return content
    raise too_deep


def _table(value: dict[str, Any], place: str) -> pd.DataFrame | None:
    if value.get("_class") != "DataFrame":
        return None
    content = _parse(value.get("_object"), place)
    try:
        if value.get("orient", "split") == "split":
            if len(content["index"]) * len(content["columns"]) > limits.TOPOLOGY_VALUES:
                raise InputError(f"{place}: more than {limits.TOPOLOGY_VALUES:,} values.")
            index = [tuple(key) if isinstance(key, list) else key for key in content["index"]]
            table = pd.DataFrame(content["data"], index=index, columns=content["columns"])
        else:
            table = pd.DataFrame(content)
        table = table.loc[:, ~table.columns.duplicated()].copy()
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{place}: its columns, index and data do not fit ({error}).") from None
    types = value.get("dtype")
    for column, kind in types.items() if isinstance(types, dict) else ():
        # JSON has no NaN, so an empty numeric column arrives as a column of None.
        if column in table and str(kind).lower().startswith("float"):
            table[column] = pd.to_numeric(table[column], errors="coerce").astype(float)
    return table
