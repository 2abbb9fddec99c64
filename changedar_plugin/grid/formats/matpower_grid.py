"""A MATPOWER case as pandapower's tables, with the case's own numbering.

A bus keeps its number, and a branch is known by its row in `mpc.branch`, from 1. pandapower's
converter renumbers both, and puts every tap on the high-voltage side.
"""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError
from ..network import Grid
from .matpower_case import Case
from .pandapower_grid import build_grid

BUS = "number kind pd qd gs bs area vm va kv"
GEN = "bus pg qg qmax qmin vg mbase status"
BRANCH = "start end r x b rating rating_b rating_c tap shift status"
DCLINE = "start end status pf pt qf qt vf vt"
LOAD_BUS, SLACK_BUS, ISOLATED_BUS = 1, 3, 4
FREQUENCY = 50.0  # any will do: it only turns susceptance into capacitance and back
log = logging.getLogger(__name__)


def build_case_grid(path: Path, case: Case) -> Grid:
    bus, gen = _named(case.bus, BUS), _named(case.gen, GEN)
    branch, dcline = _named(case.branch, BRANCH), _named(case.dcline, DCLINE)
    _check(path, bus, {"gen": gen, "branch": branch, "dcline": dcline})
    bus.index = bus.pop("number").astype(np.int64).to_numpy()
    unrated = {f"bus:{number}" for number in bus.index[~(bus.kv > 0)]}
    if unrated:
        log.warning(
            "%s gives no baseKV for %d buses, so currents and voltages there can be matched with "
            "the model only in per unit.",
            path,
            len(unrated),
        )
    bus["kv"] = bus.kv.where(bus.kv > 0, 1.0)
    names = case.bus_names if len(case.bus_names) == len(bus) else None
    with np.errstate(all="ignore"):
        elements = {
            "bus": _table(
                bus, name=names, vn_kv=bus.kv, in_service=bus.kind != ISOLATED_BUS
            ).assign(saved_vm_pu=bus.vm, saved_va_degree=bus.va),
            **_injections(bus, gen),
            **_branches(bus, branch, case.base_mva),
            "dcline": _dc_lines(dcline, gen),
        }
    grid = build_grid(path, {"sn_mva": case.base_mva, "f_hz": FREQUENCY} | elements)
    known = [replace(e, nominal_kv=None) if e.key in unrated else e for e in grid.elements]
    return Grid(grid.source, known, grid.tables, grid.generators.values())


def _named(matrix: Floats, columns: str) -> pd.DataFrame:
    names = columns.split()
    return pd.DataFrame(matrix[:, : len(names)], range(1, len(matrix) + 1), names)


def _check(path: Path, bus: pd.DataFrame, others: dict[str, pd.DataFrame]) -> None:
    numbers = bus.number
    wrong = ~numbers.between(0, 2**31) | (numbers != numbers.round()) | numbers.duplicated()
    for row, number in numbers[wrong].items():
        raise InputError(
            f"{path}: row {row} of mpc.bus has the number {number:.12g}, which is taken or is not "
            "a whole number from 0."
        )
    for name, table in others.items():
        for column in table.columns.intersection(["bus", "start", "end"]):
            for row, number in table[column][~table[column].isin(numbers)].items():
                raise InputError(
                    f"{path}: row {row} of mpc.{name} is on bus {number:.12g}, which is not in "
                    "mpc.bus."
                )
            table[column] = table[column].astype(np.int64)


def _table(rows: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"name": None, "in_service": True} | columns, index=rows.index)


def _injections(bus: pd.DataFrame, gen: pd.DataFrame) -> dict[str, pd.DataFrame]:
    loaded = bus[(bus.pd != 0) | (bus.qd != 0)]
    gen = gen[gen.status > 0]
    kind = gen.bus.map(bus.kind)
    # One unit holds the voltage of its bus; the others there only inject.
    holds = ~gen.bus.duplicated() & (kind != LOAD_BUS)
    slack, held, fixed = (
        gen[holds & (kind == SLACK_BUS)],
        gen[holds & (kind != SLACK_BUS)],
        gen[~holds],
    )
    constant_power = dict.fromkeys(
        [f"const_{part}_{power}_percent" for part in "zi" for power in "pq"], 0.0
    )
    unlimited = dict.fromkeys(["sn_mva", "min_q_mvar", "max_q_mvar"], np.nan)
    return {
        "load": _table(
            loaded,
            bus=loaded.index,
            p_mw=loaded.pd,
            q_mvar=loaded.qd,
            scaling=1.0,
            **constant_power,
        ),
        "ext_grid": _table(
            slack, bus=slack.bus, vm_pu=slack.vg, va_degree=slack.bus.map(bus.va), slack_weight=1.0
        ),
        "gen": _table(
            held,
            bus=held.bus,
            p_mw=held.pg,
            vm_pu=held.vg,
            scaling=1.0,
            slack=False,
            slack_weight=0.0,
            **unlimited,
        ),
        "sgen": _table(fixed, bus=fixed.bus, p_mw=fixed.pg, q_mvar=fixed.qg, scaling=1.0),
    }


def _branches(bus: pd.DataFrame, branch: pd.DataFrame, base: float) -> dict[str, pd.DataFrame]:
    branch = branch.assign(
        start_kv=branch.start.map(bus.kv),
        end_kv=branch.end.map(bus.kv),
        tap=branch.tap.where(branch.tap != 0, 1.0),
        closed=branch.status != 0,
    )
    is_line = (branch.tap == 1) & (branch["shift"] == 0) & (branch.start_kv == branch.end_kv)
    line, trafo = branch[is_line], branch[~is_line]
    ohms = line.end_kv**2 / base
    lines = _table(
        line,
        from_bus=line.start,
        to_bus=line.end,
        length_km=1.0,
        r_ohm_per_km=line.r * ohms,
        x_ohm_per_km=line.x * ohms,
        c_nf_per_km=line.b / ohms / (2 * np.pi * FREQUENCY) * 1e9,
        g_us_per_km=0.0,
        max_i_ka=line.rating.where(line.rating > 0) / line.end_kv / np.sqrt(3),
        df=1.0,
        parallel=1,
        in_service=line.closed,
    )
    return {"line": lines, "trafo": _transformers(trafo, base), "shunt": _shunts(bus, trafo, base)}


def _transformers(trafo: pd.DataFrame, base: float) -> pd.DataFrame:
    """The tap is at the branch's start, and becomes part of that winding's rated voltage."""
    down, tapped_kv = trafo.start_kv >= trafo.end_kv, trafo.start_kv * trafo.tap
    rating = trafo.rating.where(trafo.rating.between(0, np.inf, inclusive="neither"), base)
    no_tap_changer = dict.fromkeys(
        [f"tap_{name}" for name in ("pos", "neutral", "min", "max", "step_percent", "step_degree")],
        np.nan,
    )
    return _table(
        trafo,
        hv_bus=trafo.start.where(down, trafo.end),
        lv_bus=trafo.end.where(down, trafo.start),
        vn_hv_kv=tapped_kv.where(down, trafo.end_kv),
        vn_lv_kv=trafo.end_kv.where(down, tapped_kv),
        shift_degree=trafo["shift"].where(down, -trafo["shift"]),
        sn_mva=rating,
        vk_percent=np.copysign(np.hypot(trafo.r, trafo.x), trafo.x) * 100 * rating / base,
        vkr_percent=trafo.r * 100 * rating / base,
        pfe_kw=0.0,
        i0_percent=0.0,
        tap_side=None,
        tap_changer_type=None,
        tap_dependency_table=False,
        id_characteristic_table=np.nan,
        df=1.0,
        parallel=1,
        in_service=trafo.closed,
        **no_tap_changer,
    )


def _shunts(bus: pd.DataFrame, trafo: pd.DataFrame, base: float) -> pd.DataFrame:
    """A pandapower transformer cannot be capacitive, so its susceptance goes to its two buses."""
    half = trafo.b * trafo.closed * base / 2
    at_ends = pd.concat([(half / trafo.tap**2).set_axis(trafo.start), half.set_axis(trafo.end)])
    bus = bus.assign(bs=bus.bs.add(at_ends.groupby(level=0).sum(), fill_value=0))
    bus = bus[(bus.gs != 0) | (bus.bs != 0)]
    return _table(
        bus,
        bus=bus.index,
        p_mw=bus.gs,
        q_mvar=-bus.bs,
        vn_kv=bus.kv,
        step=1,
        max_step=1,
        step_dependency_table=False,
        id_characteristic_table=np.nan,
    )


def _dc_lines(dcline: pd.DataFrame, gen: pd.DataFrame) -> pd.DataFrame:
    """A bus has one voltage, so a converter beside a generator takes the generator's setpoint."""
    setpoints = gen[gen.status > 0].groupby("bus").vg.first()
    unlimited = [f"{end}_q_{side}_mvar" for end in ("min", "max") for side in ("from", "to")]
    return _table(
        dcline,
        from_bus=dcline.start,
        to_bus=dcline.end,
        p_mw=dcline.pf,
        loss_mw=dcline.pf - dcline.pt,
        loss_percent=0.0,
        vm_from_pu=dcline.start.map(setpoints).fillna(dcline.vf),
        vm_to_pu=dcline.end.map(setpoints).fillna(dcline.vt),
        in_service=dcline.status > 0,
        **dict.fromkeys([*unlimited, "max_p_mw"], np.nan),
    )
