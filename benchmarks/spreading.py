"""Simulated events that spread: plumes on a graph, and cascades of line trips."""

import tempfile
from datetime import timedelta
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pandapower
import pandapower.networks

from changedar_plugin.config.detection import Detection
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensor_map import SensorMap
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.historian.source import Block
from changedar_plugin.physics.circuit import build_circuit
from changedar_plugin.physics.meters import Meters
from changedar_plugin.physics.powerflow import PowerFlow
from changedar_plugin.physics.sparsity import DivergedError
from changedar_plugin.pipeline.monitor import Monitor
from changedar_plugin.pipeline.passes import events_of
from changedar_plugin.simulation.simulator import Plan, load_shapes, meter_some_buses
from changedar_plugin.times import Timeline
from changedar_plugin.trace.area import Area
from changedar_plugin.trace.tracer import Tracer, Tracing

MINUTES = Timeline(timedelta(minutes=1))
WINDOW, ONSET, TICKS = 12, 130, 160


@cache
def grid_named(name):
    with tempfile.TemporaryDirectory() as folder:
        pandapower.to_json(getattr(pandapower.networks, name)(), f"{folder}/grid.json")
        return load_topology(Path(folder, "grid.json"))


@cache
def alarmed(name):
    """A grid with one binary sensor on each bus, and its graph."""
    grid = grid_named(name)
    buses = [element.key for element in grid.elements if not element.ends]
    sensor_map = SensorMap(grid, [Sensor(bus, bus, "alarm") for bus in buses])
    return sensor_map, nx.Graph(Area(sensor_map).links.tolist())


def plume(graph, ticks, rng):
    """Each tick, every affected vertex affects each neighbour with a chance of 0.3."""
    adjacent = nx.to_scipy_sparse_array(graph, range(len(graph)))
    truth = [np.arange(len(graph)) == rng.integers(len(graph))]
    while len(truth) < ticks:
        truth.append(truth[-1] | (rng.random(len(graph)) > 0.7 ** (adjacent @ truth[-1])))
    return np.array(truth)


def triggered(truth, rate, rng):
    return (rng.random(truth.shape) < np.where(truth, rate, 1 - rate)).astype(float)


def cascade(grid, sensors, trips, rng):
    """A line trips, and then every 2 to 4 ticks the line whose current has risen most.

    Gives the readings, the part of them that the trips caused, and the first line.
    """
    circuit, plan = build_circuit(grid), Plan(ticks=TICKS)
    lines = [key for key in circuit.rows if grid[key].table == "line" and grid[key].conducts]
    gauges = Meters(grid, circuit, [Sensor(key, key, "i_from_ka") for key in lines])
    meters, intact = Meters(grid, circuit, sensors), PowerFlow(circuit, circuit.closed)
    due = set(np.cumsum([ONSET, *rng.integers(2, 5, trips - 1)]).tolist())
    flow, tripped, rows, voltage = intact, [], [], None
    surge, currents = rng.random(len(lines)), cache(lambda some, flow: some.currents(flow.closed))
    for tick, shape in enumerate(load_shapes(plan, circuit.size, rng)):
        load = circuit.load * shape
        injection = circuit.generation * load.real.sum() / circuit.load.real.sum() - load
        injection = injection + circuit.other_injection
        if tick in due:
            tripped.append(lines[surge.argmax()])
            flow = PowerFlow(circuit, circuit.switched(flow.closed, (tripped[-1],), to=False))
        voltage = intact.solve(injection, voltage)
        states = [(intact, voltage), (flow, flow.solve(injection, voltage))]
        rows.append([meters.read(v, currents(meters, f) @ v) for f, v in states])
        if tripped:
            old, new = (gauges.read(v, currents(gauges, f) @ v) for f, v in states)
            surge = new - old
    without, values = np.swapaxes(rows, 0, 1)
    relative = plan.meter_noise * np.where(meters.is_voltage, 0.1, 1)
    error = relative * np.hypot(values, 0.05 * np.abs(values).max(axis=0))
    readings = values + error * rng.standard_normal(values.shape)
    readings[rng.random(values.shape) < 0.01] = np.nan
    # The noise of a reading: the meter's, and what the loads' own noise adds.
    noise = np.hypot(error, np.diff(without, axis=0).std(axis=0) / np.sqrt(2))
    return readings, np.abs(values - without) / np.maximum(noise, 1e-9), tripped[0]


def detected_cascades(name, trips, runs, rng):
    """Each with the tracer of the last outage that was detected in it."""
    grid = grid_named(name)
    while runs:
        sensors = meter_some_buses(grid, 0.5, int(rng.integers(10**6)))
        try:
            readings, caused, line = cascade(grid, sensors, trips, rng)
        except DivergedError:
            continue
        monitor = Monitor(name, grid, sensors, MINUTES, Detection())
        events = events_of([monitor.feed(Block(np.arange(TICKS), readings)), monitor.settle()])
        outages = [event for event in events if event.kind == "outage"]
        if outages and ONSET <= (tick := MINUTES.tick(outages[-1].time)) <= ONSET + 4 * (trips - 1):
            runs -= 1
            sensor_map = SensorMap(grid, sensors)
            tracer = Tracer(sensor_map, MINUTES, tick, outages[-1], Tracing(), True)
            padded = np.pad(readings, ((TICKS, TICKS), (0, 0)), constant_values=np.nan)
            yield sensor_map, tracer, padded[TICKS + np.array(tracer.ticks)], events, caused, line
