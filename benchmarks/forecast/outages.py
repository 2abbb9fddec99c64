"""Are the overloads foretold? The monitor finds each outage itself, from noisy meters."""

from collections import Counter
from types import SimpleNamespace

import numpy as np

from changedar_plugin.config.forecast import Forecasting
from changedar_plugin.config.settings import Settings
from changedar_plugin.forecast.foresee import foresee
from changedar_plugin.forecast.situation import situation_of
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.historian.source import Block
from changedar_plugin.pipeline.passes import Source
from changedar_plugin.pipeline.status import status_of
from changedar_plugin.simulation.operated.wiring import Wiring
from changedar_plugin.simulation.simulator import meter_some_buses

from .operation import AHEAD, DAY, FIRST, HISTORY, METERED, TICKS

VOLTAGE_NOISE, FLOW_NOISE, GAPS = 0.0005, 0.005, 0.01
WATCHED_FROM = HISTORY - DAY


class Bench(Source):
    def __init__(self, topology, seed):
        self.grid = load_topology(topology)
        self.sensors = meter_some_buses(self.grid, METERED, seed)
        self.config = Settings(forecast=Forecasting(outlook=AHEAD * TICKS.interval))
        self.timeline, self._rng = TICKS, np.random.default_rng(seed)
        self._wiring = Wiring.drawn(self.grid, self.sensors, self._rng)

    def measured(self, values):
        noise = [VOLTAGE_NOISE if s.kind == "voltage" else FLOW_NOISE for s in self.sensors]
        values = self._wiring.applied(values) * self._rng.normal(1, noise, values.shape)
        return np.where(self._rng.random(values.shape) < GAPS, np.nan, values)

    def outlooks(self, monitor, values):
        """As `status` gives them, from nothing but the readings so far."""
        whole = Block(FIRST + np.arange(len(values)), values)
        self.historian = SimpleNamespace(read=lambda first, end: iter([whole.within(first, end)]))
        affairs = monitor.affairs()
        status = status_of("", self.grid, affairs, self.maintenance, affairs.read_until, {}, ())
        return foresee(self, situation_of(status, affairs, monitor.checkpoint().state)).values()


def trials(operation, seed):
    """Counts of overloads, each of one branch in one outage; and the errors of the lost MW."""
    bench, counts, errors = Bench(operation.topology, seed), Counter(), []
    values, monitor, watched = bench.measured(operation.values), bench.new_monitor(), WATCHED_FROM
    # Some cases have transformers that are over their rating whatever is out.
    is_always_over = np.median(operation.loadings.max(axis=1), axis=0) > 1
    for number in np.argsort(operation.trips[:, 0], kind="stable"):
        tick, after = operation.trips[number, 0], bench.measured(operation.after[number])
        monitor.feed(Block(FIRST + np.arange(watched, tick), values[watched:tick]))
        tripped, watched = bench.new_monitor(), tick
        tripped.restore(monitor.checkpoint())
        tripped.feed(Block(FIRST + tick + np.arange(len(after)), after))
        outlooks = bench.outlooks(tripped, np.vstack([values[:tick], after]))

        peaks = dict(zip(operation.branches, operation.loadings[number].max(axis=0), strict=True))
        came = {branch for branch, peak in peaks.items() if peak > 1}
        came -= set(operation.branches[is_always_over])
        foretold = {one.element for outlook in outlooks for one in outlook.overloads}
        counts.update(came=len(came), foretold=len(foretold), right=len(came & foretold))
        counts.update(outages=1, harmful=bool(came), raised=bool(foretold))
        memos = tripped.affairs().lasting.values()
        named = {key for memo in memos for key in memo.get("outage", {}).get("opened", ())}
        if f"line:{operation.trips[number, 1]}" not in named:
            counts.update(unnamed=len(came - foretold))
        counts.update(rightly_raised=bool(came and foretold))
        counts.update(far_off=sum(peaks[branch] < 0.9 for branch in foretold))
        if lost := operation.unsupplied[number, 0]:
            errors.append(abs(sum(outlook.unsupplied_mw for outlook in outlooks) / lost - 1))
    return counts, errors
