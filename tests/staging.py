"""Telemetry for a story told in steps. pandapower computes each state, not the product."""

import copy
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandapower as pp

from changedar_plugin.config.detection import Detection
from changedar_plugin.grid.network import Element, Grid
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.historian.source import Block
from changedar_plugin.pipeline.monitor import Monitor
from changedar_plugin.times import Timeline

MINUTES = Timeline(timedelta(minutes=1))


def switch(*keys, to=False):
    def step(net):
        for key in keys:
            table, index = key.split(":")
            net[table].at[int(index), "in_service"] = to

    return step


def restore(*keys):
    return switch(*keys, to=True)


def stage(net, sensors, story, ticks=200, noise=0.004, seed=0):
    """`story` maps ticks to functions that change the network."""
    net, values = copy.deepcopy(net), np.empty((ticks, len(sensors)))
    places = [(*sensor.element.split(":"), sensor.quantity) for sensor in sensors]
    for tick, step in sorted(({0: lambda net: None} | story).items()):
        step(net)
        pp.runpp(net, numba=False)
        values[tick:] = [net[f"res_{table}"].at[int(i), name] for table, i, name in places]
    values = np.nan_to_num(values)
    share = noise * np.array([0.1 if sensor.kind == "voltage" else 1 for sensor in sensors])
    error = share * np.hypot(values, 0.02 * np.abs(values).max(axis=0))
    return values + error * np.random.default_rng(seed).standard_normal(values.shape)


def chain(length, quantity="voltage"):
    """An edge list in a line, with one sensor on each node."""
    nodes = [Element(f"node:{n}", f"N{n}") for n in range(length)]
    ends = [(f"node:{n}", f"node:{n + 1}") for n in range(length - 1)]
    edges = [Element(f"edge:{n}", "", True, pair, pair) for n, pair in enumerate(ends)]
    sensors = [Sensor(f"s{n}", f"node:{n}", quantity) for n in range(length)]
    return Grid("chain.csv", nodes + edges), sensors


def noisy(ticks, sensors, level=100.0, noise=0.05, seed=0):
    return level + noise * np.random.default_rng(seed).standard_normal((ticks, sensors))


def monitor(grid, sensors, **detection):
    return Monitor("test", grid, sensors, MINUTES, Detection(**detection))


def block(values, first=0):
    present = np.isfinite(values).any(axis=1)
    return Block(first + np.flatnonzero(present), values[present])


@dataclass
class Watched:
    events: list
    alerts: list

    @property
    def story(self):
        """Tick, kind and first suspect or element of each event."""
        return [
            (MINUTES.tick(e.time), e.kind, e.suspects[0].element if e.suspects else e.elements[0])
            for e in self.events
        ]

    @property
    def kinds(self):
        return [(tick, kind) for tick, kind, _ in self.story]


def watch(grid, sensors, values, first=0, **detection):
    watcher = monitor(grid, sensors, **detection)
    outcomes = watcher.feed(block(values, first)), watcher.settle()
    events = sorted((event for o in outcomes for event in o.events), key=lambda event: event.time)
    return Watched(events, [alert for outcome in outcomes for alert in outcome.alerts])
