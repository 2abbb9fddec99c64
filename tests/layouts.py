"""One table of readings, written the ways in which collectors write it."""

import csv
from dataclasses import dataclass, field, replace

import numpy as np

from changedar_plugin.grid.quantities import model_factor
from changedar_plugin.grid.ratings import nominal_kv
from changedar_plugin.outputs.line_protocol import point

UA_GOOD, UA_BAD = (
    "The operation succeeded. StatusGood (0x0)",
    "StatusBadNoCommunication (0x80310000)",
)


@dataclass
class Stored:
    """Points as (measurement, tags, fields, time), with the map and settings that read them."""

    sensors: list
    points: list
    readings: dict = field(default_factory=dict)

    def write(self, influxd, bucket):
        lines = [point(*one) for one in self.points]
        for start in range(0, len(lines), 20_000):
            influxd.write(lines[start : start + 20_000], bucket)

    def write_map(self, path):
        rows = [
            dict(zip(("element", "index"), s.element.split(":"), strict=True))
            | {"tag": s.tag, "quantity": s.quantity, "unit": s.unit, "scale": s.scale}
            | dict(s.extra)
            for s in self.sensors
        ]
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list({name: 0 for row in rows for name in row}))
            writer.writeheader()
            writer.writerows(rows)
        return path


@dataclass
class Table:
    """Readings in pandapower's units; `times` are in nanoseconds."""

    grid: object
    sensors: list
    times: list
    values: np.ndarray

    def cells(self, values=None):
        """(column, time, value) of each reading."""
        values = self.values if values is None else values
        rows, columns = np.nonzero(~np.isnan(values))
        times = np.array(self.times)[rows].tolist()
        return zip(columns.tolist(), times, values[rows, columns].tolist(), strict=True)

    def tagged(self, cells, sensors=None):
        points = [("scada", {"tag": self.sensors[n].tag}, {"value": v}, t) for n, t, v in cells]
        return Stored(sensors or self.sensors, points)

    def station(self, sensor):
        element = self.grid[sensor.element]
        return element.ends[sensor.side in ("to", "lv")] if element.ends else element.key

    def stations(self, share):
        """Flags for the sensors of some stations."""
        stations = [self.station(sensor) for sensor in self.sensors]
        chosen = list(dict.fromkeys(stations))[:: round(1 / share)]
        return np.array([station in chosen for station in stations])

    def in_units(self, voltage, current):
        sensors = [
            replace(s, unit=voltage if s.kind == "voltage" else current) for s in self.sensors
        ]
        factors = [model_factor(s.kind, s.unit, nominal_kv(self.grid, s)) for s in sensors]
        return replace(self, sensors=sensors, values=self.values / factors)


def with_cells(sensor, **cells):
    return replace(sensor, extra=(*sensor.extra, *cells.items()))


def tag_per_sensor(table):
    return table.tagged(table.cells())


def field_per_sensor(table):
    rows = {}
    for column, time, value in table.cells():
        rows.setdefault(time, {})[table.sensors[column].tag] = value
    points = [("modbus", {"name": "gateway"}, fields, time) for time, fields in rows.items()]
    return Stored(table.sensors, points, {"layout": "field", "measurement": "modbus"})


def measurement_per_sensor(table):
    points = [(table.sensors[n].tag, {}, {"value": v}, t) for n, t, v in table.cells()]
    return Stored(table.sensors, points, {"layout": "measurement"})


def several_measurements(table):
    """Beside each series lies another site's, with the same names."""
    places = [
        (s.kind, {"station": table.station(s), "bay": s.element}, s.quantity) for s in table.sensors
    ]
    sensors = [
        with_cells(s, measurement=name, field=key, where=f"station={t['station']}, bay={t['bay']}")
        for s, (name, t, key) in zip(table.sensors, places, strict=True)
    ]
    points = [
        (places[n][0], places[n][1] | {"site": site}, {places[n][2]: value * factor}, time)
        for n, time, value in table.cells()
        for site, factor in (("north", 1), ("south", 0.5))
    ]
    return Stored(sensors, points, {"where": {"site": "north"}})


def opc_ua(table):
    """Where a reading is missing comes a bad quality, with a wrong value or alone."""
    points = []
    for n, time, value in table.cells(np.nan_to_num(table.values, nan=-1)):
        tag, bad = table.sensors[n].tag, value == -1
        fields = {"Quality": UA_BAD if bad else UA_GOOD} | ({} if bad and n % 2 else {tag: value})
        points.append(("opcua", {"id": f"ns=3;i={n}"}, fields, time))
    sensors = [with_cells(s, where=f"id=ns=3;i={n}") for n, s in enumerate(table.sensors)]
    return Stored(sensors, points, {"layout": "field", "measurement": "opcua"})


def opc_da(table):
    stored = table.tagged(table.cells(np.nan_to_num(table.values, nan=-1)))
    for _, _, fields, _ in stored.points:
        fields["quality"] = 24 if fields["value"] == -1 else 192
    return stored


def impossible_values(table):
    nonsense = np.random.default_rng(0).choice([3.4e38, 1e-41, 65535, -4e12], table.values.shape)
    return table.tagged(table.cells(np.where(np.isnan(table.values), nonsense, table.values)))


def text_values(table):
    cells = table.cells(np.nan_to_num(table.values, nan=-1))
    return table.tagged((n, t, "I/O Timeout" if v == -1 else repr(v)) for n, t, v in cells)


def jittered_and_repeated(table):
    """Anywhere in the tick, written in any order, and some of them twice."""
    rng, cells = np.random.default_rng(0), list(table.cells())
    delays = rng.integers(table.times[1] - table.times[0], size=len(cells)).tolist()
    cells = [(n, t + delay, v) for (n, t, v), delay in zip(cells, delays, strict=True)]
    cells += cells[::7]
    return table.tagged(cells[place] for place in rng.permutation(len(cells)))


def declared_clocks(table):
    ahead = table.stations(0.1)
    sensors = [
        with_cells(s, clock_offset="450s ahead") if wrong else s
        for s, wrong in zip(table.sensors, ahead, strict=True)
    ]
    cells = ((n, t + int(ahead[n]) * 450 * 10**9, v) for n, t, v in table.cells())
    return table.tagged(cells, sensors)


def undeclared_clocks(table):
    return replace(declared_clocks(table), sensors=table.sensors)


def volts_to_ground_and_amperes(table):
    return tag_per_sensor(table.in_units("V L-N", "A"))


def integer_registers(table):
    table = table.in_units("kV", "A")
    sensors = [replace(s, scale=0.01 if s.kind == "voltage" else 0.1) for s in table.sensors]
    return table.tagged(((n, t, round(v / sensors[n].scale)) for n, t, v in table.cells()), sensors)


def three_phases(table):
    """Each phase has its own imbalance and a little noise of its own."""
    table, rng = table.in_units("kV L-N", "A"), np.random.default_rng(0)
    sensors = [replace(s, tag=f"{s.tag}.L{phase}") for s in table.sensors for phase in (1, 2, 3)]
    size = np.array([0.1 if s.kind == "voltage" else 1 for s in sensors])
    values = np.repeat(table.values, 3, axis=1) * (1 + size * rng.normal(0, 0.03, len(sensors)))
    values *= 1 + size * rng.normal(0, 0.002, values.shape)
    return tag_per_sensor(replace(table, sensors=sensors, values=values))


def deadband(table, share=0.001):
    values, sent = table.values.copy(), np.full(len(table.sensors), np.nan)
    for row in values:
        row[np.abs(row - sent) <= share * np.abs(sent)] = np.nan
        sent = np.where(np.isnan(row), sent, row)
    return table.tagged(table.cells(values))


def wide_deadband(table):
    return deadband(table, 0.01)


def mixed_rates(table):
    """A quarter of the stations are polled at every fifth tick."""
    values = table.values.copy()
    values[np.ix_(np.arange(len(values)) % 5 > 0, table.stations(0.25))] = np.nan
    return table.tagged(table.cells(values))


def polls_across_tick_edges(table):
    """Each point is up to a sixth of a tick early or late, so half fall in the tick before."""
    rng, sixth = np.random.default_rng(0), (table.times[1] - table.times[0]) // 6
    return table.tagged((n, t + int(rng.integers(-sixth, sixth)), v) for n, t, v in table.cells())


def stations_dropping_out(table):
    """Every 100 ticks, one station falls silent for 30."""
    values, stations = table.values.copy(), np.array([table.station(s) for s in table.sensors])
    for start, station in zip(range(130, len(values), 100), dict.fromkeys(stations), strict=False):
        values[start : start + 30, stations == station] = np.nan
    return table.tagged(table.cells(values))


SAME_READINGS = [
    tag_per_sensor,
    field_per_sensor,
    measurement_per_sensor,
    several_measurements,
    opc_ua,
    opc_da,
    impossible_values,
    text_values,
    jittered_and_repeated,
    declared_clocks,
]
OTHER_READINGS = [
    volts_to_ground_and_amperes,
    integer_registers,
    three_phases,
    deadband,
    wide_deadband,
    mixed_rates,
    polls_across_tick_edges,
    stations_dropping_out,
    undeclared_clocks,
]
