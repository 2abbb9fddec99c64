"""Which outages GridWatch would notice from the sensors that exist, and from each possible site."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Floats, Integers
from ..detect.gridwatch import GridWatch
from ..diagnose.stations import Metering
from ..diagnose.visibility import MOST_BRANCHES
from ..events.wording import Wording
from ..grid.network import Grid
from ..grid.sensor_map import SensorMap
from ..grid.sensors import Sensor
from ..physics.circuit import Circuit, NoModelError, build_circuit
from ..physics.meters import Meters
from ..physics.powerflow import PowerFlow
from ..physics.signatures import Signatures
from ..physics.sparsity import DivergedError
from ..simulation.simulator import Plan, branch_meters, simulate, voltage_meter

NORMAL_TICKS = 240
BATCH_VALUES = 1_000_000
# A meter's error does not vanish with its reading: this share of a typical flow's is left.
NOISE_FLOOR = 0.02


@dataclass(frozen=True)
class Site:
    """A busbar: the buses that closed switches join, the best connected first."""

    buses: list[str]
    sensors: list[Sensor]  # those that it lacks


@dataclass(frozen=True)
class Coverage:
    outages: list[str]
    sites: list[Site]
    seen: sparse.csr_array  # sites × outages, once the site is fully metered
    seen_now: sparse.csr_array  # the same, with the sensors that exist
    metered: list[str]  # the buses at which sensors exist
    unused: int  # existing sensors whose readings the model cannot predict


@dataclass(frozen=True)
class Study:
    flows: tuple[str, ...] = ("i_{}_ka",)  # what a new meter reads at each branch
    noise: float = Plan.meter_noise
    threshold: float = 15.0  # the paper's c
    outages: int = 5_000  # a larger grid is sampled
    seed: int = 0


def simulate_coverage(
    grid: Grid,
    existing: Sequence[Sensor],
    study: Study,
    among: Sequence[str] | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Coverage:
    """Of the outages of all branches, or of those `among`. Raises `NoModelError`."""
    if grid.counts()["branches"] > MOST_BRANCHES:
        raise NoModelError(f"this is worked out only for up to {MOST_BRANCHES:,} branches")
    circuit, rng = build_circuit(grid), np.random.default_rng(study.seed)
    branches = [key for key in among or circuit.rows if grid[key].conducts]
    outages = [branches[n] for n in np.sort(rng.permutation(len(branches))[: study.outages])]
    if not outages:
        raise NoModelError("it has no branch in service")
    plan = Plan(NORMAL_TICKS, outages=0, meter_noise=study.noise, dirty=False, seed=study.seed)
    flow, following = PowerFlow(circuit, circuit.closed), circuit.generation - circuit.load
    try:
        voltage = flow.solve(circuit.other_injection + (1 - plan.load_swing / 2) * following)
    except DivergedError:
        raise NoModelError("its power flow does not converge") from None
    usable = [replace(existing[c], scale=1.0) for c in Meters(grid, circuit, existing).columns]
    sites = _sites(grid, flow, usable, study.flows)
    sensors = [*usable, *(sensor for site in sites for sensor in site.sensors)]
    meters = Meters(grid, circuit, sensors)
    normal = _with_a_floor(simulate(grid, sensors, plan).values, meters, study.noise, rng)
    views = [_View(grid, sites, part, normal) for part in (sensors, usable)]
    signatures, size = Signatures(flow, meters, voltage), BATCH_VALUES // len(sensors) + 1
    found: list[list[sparse.csr_array]] = []
    for start in range(0, len(outages), size):
        steps = signatures.steps([(key,) for key in outages[start : start + size]])
        found.append([view.sees(steps, study.threshold) for view in views])
        on_progress((start + len(steps)) / len(outages))
    seen, now = (sparse.hstack(parts, format="csr") for parts in zip(*found, strict=True))
    metered = sorted(set(map(Wording(grid, usable).site, range(len(usable)))))
    return Coverage(outages, sites, seen.maximum(now), now, metered, len(existing) - len(usable))


def _sites(
    grid: Grid, flow: PowerFlow, existing: Sequence[Sensor], flows: tuple[str, ...]
) -> list[Site]:
    circuit, buses = flow.circuit, defaultdict[int, list[str]](list)
    for bus, node in circuit.node.items():
        if grid[bus].in_service and flow.supplied[node]:
            buses[node].append(bus)
    for group in buses.values():
        group.sort(key=lambda bus: -grid.graph.degree[grid.vertex[bus]])
    wanted = [voltage_meter(group[0]) for group in buses.values()]
    wanted += branch_meters(grid, {bus for group in buses.values() for bus in group}, flows)
    present = set(_places(grid, circuit, existing).values())
    lacking = defaultdict[int, list[Sensor]](list)
    for column, place in _places(grid, circuit, wanted).items():
        if place not in present:
            lacking[place[0]].append(wanted[column])
    return [Site(group, lacking[node]) for node, group in buses.items()]


def _places(
    grid: Grid, circuit: Circuit, sensors: Sequence[Sensor]
) -> dict[int, tuple[int, int, str]]:
    """Node, branch and kind by column: sensors that agree in these read the same."""
    meters = Meters(grid, circuit, sensors)
    table = zip(meters.columns.tolist(), meters.node.tolist(), meters.row.tolist(), strict=True)
    return {column: (node, row, sensors[column].kind) for column, node, row in table}


def _with_a_floor(values: Floats, meters: Meters, noise: float, rng: np.random.Generator) -> Floats:
    for alike in (meters.is_current, ~meters.is_current & ~meters.is_voltage):
        if alike.any():
            floor = NOISE_FLOOR * noise * np.abs(values[0, alike]).mean()
            values[:, alike] += floor * rng.standard_normal((len(values), int(alike.sum())))
    return values


class _View:
    """GridWatch on some sensors, which are the first columns of all readings."""

    def __init__(
        self, grid: Grid, sites: list[Site], sensors: Sequence[Sensor], normal: Floats
    ) -> None:
        self._sites, self._watch = len(sites), None
        if sensors:
            metering = Metering(SensorMap(grid, sensors))
            number = {bus: n for n, site in enumerate(sites) for bus in site.buses}
            self._site: Integers = np.array([number.get(b, -1) for b in metering.station_buses])
            self._stations = metering.stations
            self._watch = GridWatch(self._stations, self._stations.powers(normal))

    def sees(self, steps: Floats, threshold: float) -> sparse.csr_array:
        seen = np.zeros((self._sites, len(steps)), dtype=np.int8)
        if self._watch:
            # No channel here is a phasor, so the power of a step is the step of the power.
            scores = self._watch.anomalousness(self._stations.powers(steps))
            outages, stations = np.nonzero((scores > threshold) & (self._site >= 0))
            seen[self._site[stations], outages] = 1
        return sparse.csr_array(seen)
