"""The matrices of a MATPOWER case, from its .m script or a .mat file. The script is never run."""

import io
import re
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Floats
from ..decoding import read_bytes, read_text, too_large
from ..errors import InputError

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
    from scipy.io import loadmat

    data = read_bytes(path, limits.TOPOLOGY_BYTES)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: this is a version 7.3 .mat file. Save it with the -v7 option.")
    try:
        _check_unpacked_size(path, data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy raises all kinds for a damaged file
        raise InputError(f"{path}: the .mat file is damaged ({error}).") from None
    cases = [item for item in content.values() if isinstance(item, dict) and "bus" in item]
    if len(cases) > 1:
        raise InputError(f"{path}: there are {len(cases)} cases in this file. Save just one.")
    return _case(path, cases[0] if cases else content)


def _check_unpacked_size(path: Path, data: bytes) -> None:
    """After a 128-byte header, each variable has a type, a length, and perhaps zlib data."""
    compressed, place, room = 15, 128, limits.TOPOLOGY_BYTES
    word = np.dtype("<u4" if data[126:128] == b"IM" else ">u4")
    while place + 8 <= len(data):
        kind, length = np.frombuffer(data, word, 2, place).tolist()
        place += 8 + length
        if kind == compressed:
            room -= len(zlib.decompressobj().decompress(data[place - length : place], room + 1))
            if room < 0:
                raise too_large(path, limits.TOPOLOGY_BYTES)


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
