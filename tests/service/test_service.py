"""The main job on a real InfluxDB."""

import json
import signal
import subprocess
import sys
from contextlib import closing
from datetime import timedelta

import pytest

from changedar_plugin.config.loading import load_config
from changedar_plugin.pipeline.passes import Site
from changedar_plugin.service.live import LiveJob
from changedar_plugin.times import format_time
from servers import wait_until

ANNOTATIONS = 'SELECT "title", "text", "tags" FROM "changedar_events" WHERE "grid" = \'north\' AND '
SPAN = "--start", "2026-03-02T00:00:00Z", "--end", "2026-03-03T00:00:00Z"


@pytest.fixture
def config(influxd, bucket, morning, tmp_path):
    return morning.configure(tmp_path, influxd.url, bucket)


@pytest.fixture
def loaded(influxd, bucket, morning):
    morning.upload(influxd.url, bucket)


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def expected(morning):
    assert [event.kind for event in morning.events] == ["outage", "restoration"] * 3
    return [event.to_json() for event in morning.events]


def pass_at(config, time):
    with (
        closing(Site(load_config(config))) as site,
        closing(LiveJob(site, clock=lambda: time)) as job,
    ):
        return job.run_pass(), job.store.events()


def test_a_run_gives_the_events_of_detect_and_grafana_can_query_them(
    changedar, config, loaded, morning, influxd, bucket
):
    assert changedar("run", "--config", config, "--once").status == 0
    assert lines(changedar("events", "--config", config, "--json").out) == expected(morning)
    time_filter = "time >= 1772409600000ms and time <= 1772496000000ms"
    rows = influxd.rows(ANNOTATIONS + time_filter, bucket)
    assert [(row["time"], row["title"], row["text"]) for row in rows] == [
        (format_time(event.time), event.title, event.summary) for event in morning.events
    ]
    assert rows[0]["tags"].split(",")[:2] == ["north", "outage"]
    alerts = influxd.rows("SELECT status, id FROM changedar_alerts", bucket)
    assert [(row["status"], row["id"]) for row in alerts] == [
        (status, outage.id) for outage in morning.events[::2] for status in ("firing", "resolved")
    ]
    (peak,) = influxd.rows("SELECT max(score) FROM changedar_scores", bucket)
    assert peak["time"] == format_time(max(morning.events, key=lambda event: event.score).time)
    (health,) = influxd.rows("SELECT * FROM changedar_health", bucket)
    assert (health["ticks_read"], health["warming_up"]) == (360, False)


def test_passes_read_only_new_settled_ticks_and_catch_up(config, loaded, morning):
    read = []
    for minutes, seconds in [(30, 14), (30, 15), (30, 40), (131, 20), (400, 0)]:
        now = morning.times[0] + timedelta(minutes=minutes, seconds=seconds)
        health, events = pass_at(config, now)
        read.append((health.ticks_read, health.warming_up))
    assert read == [(29, True), (1, True), (0, True), (101, False), (229, False)]
    assert events == morning.events


def test_a_collectors_backlog_is_not_skipped(config, morning, influxd, bucket):
    later = morning.times[-1] + timedelta(hours=1)
    for ticks in (slice(130), slice(130, None)):
        morning.upload(influxd.url, bucket, ticks)
        health, events = pass_at(config, later)
    assert events == morning.events
    assert (health.lag_seconds, health.sensors_live) == (59 * 60, 0)


def test_a_failed_commit_leaves_nothing_of_its_block(
    changedar, config, loaded, morning, monkeypatch
):
    def fail_on_events(outbox, news):
        if news.events:
            raise OSError("the power fails")

    with monkeypatch.context() as patch:
        patch.setattr("changedar_plugin.delivery.outbox.Outbox.post", fail_on_events)
        with pytest.raises(Exception, match="the power fails"):
            pass_at(config, morning.times[-1])
    assert changedar("events", "--config", config, "--json").out == ""
    assert pass_at(config, morning.times[-1] + timedelta(hours=1))[1] == morning.events


def test_a_backfill_is_repeatable_and_leaves_the_live_cursor_alone(
    changedar, config, loaded, morning, influxd, bucket
):
    pass_at(config, morning.times[100])
    written = []
    for _ in range(2):
        assert lines(changedar("backfill", "--config", config, *SPAN).out) == expected(morning)
        written.append(influxd.rows("SELECT * FROM changedar_events, changedar_alerts", bucket))
    assert written[0] == written[1] and len(written[0]) == 12
    health, events = pass_at(config, morning.times[-1] + timedelta(hours=1))
    assert (health.ticks_read, events) == (261, morning.events)
    assert len(influxd.rows("SELECT id FROM changedar_events", bucket)) == 6


def test_a_backfill_of_a_part_judges_it_as_the_whole_run_does(changedar, config, loaded, morning):
    start, end = (format_time(morning.events[number].time) for number in (3, 5))
    result = changedar("backfill", "--config", config, "--start", start, "--end", end)
    assert lines(result.out) == expected(morning)[3:5]


def test_a_dry_run_stores_and_writes_nothing(changedar, config, loaded, morning, influxd, bucket):
    result = changedar("run", "--config", config, "--once", "--dry-run")
    assert lines(result.out) == expected(morning)
    assert [row["name"] for row in influxd.rows("SHOW MEASUREMENTS", bucket)] == ["scada"]
    assert not (config.parent / "state").exists()


def test_two_events_of_one_tick_are_both_kept(changedar, influxd, bucket, tmp_path):
    (tmp_path / "grid.csv").write_text("source,target\na,b\nc,d\ne,f\ng,h\n")
    rows = "".join(f"{node},node,{node},flow\n" for node in "adeg")
    (tmp_path / "map.csv").write_text(f"tag,element,index,quantity\n{rows}")
    (tmp_path / "c.yaml").write_text(
        "{topology: grid.csv, sensors: map.csv, interval: 1m, "
        f"influxdb: {{url: '{influxd.url}', bucket: {bucket}}}}}"
    )
    points = [
        f"scada,tag={tag} value={100 + step * (tick >= 150)} {(1772409600 + 60 * tick) * 10**9}"
        for tick in range(200)
        for tag, step in zip("adeg", (9, 9, 0, 0), strict=True)
    ]
    influxd.write(points, bucket)
    assert changedar("backfill", "--config", tmp_path / "c.yaml", *SPAN).status == 0
    rows = influxd.rows("SELECT elements FROM changedar_events", bucket)
    assert sorted((row["time"], row["elements"]) for row in rows) == [
        ("2026-03-02T02:30:00Z", node) for node in ("node:a", "node:d")
    ]


def test_the_scheduler_makes_passes_and_stops_cleanly_on_sigterm(
    morning, influxd, bucket, tmp_path
):
    config = morning.configure(tmp_path, influxd.url, bucket, interval="1s", start=None)
    command = [sys.executable, "-m", "changedar_plugin", "run", "--config", config]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            health = "SELECT * FROM changedar_health"
            wait_until(lambda: len(influxd.rows(health, bucket)) >= 3, "three passes")
        finally:
            process.send_signal(signal.SIGTERM)
        log = process.communicate()[1]
    assert process.returncode == 0 and "Stopped" in log and "Traceback" not in log


def test_the_demo_goes_through_a_server(changedar, influxd, bucket, tmp_path):
    server = "--influxdb", influxd.url, "--bucket", bucket
    result = changedar("demo", *server, "--out", tmp_path)
    assert result.status == 0 and "Found 14 of the 14 injected events, and 0 others" in result.out
    rows = influxd.rows("SELECT id, cause FROM changedar_events", bucket)
    causes = [row["cause"] for row in rows]
    # One line more is out from the start, which the model does not know.
    assert (causes.count("branch"), causes.count("sensor")) == (13, 2)
    facts = json.loads(changedar("check", "--json", "--config", tmp_path / "changedar.yaml").out)
    assert facts["without_data"] == facts["problems"] == []
    drafted = changedar(
        "init", *server, "--topology", tmp_path / "grid.json", "--out", tmp_path / "a"
    )
    assert f"Signals: {facts['sensors']} matched to an element, 0 guessed, 0 left" in drafted.out
