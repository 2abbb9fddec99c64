"""Every layout, in a real InfluxDB, gives the ticks that the readings were made from."""

from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

import layouts
from changedar_plugin.config.influxdb import InfluxDB
from changedar_plugin.config.loading import load_config
from changedar_plugin.config.readings import Readings
from changedar_plugin.errors import InputError
from changedar_plugin.grid.quantities import model_factor
from changedar_plugin.grid.sensors import Sensor, load_sensors
from changedar_plugin.historian import queries
from changedar_plugin.historian.addresses import AddressBook, format_where, parse_where
from changedar_plugin.historian.alignment import Aligner
from changedar_plugin.historian.connection import Connection
from changedar_plugin.historian.influxdb import InfluxHistorian
from changedar_plugin.historian.points import Points
from changedar_plugin.pipeline.passes import Site
from changedar_plugin.times import Timeline, epoch_nanoseconds
from servers import ROOT

MINUTE = 60 * 10**9
TIMELINE = Timeline(timedelta(minutes=1))


@pytest.fixture(scope="module")
def table(example, morning):
    times = [epoch_nanoseconds(time) for time in morning.times]
    return layouts.Table(example, morning.telemetry.sensors, times, morning.telemetry.values)


@pytest.fixture
def historian(influxd, bucket):
    def open_one(sensors, **readings):
        sensors = [Sensor(s, "bus:0", "vm_pu") if isinstance(s, str) else s for s in sensors]
        connection = Connection(InfluxDB(url=influxd.url, bucket=bucket))
        return InfluxHistorian(connection, Readings(**readings), sensors, TIMELINE)

    return open_one


def rows(blocks):
    return {t: row.tolist() for b in blocks for t, row in zip(b.ticks, b.values, strict=True)}


@pytest.mark.parametrize("form", layouts.SAME_READINGS)
def test_a_layout_gives_the_readings(
    form, table, influxd, bucket, historian, tmp_path, monkeypatch
):
    monkeypatch.setattr(queries, "SERIES_PER_REQUEST", 16)
    monkeypatch.setattr(queries, "FIELDS_PER_STATEMENT", 25)
    part = layouts.Table(table.grid, table.sensors, table.times[:90], table.values[:90])
    stored = form(part)
    stored.write(influxd, bucket)
    sensors = load_sensors(stored.write_map(tmp_path / "sensors.csv"), table.grid)
    first = table.times[0] // MINUTE
    source = historian(sensors, **stored.readings)
    blocks = list(source.read(first + 10, first + 90))
    assert np.isnan(part.values[10:]).any()
    np.testing.assert_equal(np.concatenate([b.values for b in blocks]), part.values[10:])
    assert source.count_late() == 0


def test_integer_registers_are_scaled_to_their_unit(table, influxd, bucket, historian):
    part = layouts.Table(table.grid, table.sensors, table.times[:5], table.values[:5])
    stored = layouts.integer_registers(part)
    stored.write(influxd, bucket)
    assert influxd.rows("SHOW FIELD KEYS", bucket)[0]["fieldType"] == "integer"
    tick = table.times[4] // MINUTE
    found = rows(historian(stored.sensors).read(tick, tick + 1))[tick]
    np.testing.assert_allclose(found, part.in_units("kV", "A").values[4], atol=0.05)


def test_live_passes_and_restarts_hold_what_a_file_would(table, influxd, bucket, historian):
    stored, first = layouts.wide_deadband(table), table.times[0] // MINUTE
    column = {sensor.tag: n for n, sensor in enumerate(table.sensors)}
    parts = zip(
        *((t, column[tags["tag"]], f["value"]) for _, tags, f, t in stored.points), strict=True
    )
    aligner = Aligner(table.sensors, TIMELINE, Readings())
    expected = rows(aligner.align([Points(*map(np.array, parts))], first, first + 360))
    assert np.isfinite(list(expected.values())).sum() > 1.5 * len(stored.points)

    stored.write(influxd, bucket)
    live, found = historian(table.sensors), {}
    for number, end in enumerate([*range(first + 1, first + 360, 11), first + 360]):
        live = historian(table.sensors) if number % 9 == 8 else live
        found |= rows(live.read(max(found, default=first - 1) + 1, end))
        assert live.count_late() == 0
    assert repr(found) == repr(expected)  # as text, so that NaN equals NaN


def write(influxd, bucket, tag, readings):
    influxd.write([f"scada,tag={tag} value={v} {t * MINUTE}" for t, v in readings], bucket)


def test_a_late_point_is_counted_once_and_is_held_from_then_on(influxd, bucket, historian):
    write(influxd, bucket, "steady", [(tick, 1) for tick in range(1000, 1022)])
    write(influxd, bucket, "quiet", [(990, 5)])
    live = historian(["steady", "quiet"])
    assert rows(live.read(1000, 1020))[1019] == [1, 5]
    write(influxd, bucket, "quiet", [(1017, 6), (1018, 7)])
    write(influxd, bucket, "unmapped", [(1018, 7)])
    assert (live.count_late(), live.count_late()) == (2, 0)
    assert rows(live.read(1020, 1022)) == {1020: [1, 7], 1021: [1, 7]}


def test_a_collectors_backlog_is_read_and_is_not_late(influxd, bucket, historian):
    write(influxd, bucket, "quiet", [(1000, 5)])
    live = historian(["quiet"])
    assert rows(live.read(1000, 1010)) == {1000: [5]}
    write(influxd, bucket, "quiet", [(1003, 6)])
    assert live.count_late() == 0
    assert rows(live.read(1001, 1011)) == {1001: [5], 1002: [5], 1003: [6]}


def test_a_pass_that_goes_on_asks_only_for_its_new_ticks(influxd, bucket, historian, monkeypatch):
    write(influxd, bucket, "a", [(tick, 1) for tick in range(1000, 1400)])
    live, spans = historian(["a"]), []
    rows(live.read(1300, 1398))
    fetch = live.queries.points
    monkeypatch.setattr(live.queries, "points", lambda *span: spans.append(span) or fetch(*span))
    assert rows(live.read(1398, 1399)) == {1398: [1]}
    assert spans == [(1398 * MINUTE, 1399 * MINUTE)]


def test_a_quality_alone_ends_the_hold_of_its_own_node_only(influxd, bucket, historian):
    bad = f'Quality="{layouts.UA_BAD}"'
    lines = ["opcua,id=1 a=1 0", f"opcua,id=1 {bad} {2 * MINUTE}", "opcua,id=2 b=2 0"]
    influxd.write([*lines, f"opcua,id=2 b=3 {3 * MINUTE}"], bucket)
    own = layouts.with_cells(Sensor("a", "bus:0", "vm_pu"), where="id=1")
    found = rows(historian([own, "b"], layout="field", measurement="opcua").read(0, 9))
    np.testing.assert_equal(found, {0: [1, 2], 1: [1, 2], 2: [np.nan, 2], 3: [np.nan, 3]})


def test_a_quality_may_be_a_tag_or_a_field_of_another_name(influxd, bucket, historian):
    lines = ["m,quality=Good a=1,b=1,b_q=0i 0", f"m,quality=Bad a=2,b=2,b_q=0i {MINUTE}"]
    influxd.write([*lines, f"m,quality=Good a=3,b=3,b_q=2147483648i {2 * MINUTE}"], bucket)
    own = layouts.with_cells(Sensor("b", "bus:0", "vm_pu"), quality_field="b_q")
    source = historian(["a", own], layout="field", measurement="m", good_quality=["0"])
    np.testing.assert_equal(rows(source.read(0, 9)), {0: [1, 1], 1: [np.nan, 2], 2: [3, np.nan]})
    source = historian(["a"], layout="field", measurement="m", quality_field="")
    assert rows(source.read(1, 2)) == {1: [2]}


def test_a_filter_keeps_commas_quotes_and_equals_signs():
    where = {"id": "ns=3;s=a,b", "name": 'the "new" one', "slave_id": ""}
    assert parse_where(format_where(tuple(where.items()))) == where


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"where": "meter1"}, 'tag "b" has "meter1" under where, which must name each tag once'),
        ({"where": "tag=a"}, 'tag "b" reads field "value" of "scada" where tag=a, as "a" does'),
        ({"clock_offset": "5"}, 'tag "b" has the clock_offset "5"; write it like "90s ahead"'),
    ],
)
def test_a_wrong_cell_is_named(cells, message):
    sensors = [
        Sensor("a", "bus:0", "vm_pu"),
        Sensor("b", "bus:0", "vm_pu", extra=(*cells.items(),)),
    ]
    with pytest.raises(InputError, match=message):
        AddressBook(sensors, Readings())
        Aligner(sensors, TIMELINE, Readings())


@pytest.mark.parametrize("name", ["tags", "modbus", "opcua", "measurements"])
def test_an_example_reads_the_points_in_its_comment(name, influxd, bucket, example_path):
    path = ROOT / "config/layouts" / f"{name}.yaml"
    lines = [line[4:] for line in path.read_text().splitlines() if line.startswith("#   ")]
    influxd.write([f"{line} 0" for line in lines], bucket)
    changes = f"topology={example_path}", f"influxdb.url={influxd.url}", f"influxdb.bucket={bucket}"
    with closing(Site(load_config(path, changes))) as site:
        (block,) = site.historian.read(0, 1)
    factors = [model_factor(s.kind, s.unit, 110) for s in site.sensors]
    expected = [1.017 if sensor.kind == "voltage" else 0.0175 for sensor in site.sensors]
    assert block.values[0] * factors == pytest.approx(expected, rel=0.002)
