"""`check`, the metrics and the health route, the logs, and the whole service as a process."""

import json
import signal
import subprocess
import sys
import threading
import time
import urllib.error
from dataclasses import replace
from datetime import timedelta
from email.utils import format_datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from changedar_plugin.config.outputs import Metrics
from changedar_plugin.errors import ChangedarError
from changedar_plugin.service.fleet import Member
from changedar_plugin.service.metrics import serving_metrics
from changedar_plugin.times import Timeline, utc_now
from destinations import OK, READER, story, story_end
from servers import Influxd, answers, direct, free_port, wait_until

pytest_plugins = ["destinations"]


def fetch(url):
    try:
        reply = direct.open(url)
    except urllib.error.HTTPError as refusal:
        reply = refusal
    with reply:
        return reply.status, reply.read().decode()


@pytest.fixture
def checked(desk, morning, influxd, bucket, changedar):
    """`changedar check` on a site whose readings reach up to now."""
    shift = desk.now - morning.times[-1]
    recent = replace(morning, times=[time + shift for time in morning.times])
    recent.upload(influxd.url, bucket, slice(-20, None))

    def run(*options, **settings):
        result = changedar("check", "--json", "--config", desk.configure(**settings), *options)
        return result.status, json.loads(result.out)

    return run


def test_check_tries_every_destination_and_sends_nothing_unless_asked(
    checked, alertmanager, receiver, grafana, influxd, bucket, desk
):
    outputs = {
        "alertmanager": {"urls": [alertmanager.url], "min_severity": "critical"},
        "webhooks": [{"url": receiver.url}],
        "apprise": [{"url": receiver.url.replace("http", "json")}],
        "grafana": grafana.settings,
    }
    status, facts = checked(outputs=outputs)
    assert (status, facts["problems"], len(facts["destinations"])) == (0, [], 5)
    assert (alertmanager.active(), receiver.requests, grafana.rows) == ([], [], {})
    assert checked("--test-alert", outputs=outputs)[0] == 0
    (page,) = alertmanager.notified(1)
    assert (page["labels"]["kind"], page["labels"]["severity"]) == ("test", "critical")
    assert len(receiver.requests) == 2 and len(grafana.rows) == 1
    assert all(b"Nothing has happened on the grid" in r.body for r in receiver.requests)
    assert influxd.rows("SHOW MEASUREMENTS", bucket) == [{"name": "scada"}]
    assert not (desk.folder / "state").exists()


def test_check_names_each_thing_that_will_not_work(checked, receiver, grafana, influxd, bucket):
    grafana.permissions, closed = READER, f"http://127.0.0.1:{free_port()}"
    status, facts = checked(
        influxdb={"url": influxd.url, "bucket": bucket, "output_bucket": "absent"},
        state="changedar.yaml/state",
        outputs={
            "grafana": grafana.settings,
            "alertmanager": {"urls": [receiver.url]},
            "webhooks": [{"url": closed}],
        },
    )
    assert status == 1 and set(facts["destinations"].values()) == {"failed"}
    causes = ["not found", "lack annotations:create", "not its API's", "refused", "not a folder"]
    for cause, problem in zip(causes, facts["problems"], strict=True):
        assert cause in problem


def test_check_finds_a_user_who_may_read_but_not_write(checked, tmp_path):
    server = Influxd(tmp_path, authentication=True).start()
    try:
        server.rows("CREATE USER root WITH PASSWORD 'p' WITH ALL PRIVILEGES")
        setup = b"q=CREATE DATABASE d%3BCREATE USER u WITH PASSWORD 'p'%3BGRANT READ ON d TO u"
        direct.open(f"{server.url}/query?u=root&p=p", setup).read()
        account = {"url": server.url, "bucket": "d", "password": "p"}
        _, reader = checked(influxdb=account | {"username": "u"})
        _, writer = checked(influxdb=account | {"username": "root"})
    finally:
        server.stop()
    assert "lack the permission" in reader["problems"][-1]
    assert writer["destinations"] == {"InfluxDB": 'may write to "d"'}


def test_a_clock_that_disagrees_with_influxdb_is_reported(checked, desk, relay, bucket, caplog):
    earlier = format_datetime(utc_now() - timedelta(hours=3), usegmt=True)
    relay.server.RequestHandlerClass.date_time_string = lambda self: earlier
    desk.url = relay.url
    desk.start(start=desk.now - timedelta(minutes=9))
    desk.job.run_pass()
    desk.job.run_pass()
    assert caplog.text.count("clock is 3 hours ahead") == 1
    assert "clock is 3 hours ahead of InfluxDB's" in checked()[1]["warnings"][-1]


def test_metrics_and_health_follow_the_job(desk, morning, relay, receiver, influxd, bucket, caplog):
    morning.upload(influxd.url, bucket, slice(story_end(morning)))
    desk.url, port, end = relay.url, free_port(), story_end(morning)
    desk.start(outputs={"webhooks": [{"url": receiver.url}], "stale_after": "1d"})

    def health():
        status, body = fetch(f"http://127.0.0.1:{port}/health")
        return status, json.loads(body)["status"]

    def total(name):
        families = text_string_to_metric_families(fetch(f"http://127.0.0.1:{port}/metrics")[1])
        return sum(s.value for f in families for s in f.samples if s.name == f"changedar_{name}")

    members = [Member(desk.folder, desk.job.site.config, desk.job)]
    with serving_metrics(members, Metrics(port=port)):
        assert health() == (200, "starting")
        receiver.trouble = lambda request: (503, {}, b"")
        with pytest.raises(ChangedarError):
            desk.run_to(end - 1)
        assert (health(), total("destination_up")) == ((200, "degraded"), 1)
        assert total("outbox_depth") == desk.job.outbox.depth > 0
        assert total("events_total") == len(desk.job.store.events()) > 0
        receiver.trouble = lambda request: OK
        late = int(morning.times[end - 2].timestamp()) + 5
        tag = morning.telemetry.sensors[0].tag
        influxd.write([f"scada,tag={tag} value=1 {late}000000000"], bucket)
        assert desk.run_to(end).points_late == 1 and "raise `settle`" in caplog.text
        assert (health(), total("lag_seconds"), total("points_late_total")) == ((200, "ok"), 20, 1)
        relay.trouble = lambda request, pass_on: None
        with pytest.raises(ChangedarError):
            desk.run_to(end + 1)
        assert (health(), total("healthy"), total("passes_total")) == ((503, "failing"), 0, 3)
        relay.trouble = None
        desk.run_to(500)
        assert (health(), total("sensors_live")) == ((503, "failing"), 0)
        with (
            pytest.raises(ChangedarError, match=f"cannot listen on 127.0.0.1 port {port}"),
            serving_metrics(members, Metrics(port=port)),
        ):
            pass


def test_run_once_delivers_and_keeps_what_it_cannot_for_the_next_run(
    desk, morning, receiver, influxd, bucket, changedar
):
    morning.upload(influxd.url, bucket, slice(story_end(morning)))
    path = desk.configure(outputs={"webhooks": [{"url": receiver.url}], "stale_after": "99999d"})
    receiver.trouble = lambda request: (503, {}, b"two\nlines")
    result = changedar("run", "--once", "--log-format", "json", "--config", path)
    entries = [json.loads(line) for line in result.err.splitlines()]
    assert (result.status, entries[-1]["level"]) == (1, "error")
    assert "Webhook at 127.0.0.1 answered 503" in entries[-1]["message"]
    assert {e["event"]["id"] for e in entries if "event" in e} >= {e.id for e in story(morning)}
    receiver.trouble = lambda request: OK
    receiver.requests.clear()
    assert changedar("run", "--once", "--config", path).status == 0
    firing = [body["id"] for body in receiver.bodies if body["status"] == "firing"]
    assert firing == [event.id for event in story(morning) if event.severity != "info"] != []


def test_a_scheduled_run_pages_once_for_a_live_outage_and_resolves_it_through_kills(
    desk, morning, example, alertmanager, influxd, bucket, tmp_path
):
    (outage, restoration), end = morning.telemetry.labels[:2], story_end(morning)
    timeline, live_from = Timeline(timedelta(milliseconds=250)), outage.tick - 8
    origin = timeline.tick(utc_now()) - live_from
    live = replace(morning, times=[timeline.time(origin + n) for n in range(len(morning.times))])
    live.upload(influxd.url, bucket, slice(live_from))
    port = free_port()
    path = desk.configure(
        interval="250ms",
        settle="250ms",
        start=live.times[0],
        outputs={"alertmanager": {"urls": [alertmanager.url]}},
        metrics={"port": port},
    )
    processes, log = [], (tmp_path / "log").open("a")

    def restart():
        for process in processes:
            process.kill()
            process.wait()
        command = [sys.executable, "-m", "changedar_plugin", "run", "--config", path]
        processes.append(subprocess.Popen(command, stderr=log))

    def collect(first, end):
        for tick in range(first, end):
            time.sleep(max((live.times[tick] - utc_now()).total_seconds(), 0))
            live.upload(influxd.url, bucket, slice(tick, tick + 1))

    def has_read(tick):
        rows = influxd.rows("SELECT count(score) FROM changedar_scores", bucket)
        return rows and rows[0]["count"] >= tick

    try:
        restart()
        wait_until(lambda: answers(f"http://127.0.0.1:{port}/metrics"), "the service")
        collect(live_from, outage.tick + 3)
        wait_until(lambda: has_read(outage.tick), "the ticks before the outage")
        restart()  # with the outage begun and not yet announced
        collect(outage.tick + 3, restoration.tick)
        (page,) = alertmanager.notified(1)
        restart()  # while it fires
        collector = threading.Thread(target=collect, args=(restoration.tick, end))
        collector.start()
        wait_until(lambda: has_read(restoration.tick + 7), "the restoration")
        restart()  # with the restoration announced
        collector.join()
        alertmanager.notified(2)
        wait_until(lambda: has_read(end), "the last tick")
        wait_until(lambda: answers(f"http://127.0.0.1:{port}/metrics"), "the service")
        processes[-1].send_signal(signal.SIGTERM)
        assert processes[-1].wait() == 0
    finally:
        processes[-1].kill()
        log.close()
    assert [(alert["status"], alert["labels"]) for alert in alertmanager.notified()] == [
        ("firing", page["labels"]),
        ("resolved", page["labels"]),
    ]
    assert (page["labels"]["kind"], page["annotations"]["suspect"]) == ("outage", outage.element)
    assert example.name(outage.element) in page["annotations"]["description"]
    assert alertmanager.notified()[1]["annotations"]["reason"] == "restored"
    rows = influxd.rows("SELECT * FROM changedar_events", bucket)
    assert [row["kind"] for row in rows] == ["outage", "restoration"]
    assert "Traceback" not in (tmp_path / "log").read_text()
