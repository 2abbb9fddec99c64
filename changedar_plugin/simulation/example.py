"""An invented 110 kV region, for the demo and for trying things out."""

import math
from pathlib import Path

# Name: east and north in km, and peak load in MW.
SUBSTATIONS = {
    "Nordhafen": (10, 46, 0),
    "Oberfeld": (22, 38, 24),
    "Rain": (36, 42, 18),
    "Eschau": (50, 45, 14),
    "Kaltenberg": (62, 36, 21),
    "Ostwerk": (68, 20, 0),
    "Lindach": (54, 12, 27),
    "Moosbach": (40, 5, 12),
    "Talheim": (24, 7, 19),
    "Weiden": (9, 14, 16),
    "Sandau": (3, 30, 22),
    "Altmarkt": (22, 24, 34),
    "Brunn": (36, 27, 15),
    "Hochstett": (50, 26, 20),
    "Dornau": (37, 16, 11),
    "Fichtenau": (72, 46, 7),
    "Aumühle": (12, 1, 6),
}
CORRIDORS = """
    Nordhafen Oberfeld, Nordhafen Sandau, Nordhafen Rain, Oberfeld Rain, Rain Eschau,
    Eschau Kaltenberg, Kaltenberg Ostwerk, Ostwerk Lindach, Ostwerk Hochstett, Lindach Moosbach,
    Moosbach Talheim, Talheim Weiden, Weiden Sandau, Oberfeld Altmarkt, Sandau Altmarkt,
    Altmarkt Brunn, Brunn Hochstett, Brunn Rain, Brunn Dornau, Dornau Lindach, Dornau Talheim,
    Kaltenberg Fichtenau, Weiden Aumühle, Nordhafen Oberfeld
"""
INFEEDS = ("Nordhafen", "Ostwerk")


def write_example_grid(path: Path) -> None:
    import pandapower  # slow to import, and most commands never need it

    net, bus = pandapower.create_empty_network("example region", sn_mva=100), {}
    for name, (east, north, load) in SUBSTATIONS.items():
        bus[name] = pandapower.create_bus(net, 110, name, geodata=(east, north))
        if load:
            pandapower.create_load(net, bus[name], load, q_mvar=0.3 * load)
    for start, end in (corridor.split() for corridor in CORRIDORS.split(",")):
        length = round(1.15 * math.dist(SUBSTATIONS[start][:2], SUBSTATIONS[end][:2]), 1)
        pandapower.create_line_from_parameters(
            net, bus[start], bus[end], length, 0.12, 0.39, 9.5, 0.65, name=f"{start}–{end}"
        )
    for name in INFEEDS:
        east, north, _ = SUBSTATIONS[name]
        upper = pandapower.create_bus(net, 380, f"{name} 380 kV", geodata=(east + 3, north + 4))
        pandapower.create_ext_grid(net, upper, vm_pu=1.04)
        pandapower.create_transformer_from_parameters(
            net, upper, bus[name], 300, 380, 110, 0.25, 14, 90, 0.05, name=f"{name} infeed"
        )
    pandapower.to_json(net, str(path))
