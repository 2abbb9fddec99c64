"""A CSV of `source,target`, for any network that has no electrical model."""

from pathlib import Path

from ..errors import InputError
from ..tables import read_records
from .network import Element, Grid


def read_edge_list(path: Path) -> Grid:
    nodes: dict[str, Element] = {}
    edges: list[Element] = []
    for line, record in read_records(path, ("source", "target")):
        for column in ("source", "target"):
            if not record[column]:
                raise InputError(f"{path} line {line}: the {column} is empty.")
        names = record["source"], record["target"]
        ends = tuple(f"node:{name}" for name in names)
        for key, name in zip(ends, names, strict=True):
            nodes.setdefault(key, Element(key, name))
        edges.append(Element(f"edge:{len(edges)}", record.get("name", ""), True, ends, ends))
    if not edges:
        raise InputError(f"{path}: there are no edges below the header.")
    return Grid(path.name, [*nodes.values(), *edges])
