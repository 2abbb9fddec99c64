"""The client against a real InfluxDB 1, and against a stand-in for what 2 and 3 do differently."""

import json
from datetime import timedelta

import numpy as np
import pytest

from changedar_plugin.config.influxdb import InfluxDB
from changedar_plugin.config.readings import Readings
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.historian import connection as client
from changedar_plugin.historian.connection import Connection, InfluxError
from changedar_plugin.historian.influxdb import InfluxHistorian
from changedar_plugin.outputs.line_protocol import point
from changedar_plugin.times import Timeline
from servers import Influxd, StandIn, free_port

MINUTE = 60 * 10**9
AWKWARD = ["a,b=c d", 'it\'s "quoted"', "x' OR 1=1; DROP DATABASE d --", "back\\slash", "Süd $t0"]


def connect(url, bucket="scada", **more):
    return Connection(InfluxDB(url=url, bucket=bucket, **more))


def read(connection, tags, first, end, **layout):
    sensors = [Sensor(tag, "bus:0", "vm_pu") for tag in tags]
    timeline = Timeline(timedelta(minutes=1))
    blocks = InfluxHistorian(connection, Readings(**layout), sensors, timeline).read(first, end)
    return {t: row.tolist() for b in blocks for t, row in zip(b.ticks, b.values, strict=True)}


def test_names_stay_text_on_the_way_in_and_out(influxd, bucket):
    connection = connect(influxd.url, bucket)
    layout = {"measurement": 'my "scada", raw', "tag_key": "point name", "field": "v=1"}
    connection.write(
        [
            point(layout["measurement"], {"point name": tag}, {"v=1": float(number)}, MINUTE)
            for number, tag in enumerate(AWKWARD)
        ]
    )
    assert read(connection, AWKWARD, 0, 5, **layout) == {1: [0, 1, 2, 3, 4]}


def test_text_that_line_protocol_cannot_hold_arrives_as_near_as_it_can(influxd, bucket):
    fields = {"text": 'two\nlines, "quoted" \\', "whole": 3.0}
    connect(influxd.url, bucket).write([point("m", {"name": "Feeder 1\\"}, fields, 1)])
    (row,) = influxd.rows("SELECT * FROM m", bucket)
    assert (row["name"], row["text"]) == ("Feeder 1\\ ", 'two lines, "quoted" \\')
    assert influxd.rows("SHOW FIELD KEYS", bucket)[1]["fieldType"] == "float"


def test_a_series_in_many_chunks_is_read_whole_across_a_long_gap(influxd, bucket, monkeypatch):
    monkeypatch.setattr(client, "CHUNK_POINTS", 7)
    ticks = [*range(100), *range(50_000, 50_100)]
    influxd.write([f"scada,tag=a value={tick} {tick * MINUTE}" for tick in ticks], bucket)
    assert read(connect(influxd.url, bucket), ["a"], 3, 50_090) == {t: [t] for t in ticks[3:-10]}


def test_a_tick_takes_the_median_of_the_points_from_its_start_to_before_its_end(influxd, bucket):
    points = [(MINUTE - 1, 7), (MINUTE, 1), (MINUTE + 5, 900), (2 * MINUTE - 1, 2), (2 * MINUTE, 8)]
    influxd.write([f"scada,tag=a value={value} {time}" for time, value in points], bucket)
    rows = read(connect(influxd.url, bucket), ["a", "absent"], 1, 2)
    np.testing.assert_equal(rows, {1: [2, np.nan]})


def test_an_error_inside_a_200_is_an_error(influxd):
    with pytest.raises(InfluxError, match="database not found: nowhere"):
        read(connect(influxd.url, "nowhere"), ["a"], 0, 1)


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


def test_requests_are_those_that_versions_2_and_3_accept():
    with StandIn(lambda request: (200, {}, chunk([[0, 1.5]]))) as server:
        connection = connect(server.url, "scada/raw", token="s3cret")
        assert read(connection, ["a"], 0, 1, stale_after="0") == {0: [1.5]}
        connection.write(["m v=1 1"])
    query, write = server.requests
    assert (query.path, write.path, write.body) == ("/query", "/write", b"m v=1 1")
    assert query.headers["Accept"] == "application/json"  # matched exactly
    for request in server.requests:
        assert request.headers["Authorization"] == "Token s3cret"  # Bearer is refused here
        assert (request.query["db"], request.query["rp"]) == (["scada"], ["raw"])


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((200, {}, chunk([[0, 1]], partial=True)), "cut its reply short"),
        ((200, {}, chunk([[0, 1]])[:-9]), "cut short"),
        ((200, {}, b""), "cut its reply short"),
        ((200, {"Content-Length": 9999}, chunk([[0, 1]])), "did not answer in full"),
        ((200, {}, chunk([[0, 1]], partial=True) + b'\n{"error":"too many"}'), "too many"),
        ((200, {}, b"<html>a login page</html>"), "not InfluxDB's JSON"),
        ((503, {}, b"s3cret is busy"), r"503 on /query: \*\*\* is busy"),
        (None, "did not answer in full"),
    ],
)
def test_an_incomplete_reply_is_never_taken_for_missing_readings(reply, message):
    with StandIn(lambda request: reply) as server, pytest.raises(InfluxError, match=message):
        read(connect(server.url, token="s3cret"), ["a"], 0, 1)


def test_a_server_that_is_down_is_named():
    url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(InfluxError, match=f"{url}.*refused"):
        connect(url).version()
