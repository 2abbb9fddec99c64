"""What a pandapower file holds that the electrical model does not follow."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..grid.network import Grid

# The options of `runpp` that shape the equations; the others here shape their solution.
MODEL_OPTIONS = (
    *("calculate_voltage_angles", "trafo_model", "trafo3w_losses", "switch_rx_ratio"),
    "consider_line_temperature",
)
IGNORED_OPTIONS = (
    *("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf", "run_control"),
    "neglect_open_switch_branches",
)
IGNORED_TABLES = ("vsc_stacked", "vsc_bipolar")
# A branch has an impedance if, of each of its groups, one column is not zero.
IMPEDANCE = {
    "line": [["length_km"], ["r_ohm_per_km", "x_ohm_per_km"]],
    "trafo": [["vk_percent"], ["sn_mva"]],
    "trafo3w": [[f"vk_{side}_percent"] for side in ("hv", "mv", "lv")],
    "impedance": [["rft_pu", "xft_pu"]],
}
EXAMPLES = 5


def options_of(grid: Grid) -> dict[str, Any]:
    """The power-flow options that were saved with the network."""
    return {
        name: cells.iloc[0] for name, cells in _table(grid, "user_pf_options").items() if len(cells)
    }


def without_impedance(grid: Grid) -> list[str]:
    """The branches that no power flow can take, as a planned line of no length."""
    keys = []
    for name, groups in IMPEDANCE.items():
        table = _table(grid, name)
        lacking = pd.Series(False, table.index)
        for columns in filter(set(table).issuperset, groups):
            numbers = table[columns].apply(pd.to_numeric, errors="coerce")
            lacking |= numbers.isna().any(axis=1) | (numbers == 0).all(axis=1)
        keys += [f"{name}:{int(index)}" for index in table.index[lacking]]
    return keys


def omissions(grid: Grid) -> list[str]:
    """A sentence for each."""
    return [f"The model of {grid.source} {what}." for what in _omitted(grid)]


def _omitted(grid: Grid) -> Iterator[str]:
    options = options_of(grid)
    if ignored := [name for name in IGNORED_OPTIONS if options.get(name)]:
        yield f"ignores its power-flow options {', '.join(ignored)}"
    shares = (
        _table(grid, "load").filter(regex=r"^const_[zi]_").apply(pd.to_numeric, errors="coerce")
    )
    if options.get("voltage_depend_loads", True) and (shares > 0).any(axis=None):
        yield f"ignores how loads depend on voltage ({', '.join(shares.columns[shares.any()])})"
    for name in IGNORED_TABLES:
        if any(_table(grid, name).get("in_service", ())):
            yield f"ignores the table {name}"
    if planned := [key for key in without_impedance(grid) if not grid[key].conducts]:
        names = listed(grid, planned)
        yield f"leaves out what is out of service and has no length or impedance: {names}"


def listed(grid: Grid, keys: list[str]) -> str:
    more = f" and {len(keys) - EXAMPLES} more" * (len(keys) > EXAMPLES)
    return ", ".join(map(grid.label, keys[:EXAMPLES])) + more


def _table(grid: Grid, name: str) -> Any:
    table = (grid.tables or {}).get(name)
    return table if isinstance(table, pd.DataFrame) else pd.DataFrame()
