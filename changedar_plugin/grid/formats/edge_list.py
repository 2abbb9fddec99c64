"""A table of `source,target`, for any network that has no electrical model."""

from pathlib import Path

from ... import limits
from ...errors import InputError
from ...tables.table import open_records
from ..network import Element, Grid

SPELLINGS = {"from": "source", "to": "target", "from_bus": "source", "to_bus": "target"}


def read_edge_list(path: Path, encoding: str | None = None) -> Grid:
    nodes: dict[str, Element] = {}
    edges: list[Element] = []
    table, records = open_records(path, ("source", "target"), encoding, SPELLINGS)
    for line, record in records:
        for column in ("source", "target"):
            if not record[column]:
                raise InputError(f"{table.place(line)}: the {column} is empty.")
        # A space that does not break looks the same, and would make two nodes of one.
        names = [record[column].replace("\xa0", " ") for column in ("source", "target")]
        ends = tuple(f"node:{name}" for name in names)
        for key, name in zip(ends, names, strict=True):
            if key not in nodes:
                nodes[key] = Element(key, name)
        edges.append(Element(f"edge:{len(edges)}", record.get("name", ""), True, ends, ends))
        if len(nodes) + len(edges) > limits.ELEMENTS:
            raise InputError(f"{table.place(line)}: over {limits.ELEMENTS:,} nodes and edges.")
    if not edges:
        raise InputError(f"{path}: there are no edges below the header.")
    return Grid(path.name, [*nodes.values(), *edges])
