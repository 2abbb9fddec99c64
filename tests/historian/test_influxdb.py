"""The client against a real InfluxDB 1, and against stand-ins for 2, 3.6, 3.10 and Cloud."""

import json
from datetime import timedelta

import numpy as np
import pytest

from changedar_plugin.config.influxdb import InfluxDB
from changedar_plugin.config.readings import Readings
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.historian import connection as client
from changedar_plugin.historian.catalogue import other_policies
from changedar_plugin.historian.connection import Connection, InfluxError
from changedar_plugin.historian.influxdb import InfluxHistorian
from changedar_plugin.onboarding.survey import list_series
from changedar_plugin.outputs.line_protocol import point
from changedar_plugin.times import Timeline
from influx_versions import TOKEN
from servers import Influxd, StandIn, free_port

pytest_plugins = ["influx_versions"]
MINUTE = 60 * 10**9
AWKWARD = ["a,b=c d", 'it\'s "quoted"', "x' OR 1=1; DROP DATABASE d --", "back\\slash", "Süd $t0"]
AWKWARD += ['}{"results":[', "\\' OR ''='"]


def connect(url, bucket="scada", **more):
    return Connection(InfluxDB(url=url, bucket=bucket, **more))


def read(connection, tags, first, end, **layout):
    sensors = [Sensor(tag, "bus:0", "vm_pu") for tag in tags]
    timeline = Timeline(timedelta(minutes=1))
    blocks = InfluxHistorian(connection, Readings(**layout), sensors, timeline).read(first, end)
    return {t: row.tolist() for b in blocks for t, row in zip(b.ticks, b.values, strict=True)}


def test_names_stay_text_on_the_way_in_and_out(server, bucket):
    connection = connect(server.url, bucket, token=TOKEN)
    layout = {"measurement": 'my "scada"; $t0', "tag_key": "point name", "field": "v=1"}
    connection.write(
        [
            point(layout["measurement"], {"point name": tag}, {"v=1": float(number)}, MINUTE)
            for number, tag in enumerate(AWKWARD)
        ]
    )
    assert read(connection, AWKWARD, 0, 5, **layout) == {1: list(range(len(AWKWARD)))}


def test_text_that_line_protocol_cannot_hold_arrives_as_near_as_it_can(influxd, bucket):
    fields = {"text": 'two\nlines, "quoted" \\', "whole": 3.0}
    connect(influxd.url, bucket).write([point("m", {"name": "Feeder 1\\"}, fields, 1)])
    (row,) = influxd.rows("SELECT * FROM m", bucket)
    assert (row["name"], row["text"]) == ("Feeder 1\\ ", 'two lines, "quoted" \\')
    assert influxd.rows("SHOW FIELD KEYS", bucket)[1]["fieldType"] == "float"


def test_a_series_in_many_chunks_is_read_whole_across_a_long_gap(
    server, influxd, bucket, monkeypatch
):
    monkeypatch.setattr(client, "CHUNK_POINTS", 7)
    ticks = [*range(100), *range(50_000, 50_100)]
    influxd.write([f"scada,tag=a value={tick} {tick * MINUTE}" for tick in ticks], bucket)
    rows = read(connect(server.url, bucket, token=TOKEN), ["a"], 3, 50_090)
    assert rows == {t: [t] for t in ticks[3:-10]}


def test_several_statements_and_series_that_lack_a_tag_are_told_apart(server, influxd, bucket):
    places = {"m,bay=1": "bay=1, phase=", "m,bay=2,phase=a": "bay=2, phase=a", "n,bay=1": "bay=1"}
    influxd.write([f"{series} value={n} {MINUTE}" for n, series in enumerate(places)], bucket)
    sensors = [
        Sensor(series, "bus:0", "vm_pu", extra=(("measurement", series[0]), ("where", where)))
        for series, where in ({"empty": "bay=1"} | places).items()
    ]
    connection = connect(server.url, bucket, token=TOKEN)
    historian = InfluxHistorian(connection, Readings(), sensors, Timeline(timedelta(minutes=1)))
    (block,) = historian.read(0, 3)
    np.testing.assert_equal(block.values, [[np.nan, 0, 1, 2]])
    assert historian.count_late() == 0


def test_a_retention_policy_is_written_and_read(server, influxd, bucket):
    influxd.rows(f"CREATE RETENTION POLICY year ON {bucket} DURATION INF REPLICATION 1")
    usual, other = (connect(server.url, name, token=TOKEN) for name in (bucket, f"{bucket}/year"))
    usual.write([f"scada,tag=a value=1 {MINUTE}"])
    other.write([f"scada,tag=a value=2 {MINUTE}"])
    assert (read(usual, ["a"], 0, 2), read(other, ["a"], 0, 2)) == ({1: [1]}, {1: [2]})
    assert (other_policies(usual), other_policies(other)[0].removesuffix("/autogen")) == (
        [f"{bucket}/year"],
        bucket,
    )


def test_fields_whose_type_differs_between_shards_are_read_in_each(influxd, bucket):
    influxd.rows(f"ALTER RETENTION POLICY autogen ON {bucket} SHARD DURATION 1h")
    connection, sensors = connect(influxd.url, bucket), [Sensor("a", "bus:0", "vm_pu")]
    timeline, rows = Timeline(timedelta(hours=1)), []
    live = InfluxHistorian(connection, Readings(stale_after="0"), sensors, timeline)
    stored = ['"1.5",quality=192i', '2.5,quality="Bad"', "3i,quality=24i", "true", '"0.5"', "4i"]
    for hour, fields in enumerate(stored):
        influxd.write([f"scada,tag=a value={fields} {hour * 60 * MINUTE}"], bucket)
        if hour % 2:  # each read meets a type that is new since the one before
            rows += [(*b.ticks, *b.values.ravel()) for b in live.read(hour - 1, hour + 1)]
    assert rows == [(0, 1.5), (3, 1), (4, 5, 0.5, 4)]
    (series,) = list_series(connection, {("scada", "value"): ["float", "boolean"]}, None)
    assert series.value == 4


def test_a_tick_takes_the_median_of_the_points_from_its_start_to_before_its_end(influxd, bucket):
    points = [(MINUTE - 1, 7), (MINUTE, 1), (MINUTE + 5, 900), (2 * MINUTE - 1, 2), (2 * MINUTE, 8)]
    influxd.write([f"scada,tag=a value={value} {time}" for time, value in points], bucket)
    rows = read(connect(influxd.url, bucket), ["a", "absent"], 1, 2)
    np.testing.assert_equal(rows, {1: [2, np.nan]})


def test_a_database_that_is_not_there_is_an_error(server):
    with pytest.raises(InfluxError, match="database not found: nowhere"):
        read(connect(server.url, "nowhere", token=TOKEN), ["a"], 0, 1)


def test_a_password_with_spaces_works_and_a_wrong_one_is_not_repeated(tmp_path):
    server = Influxd(tmp_path, authentication=True).start()
    try:
        server.rows("CREATE USER ann WITH PASSWORD 'two words' WITH ALL PRIVILEGES")
        connection = connect(server.url, username="ann", password="two words")
        list(connection.query("CREATE DATABASE scada"))
        connection.write([f"scada,tag=a value=1 {MINUTE}"])
        assert read(connection, ["a"], 0, 2) == {1: [1]}
        with pytest.raises(InfluxError, match=r"401.*influxdb\.token") as refusal:
            read(connect(server.url, username="ann", password="hunter2"), ["a"], 0, 2)
        assert "hunter2" not in str(refusal.value)
    finally:
        server.stop()


def chunk(values, **more):
    series = {"name": "scada", "tags": {"tag": "a"}, "columns": ["time", "value"], "values": values}
    return json.dumps({"results": [{"statement_id": 0, "series": [series], **more}]}).encode()


def pinged(reply, version="1.8.10"):
    ping = 204, {"X-Influxdb-Version": version}, b""
    return StandIn(lambda request: ping if request.path == "/ping" else reply)


def test_a_server_whose_ping_is_refused_is_read_all_the_same():
    replies = iter([(403, {}, b""), (200, {"Content-Type": "application/json"}, b"")])
    with StandIn(lambda request: next(replies, (200, {}, chunk([[0, 1.5]])))) as server:
        connection = connect(server.url)
        assert [read(connection, ["a"], 0, 1, stale_after="0") for _ in "12"] == [{}, {0: [1.5]}]


def test_the_first_version_3_tells_its_number_in_the_body():
    with StandIn(lambda request: (200, {}, b'{"version":"3.0.3","revision":"1"}')) as server:
        assert connect(server.url).server.number == (3, 0)


def test_on_3_a_reply_that_breaks_off_between_two_chunks_is_an_error():
    reply = 200, {}, chunk([[0, 1]], partial=True) * 2
    with pinged(reply, "3.10.1") as server, pytest.raises(InfluxError, match="cut its reply short"):
        read(connect(server.url), ["a"], 0, 1)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((200, {}, chunk([[0, 1]], partial=True)), "cut its reply short"),
        ((200, {}, chunk([[0, 1]])[:-9]), "cut short"),
        ((200, {"Content-Type": "application/json"}, b""), "cut its reply short"),
        ((200, {"Content-Length": 9999}, chunk([[0, 1]])), "did not answer in full"),
        ((200, {}, chunk([[0, 1]], partial=True) + b'\n{"error":"too many"}'), "too many"),
        ((200, {}, b"<html>a login page</html>"), "not InfluxDB's JSON"),
        ((503, {}, b"s3cret is busy"), r"503 on /query: \*\*\* is busy"),
        (None, "did not answer in full"),
    ],
)
def test_an_incomplete_reply_is_never_taken_for_missing_readings(reply, message):
    with pinged(reply) as server, pytest.raises(InfluxError, match=message):
        read(connect(server.url, token="s3cret"), ["a"], 0, 1)


def test_a_server_that_is_down_is_named():
    url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(InfluxError, match=f"{url}.*refused"):
        connect(url).version()
