"""Have pandapower build its internal arrays for a grid, with every branch closed."""

import logging
from contextlib import suppress
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..grid.network import Grid
from .compensators import DC_TABLES, DEVICES, replace_compensators
from .omissions import MODEL_OPTIONS, listed, options_of, without_impedance

SWITCHABLE = ("line", "trafo", "trafo3w", "impedance")
ELECTRICAL_TABLES = (
    *(*SWITCHABLE, *DEVICES, *DC_TABLES),
    *("bus", "switch", "dcline", "ext_grid", "gen", "sgen", "load", "motor", "storage", "shunt"),
    *("ward", "xward", "asymmetric_load", "asymmetric_sgen"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
)
# Far below any line's, and far above rounding error: a milliohm at 110 kV.
COUPLER_OHMS_PER_KV = 1e-5

# Geodata is not needed here, and the other points at objects that are never loaded.
UNUSED_COLUMNS = ["geo", "tap_dependent_impedance"]


def compile_net(grid: Grid, couplers: bool) -> Any:
    """Each branch has its element under "key"."""
    import pandapower  # slow to import, and most commands never need it

    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    net = _net_of(grid.tables or {})
    for name in SWITCHABLE:
        net[name]["key"] = pd.Series(
            [f"{name}:{n}" for n in net[name].index], net[name].index, object
        )
    _drop_planned(grid, net)
    options = {"calculate_voltage_angles": True, "voltage_depend_loads": False, "numba": False}
    options["lightsim2grid"] = False  # pandapower would take it wherever it is installed
    options |= {name: value for name, value in options_of(grid).items() if name in MODEL_OPTIONS}
    replace_compensators(net, options, grid.source)
    for name in SWITCHABLE:
        net[name]["in_service"] = True
    net.switch.loc[net.switch.et != "b", "closed"] = True
    if couplers and (joins := net.switch.et == "b").any():
        least = COUPLER_OHMS_PER_KV * net.bus.vn_kv[net.switch.bus[joins]].to_numpy(float)
        net.switch.loc[joins, "z_ohm"] = np.fmax(net.switch.z_ohm[joins].to_numpy(float), least)
        net.switch.loc[joins, "closed"] = True
    starts: list[dict[str, Any]] = [{}]
    # The largest grids converge only from the voltages that their case was saved with.
    if "saved_vm_pu" in net.bus and (net.bus.saved_va_degree.nunique() > 1):
        saved = {"init_vm_pu": net.bus.saved_vm_pu, "init_va_degree": net.bus.saved_va_degree}
        starts.insert(0, saved)
    for start in starts:
        with suppress(pandapower.LoadflowNotConverged):
            pandapower.runpp(net, **options, **start)
            break
    return net


def _net_of(tables: dict[str, Any]) -> Any:
    import pandapower

    net = deepcopy(_empty_net())
    net.format_version = tables.get("version", net.format_version)
    for name, value in tables.items():
        if not isinstance(value, pd.DataFrame):
            net[name] = value
        elif name in ELECTRICAL_TABLES and len(value):
            net[name] = value.drop(columns=UNUSED_COLUMNS, errors="ignore")
            net[name].index = value.index.astype(np.int64)
    pandapower.convert_format(net, donot_open_newer=False)
    return net


@cache
def _empty_net() -> Any:
    """It takes ten times as long to make as to copy."""
    import pandapower

    return pandapower.create_empty_network()


def _drop_planned(grid: Grid, net: Any) -> None:
    keys = without_impedance(grid)
    if working := [key for key in keys if grid[key].conducts]:
        raise ValueError(f"in service, but with no length or impedance: {listed(grid, working)}")
    for name, kind in {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}.items():
        planned = net[name].index[net[name].key.isin(keys)]
        net[name] = net[name].drop(planned)
        net.switch = net.switch[(net.switch.et != kind) | ~net.switch.element.isin(planned)]
