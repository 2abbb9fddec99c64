"""The matrices of a MATPOWER case, from its .m script or a .mat file. The script is never run."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Floats
from ...errors import InputError
from ...tables.decoding import read_text
from .mat_file import read_variables

LEAST_COLUMNS = {"baseMVA": 1, "bus": 10, "gen": 8, "branch": 11}
FIELDS = "|".join([*LEAST_COLUMNS, "dcline", "bus_name"])
TEXT = r"'(?:[^'\n]|'')*+'|\"[^\"\n]*+\""
COMMENT = re.compile(rf"({TEXT})|[%#][^\n]*")
ASSIGNMENT = re.compile(rf"(?:^|[;,])[ \t]*+\w++\.({FIELDS})\b[ \t]*+(\([^=\n]*+)?=(?!=)", re.M)
PLAIN_VALUE = re.compile(
    rf"\s*+(?:\[([^\[\]]*+)\]|\{{((?:{TEXT}|[^{{}}'\"])*+)\}}|([^\s;,\[{{]++))[ \t]*+(?=[;,\n]|$)"
)
SAVE_PLAINLY = "In MATPOWER, save it as plain numbers: savecase('plain.m', loadcase(CASE))."


@dataclass(frozen=True)
class Case:
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    dcline: Floats
    bus_names: list[str]


def read_script(path: Path, encoding: str | None = None) -> Case:
    text = _without_comments(path, read_text(path, limits.TOPOLOGY_BYTES, encoding))
    fields: dict[str, Any] = {}
    for assignment in ASSIGNMENT.finditer(text):
        name, line = assignment[1], text.count("\n", 0, assignment.end()) + 1
        value = PLAIN_VALUE.match(text, assignment.end())
        if assignment[2] or name in fields or not value:
            raise InputError(
                f"{path} line {line}: the {name} data is computed here, or cut short; code in a "
                f"case is never run. {SAVE_PLAINLY}"
            )
        if name == "bus_name":
            names = re.findall(TEXT, value[2] or "")
            fields[name] = [quoted[1:-1].replace("''", "'") for quoted in names]
        else:
            fields[name] = _matrix(path, line, value[1] or value[3] or "")
    return _case(path, fields)


def _without_comments(path: Path, text: str) -> str:
    if text.count("\n") > 2 * limits.ELEMENTS:
        raise InputError(f"{path}: over {2 * limits.ELEMENTS:,} lines.")
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        lines[number] = "" if depth else COMMENT.sub(lambda match: match[1] or "", line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)


def _matrix(path: Path, first_line: int, text: str) -> Floats:
    if sum(map(text.count, " \t,;")) > 4 * limits.TOPOLOGY_VALUES:
        raise InputError(f"{path}: more than {limits.TOPOLOGY_VALUES:,} values.")
    rows: list[Floats] = []
    carried = ""
    for line, content in enumerate(text.split("\n"), first_line):
        content, continued, _ = (carried + content).partition("...")
        carried = content + " " if continued else ""
        if len(content) > limits.LINE_CHARACTERS or len(rows) > limits.ELEMENTS:
            raise InputError(f"{path} line {line}: the matrix is too large.")
        for row in [] if continued else content.replace(",", " ").split(";"):
            if cells := row.split():
                try:
                    rows.append(np.array(cells, dtype=float))
                except ValueError as error:
                    raise InputError(f"{path} line {line}: {error}. {SAVE_PLAINLY}") from None
                if len(cells) != len(rows[0]):
                    raise InputError(
                        f"{path} line {line}: {len(cells)} numbers, where the rows above have "
                        f"{len(rows[0])}."
                    )
    return np.array(rows)


def read_mat_file(path: Path) -> Case:
    content = read_variables(path)
    cases = [item for item in content.values() if isinstance(item, dict) and "bus" in item]
    if len(cases) > 1:
        raise InputError(f"{path}: there are {len(cases)} cases in this file. Save just one.")
    return _case(path, cases[0] if cases else content)


def _case(path: Path, fields: dict[str, Any]) -> Case:
    def matrix(name: str, columns: int) -> Floats:
        try:
            numbers = np.array(np.real(fields.get(name, [])), dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise InputError(f"{path}: mpc.{name} is not a matrix of numbers.") from None
        if not numbers.size:
            return np.empty((0, columns))
        if numbers.ndim > 2 or numbers.shape[1] < columns:
            raise InputError(f"{path}: mpc.{name} needs at least {columns} columns.")
        return numbers

    for name in LEAST_COLUMNS:
        if name not in fields:
            raise InputError(
                f"{path}: this is no MATPOWER case of version 2; it has no mpc.{name}."
            )
    base, bus, gen, branch = (matrix(name, columns) for name, columns in LEAST_COLUMNS.items())
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{path}: mpc.baseMVA must be one number above zero.")
    names = [str(name).strip() for name in np.ravel(np.array(fields.get("bus_name", []), object))]
    return Case(base.item(), bus, gen, branch, matrix("dcline", 9), names)
