"""pandapower's JSON, read as plain data.

pandapower's own loader imports whatever module a file names. This reader never looks at those
names: it keeps tables and simple values, and drops every other object.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..tables import read_text

SETTINGS = ("version", "format_version", "f_hz", "sn_mva", "sn_kva")


def read_tables(path: Path) -> dict[str, Any]:
    content = _parse(read_text(path), str(path))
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
        elif isinstance(value, dict) and not name.startswith(("res_", "_")):
            table = _table(value, f'{path}, table "{name}"')
            if table is not None:
                tables[name] = table
    return tables


def _parse(value: Any, place: str) -> Any:
    """Older versions nest JSON inside strings, at one level or another."""
    if not isinstance(value, str):
        return value
    try:
        return json.loads(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place} line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{place}: the JSON is nested too deeply or holds a huge number."
        ) from None


def _table(value: dict[str, Any], place: str) -> pd.DataFrame | None:
    if value.get("_class") != "DataFrame":
        return None
    content = _parse(value.get("_object"), place)
    try:
        if value.get("orient", "split") == "split":
            index = [tuple(key) if isinstance(key, list) else key for key in content["index"]]
            table = pd.DataFrame(content["data"], index=index, columns=content["columns"])
        else:
            table = pd.DataFrame(content)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{place}: its columns, index and data do not fit ({error}).") from None
    types = value.get("dtype")
    for column, kind in types.items() if isinstance(types, dict) else ():
        # JSON has no NaN, so an empty numeric column arrives as a column of None.
        if column in table and str(kind).lower().startswith("float"):
            table[column] = pd.to_numeric(table[column], errors="coerce").astype(float)
    return table
