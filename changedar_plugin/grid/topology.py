"""Choose the reader for a topology file."""

from pathlib import Path

from ..tables import open_text
from .edge_list import read_edge_list
from .network import Grid
from .pandapower_grid import build_grid
from .pandapower_json import read_tables


def load_topology(path: Path) -> Grid:
    """Read a pandapower JSON export or a CSV edge list. Nothing that the file names is run."""
    with open_text(path) as text:
        is_json = text.read(4096).lstrip().startswith(("{", "["))
    return build_grid(path, read_tables(path)) if is_json else read_edge_list(path)
