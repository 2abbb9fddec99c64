"""Choose the reader for a topology file, by its content."""

import re
from contextlib import closing
from pathlib import Path

from ... import limits
from ...errors import InputError
from ...tables.decoding import ZIP_MARK, first_bytes, text_chunks
from ...tables.workbooks import Workbook
from ..network import Grid
from .edge_list import read_edge_list
from .matpower_case import read_mat_file, read_script
from .matpower_grid import build_case_grid
from .pandapower_exports import read_database, read_workbook
from .pandapower_grid import build_grid
from .pandapower_json import read_tables

PICKLE = re.compile(rb"\x80[\x02-\x05]|\(dp\d+\n|c(?:copy_reg|pandapower[\w.]*)\n")
MATPOWER = re.compile(r"^[ \t]*(?:function\b.*=|\w+\.(?:baseMVA|bus|version)\s*=)", re.MULTILINE)


def load_topology(path: Path, encoding: str | None = None) -> Grid:
    """Read a pandapower export, a MATPOWER case or an edge list. Nothing in the file is run."""
    start = first_bytes(path, limits.TOPOLOGY_BYTES)
    if PICKLE.match(start):
        raise InputError(
            f"{path}: this is a pickle, and loading one can run any code that its author put in "
            "it. If you trust it, convert it once: "
            'pandapower.to_json(pandapower.from_pickle(FILE), "grid.json").'
        )
    if start.startswith(b"SQLite format 3\0"):
        return build_grid(path, read_database(path))
    if start.startswith(b"MATLAB "):
        return build_case_grid(path, read_mat_file(path))
    if start.startswith(ZIP_MARK):
        book = Workbook(path)
        if "bus" in book.sheets:
            return build_grid(path, read_workbook(path, book))
        return read_edge_list(path)
    most = limits.TOPOLOGY_BYTES
    with closing(text_chunks(path, most, encoding, longest_line=most)) as chunks:
        text = next(chunks, "")[:100_000]
    if re.match(r'\s*(?:\{|/[/*]|\[\s*[\[\]{"])', text):
        return build_grid(path, read_tables(path, encoding))
    if MATPOWER.search(text):
        return build_case_grid(path, read_script(path, encoding))
    return read_edge_list(path, encoding)
