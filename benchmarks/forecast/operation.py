"""Sixteen days of an operated grid, and outages on the last two. pandapower solves the truth.

The true grid has other impedances, loads and dispatch than its model, and a line that is out from
the start. Weather moves its loads from day to day, large loads cycle, capacitors follow the clock,
and a line trips on most days. It is solved every quarter of an hour, and interpolated to ticks.
"""

import warnings
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandapower.topology
from scipy.interpolate import make_interp_spline
from scipy.signal import lfilter

from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.simulation.example import write_example_grid
from changedar_plugin.simulation.simulator import meter_some_buses
from changedar_plugin.times import Timeline

TICKS = Timeline(timedelta(minutes=5))
FIRST = TICKS.tick(datetime(2026, 3, 2, tzinfo=UTC))
SOLVED_EVERY, HOUR, DAY = 3, 12, 288  # ticks
HISTORY, DAYS = 14 * DAY, 17
ASKED_AFTER, AHEAD = 9, 6 * HOUR  # ticks
OUTAGES, METERED, CLASSES = 40, 0.3, 6
USUAL_PEAK = (0.55, 0.85)  # of a line's rating


@dataclass
class Operation:
    """Without meters' errors. Loadings are shares of the rating."""

    topology: Path
    values: np.ndarray  # ticks × sensors
    trips: np.ndarray  # outages × (tick, line)
    after: np.ndarray  # outages × ticks until the question × sensors
    loadings: np.ndarray  # outages × half hours after the question × branches
    unsupplied: np.ndarray  # outages × those half hours, in MW
    branches: np.ndarray


def operated(name, seed, cache):
    topology, arrays = (cache / f"forecast-{name}-{seed}.{end}" for end in ("json", "npz"))
    if not arrays.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            np.savez_compressed(arrays, **_simulate(name, seed, topology))
    return Operation(topology, **np.load(arrays))


def _simulate(name, seed, topology):
    rng = np.random.default_rng([seed, *name.encode()])
    if name == "example":
        write_example_grid(topology)
    else:
        pp.to_json(getattr(pandapower.networks, name)(), str(topology))
    model = pp.from_json(str(topology))
    world = World(
        pp.from_json(str(topology)), meter_some_buses(load_topology(topology), METERED, seed), rng
    )
    stale = world.choose_line(0, blackouts=False)
    stale = set() if stale is None else {stale}

    # Planners rate a line for its usual peak, and use no thinner conductor than the usual one.
    peaks = np.max([world.solve(tick, stale)[1] for tick in range(0, HISTORY, 2 * HOUR)], axis=0)
    lines = len(model.line)
    level = model.bus.vn_kv[model.line.from_bus].to_numpy()
    least = np.array([np.median(peaks[:lines][level == own]) for own in level])
    ratings = np.maximum(peaks[:lines], least) / rng.uniform(*USUAL_PEAK, lines)
    model.line["max_i_ka"] = ratings / model.line.parallel
    pp.to_json(model, str(topology))

    out = [stale] * (DAYS * DAY)
    for day in rng.permutation(13)[:10]:
        tick = day * DAY + rng.integers(DAY - 6 * HOUR)
        line, length = world.choose_line(tick, stale, world.is_radial), rng.integers(HOUR, 6 * HOUR)
        out[tick : tick + length] = [stale | {line}] * length
    values = world.readings(0, 16 * DAY, out.__getitem__)

    trips, after, loadings, unsupplied = [], [], [], []
    for number in range(OUTAGES):
        day = HISTORY + number % 2 * DAY
        peak = day + world.total[day : day + DAY].argmax()
        tick = int(peak - rng.integers(2 * HOUR, 6 * HOUR)) // SOLVED_EVERY * SOLVED_EVERY
        line = world.choose_line(tick, stale, world.is_radial)
        now, asked = stale | {line}, tick + ASKED_AFTER
        trips.append((tick, line))
        after.append(world.readings(tick, asked, lambda _, now=now: now))
        truth = [world.solve(t, now) for t in range(asked + HOUR // 4, asked + AHEAD, HOUR // 2)]
        loadings.append(
            [flows / np.append(ratings, [100] * len(model.trafo)) for _, flows, _ in truth]
        )
        unsupplied.append([lost for _, _, lost in truth])
    branches = [f"{table}:{index}" for table in ("line", "trafo") for index in model[table].index]
    return {
        "values": values,
        "trips": trips,
        "after": after,
        "loadings": loadings,
        "unsupplied": unsupplied,
        "branches": branches,
    }


def wander(memory, series, rng):
    """Noise of unit variance that remembers about `memory` ticks."""
    keep, lead = np.exp(-1 / memory), 4 * memory
    shocks = rng.standard_normal((lead + DAYS * DAY, series))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks, axis=0)[lead:]


def load_shares(count, rng):
    """Each load is its own mix of a few classes, with a morning and an evening peak."""
    day, hour = np.divmod(np.arange(DAYS * DAY)[:, None] / HOUR, 24)

    def hump(first, last):
        return np.exp(3 * (np.cos((hour - rng.uniform(first, last, CLASSES)) * np.pi / 12) - 1))

    classes = 0.5 + rng.uniform(0.1, 0.4, CLASSES) * hump(8, 12) + 0.45 * hump(16, 20)
    classes *= np.where(day % 7 >= 5, rng.uniform(0.65, 1.05, CLASSES), 1)
    classes *= 1 + 0.04 * wander(DAY, 1, rng) + 0.03 * wander(4 * HOUR, CLASSES, rng)
    shares = classes @ rng.dirichlet(np.full(CLASSES, 0.4), count).T
    return shares * rng.lognormal(0, 0.2, count) * (1 + 0.01 * wander(HOUR, count, rng))


class World:
    def __init__(self, net, sensors, rng):
        self.net, self.rng, self._out = net, rng, None
        self._places = [(*sensor.element.split(":"), sensor.quantity) for sensor in sensors]
        self._columns = {(table, name) for table, _, name in self._places}
        self.is_radial = not len(net.gen) and net.bus.vn_kv.median() < 60
        net.line["x_ohm_per_km"] *= rng.lognormal(0, 0.07, len(net.line))
        net.line["r_ohm_per_km"] *= rng.lognormal(0, 0.15, len(net.line))
        net.trafo["vk_percent"] *= 1 + 0.08 * rng.random(len(net.trafo))
        self._power = net.load[["p_mw", "q_mvar"]].to_numpy()
        self._shares, few = load_shares(len(net.load), rng), 1 + len(net.load) // 40
        largest = rng.choice(np.argsort(-self._power[:, 0])[: 5 * few], few, replace=False)
        self._shares[:, largest] *= np.where(wander(3 * HOUR, few, rng) > 0.5, 0.75, 1)
        self.total = self._shares @ self._power[:, 0] / self._power[:, 0].sum()
        self._shares, self.total = (
            0.9 * each / self.total.max() for each in (self._shares, self.total)
        )
        units = rng.uniform(0.75, 1.25, len(net.gen)) * (
            1 + 0.05 * wander(6 * HOUR, len(net.gen), rng)
        )
        units *= net.gen.p_mw.to_numpy()
        self._units = (
            units * net.gen.p_mw.sum() / np.maximum(units.sum(axis=1, keepdims=True), 1e-9)
        )
        self._wind = net.sgen.p_mw.to_numpy() * np.clip(
            0.9 + 0.3 * wander(6 * HOUR, 1, rng), 0, 1.5
        )
        self._banks = np.zeros(len(net.load))
        chosen = rng.choice(len(net.load), few, replace=False)
        self._banks[chosen] = 0.3 * self._power[chosen, 0]

    def solve(self, tick, out):
        """The sensors' values; the lines' kA and the transformers' percent; the MW not supplied."""
        net, is_day = self.net, 7 * HOUR <= tick % DAY < 21 * HOUR
        net.load["p_mw"] = self._power[:, 0] * self._shares[tick]
        net.load["q_mvar"] = self._power[:, 1] * self._shares[tick] - is_day * self._banks
        net.gen["p_mw"], net.sgen["p_mw"] = self._units[tick] * self.total[tick], self._wind[tick]
        recycle = {"bus_pq": True, "gen": True, "trafo": False} if out == self._out else None
        net.line["in_service"], self._out = ~net.line.index.isin(out), None
        pp.runpp(net, numba=False, voltage_depend_loads=False, recycle=recycle)
        self._out = out
        results = {place: net[f"res_{place[0]}"][place[1]].to_dict() for place in self._columns}
        values = [results[table, name][int(index)] for table, index, name in self._places]
        flows = np.append(net.res_line.i_ka[net.line.index], net.res_trafo.loading_percent)
        is_dark = net.res_bus.vm_pu[net.load.bus].isna().to_numpy()
        lost = (net.load.p_mw * net.load.scaling)[is_dark].sum()
        return np.nan_to_num(values), np.nan_to_num(flows), lost

    def readings(self, first, end, out_at):
        solved = range(first, end + 1, SOLVED_EVERY)
        values = [self.solve(tick, out_at(tick))[0] for tick in solved]
        return make_interp_spline(solved, values, k=1)(np.arange(first, end))

    def choose_line(self, tick, out=frozenset(), blackouts=False):
        """At random from the busier half, if the grid survives its loss at the highest peak."""
        flows = self.solve(tick, set(out))[1][: len(self.net.line)]
        for line in self.rng.permutation(self.net.line.index[flows > np.median(flows)])[:30]:
            try:
                lost = self.solve(self.total.argmax(), {*out, line})[2]
            except pp.LoadflowNotConverged:
                continue
            is_whole = not lost and not pandapower.topology.unsupplied_buses(self.net)
            if self.net.res_bus.vm_pu.min() > 0.85 and (blackouts or is_whole):
                return int(line)
        return None
