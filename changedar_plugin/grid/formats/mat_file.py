"""The variables of a MATLAB .mat file, versions 5 to 7.

SciPy reads them, but it trusts the types and sizes in the file, and a wrong one can end the whole
process. So the file's structure is checked first.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ... import limits
from ...errors import InputError
from ...tables.decoding import read_bytes, too_large

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CELL, STRUCT, SPARSE, LAST_NUMERIC = 1, 2, 5, 15
COMPLEX_FLAG = 0x800


def read_variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    data = read_bytes(path, limits.TOPOLOGY_BYTES)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: this is a version 7.3 .mat file. Save it with the -v7 option.")
    order, room = "<" if data[126:HEADER_BYTES] == b"IM" else ">", limits.TOPOLOGY_BYTES
    try:
        for kind, content in _elements(memoryview(data)[HEADER_BYTES:], order):
            if kind == COMPRESSED:
                unpacked = zlib.decompressobj().decompress(content, room + 1)
                room -= len(unpacked)
                if room < 0:
                    raise too_large(path, limits.TOPOLOGY_BYTES)
                kind, content = next(_elements(memoryview(unpacked), order))
            _check_matrix(kind, content, order, 0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(loadmat(io.BytesIO(data), simplify_cells=True))
    except InputError:
        raise
    except Exception as error:  # SciPy raises all kinds for a damaged file
        raise InputError(
            f"{path}: the .mat file is damaged, or holds more than plain data ({error})."
        ) from None


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each has a type and a length; up to four bytes of content may share their eight bytes."""
    place = 0
    while place < len(data):
        kind, length = struct.unpack_from(order + "II", data, place)
        if kind >> 16:
            yield kind & 0xFFFF, data[place + 4 : place + 8][: kind >> 16]
            place += 8
            continue
        if place + 8 + length > len(data):
            raise ValueError("it is cut short")
        yield kind, data[place + 8 : place + 8 + length]
        place += 8 + length + (0 if kind == COMPRESSED else -length % 8)


def _check_matrix(kind: int, content: memoryview, order: str, depth: int) -> None:
    """A matrix is its flags, dimensions and name, and then numbers or further matrices."""
    if kind != MATRIX or depth > limits.NESTING:
        raise ValueError("a variable is no matrix, or is nested too deeply")
    if not content:
        return
    parts = _elements(content, order)
    (_, flags), (_, dimensions), _ = next(parts), next(parts), next(parts)
    bits, _ = struct.unpack(order + "II", flags)
    form, count = (
        bits & 0xFF,
        math.prod(struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions)),
    )
    if form > LAST_NUMERIC or len(dimensions) < 8 or (form != SPARSE and count > len(content)):
        raise ValueError("a matrix is of an unknown class, or of an impossible size")
    if form in (CELL, STRUCT):
        if form == STRUCT:
            next(parts), next(parts)  # the names of its fields
        for inner in parts:
            _check_matrix(*inner, order, depth + 1)
        return
    kinds = [inner for inner, _ in parts]
    expected = (3 if form == SPARSE else 1) + bool(bits & COMPLEX_FLAG)
    if len(kinds) != expected or not PLAIN_TYPES.issuperset(kinds):
        raise ValueError("a matrix holds data of an unknown type")
