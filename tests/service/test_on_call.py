"""`status` and `close`, and a pair of runs that share only the historian and Alertmanager."""

import json
import subprocess
import sys
import threading
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pytest
from filelock import FileLock

from changedar_plugin.service.closing import close_event
from changedar_plugin.service.fleet import Fleet
from changedar_plugin.service.scheduler import serve
from changedar_plugin.times import format_time
from servers import wait_until
from valley import MINUTE, TAGS, Valley, levels, line_to, switchings, with_model

pytest_plugins = ["destinations", "valley"]
HOF, MILL, RING = "Berg–Hof", "Dorf–Mill", "Au–Berg"
ENDS = "firing", "resolved"
NOTE = 'Crew <b>on site</b>, "Süd" \\'


@with_model
def test_status_names_the_line_and_a_close_ends_its_page_for_good(valley, changedar, tmp_path):
    began = format_time(valley.time)
    valley.trip(HOF, 2)  # announced, and not yet final
    status = json.loads(changedar("status", "--config", valley.config, "--json").out)
    (out,), (dark,), (page,) = status["out"], status["dark"], status["pages"]
    assert (out["element"], out["name"], out["since"]) == ("line:4", HOF, began)
    assert out["probability"] > 0.9 and dark["name"] == "Hof"
    assert [out["event"]] == [page["event"]] == list(valley.pages)
    assert not status["is_current"]  # by the real clock
    valley.close(out["event"][:6].upper(), note=NOTE)
    for reset in (False, True):
        valley.restart(reset).watch(20)
    valley.damage()
    valley.restart(reset=True).watch(1)
    assert valley.heard == [(HOF, "firing"), (HOF, "closed")]
    assert [row["note"] for row in valley.rows("alerts") if row["reason"] == "closed"] == [NOTE]
    assert [event.note for event in valley.job.store.events()] == [NOTE]
    assert valley.status().pages == [] and NOTE in valley.rows("status")[-1]["out"]
    text = changedar("status", "--config", valley.config).out
    assert f"Out             line 4 ({HOF})" in text and "Open pages      none" in text
    changedar("report", "--config", valley.config, "--out", tmp_path, "--spreads", 0)
    top = (tmp_path / "report.html").read_text().partition('id="interactive"')[0]
    assert f"line 4 ({HOF})" in top and "Crew &lt;b&gt;on site" in top
    valley.mend(HOF, 20)
    valley.trip(HOF)
    assert valley.heard[2:] == [(HOF, "firing")]


def test_status_at_the_end_of_a_file(changedar, morning, outage, tmp_path):
    scenario, cut = morning.scenario, tmp_path / "readings.csv"
    cut.write_text("\n".join(scenario.readings.read_text().splitlines()[: outage + 11]))
    files = "--topology", scenario.topology, "--sensors", scenario.sensors, "--readings", cut
    status, event = json.loads(changedar("status", *files, "--json").out), morning.events[0]
    assert [(out["element"], out["event"]) for out in status["out"]] == [
        (event.suspects[0].element, event.id)
    ]
    assert status["time"] == format_time(morning.times[outage + 10])


def test_what_cannot_be_shown_or_closed_is_refused(valley, changedar):
    for command, cause in (
        (("close", "ffff"), 'has no event "ffff"'),
        (("close", ""), "at least 4 characters"),
        (("close", "ffff", "--set", "state=absent"), "holds no state"),
        (("status", "--set", "state=absent"), "holds no state"),
    ):
        result = changedar(*command, "--config", valley.config)
        assert (result.status, cause in result.err) == (2, True)
    assert not (valley.folder / "absent").exists()


def test_closing_what_is_long_over_opens_nothing(valley):
    valley.trip(HOF, 20)
    valley.mend(HOF, 20)
    valley.wait(40 * 24 * 60, recorded=False).watch(10)
    valley.close(valley.job.store.events()[0].id, note="a digger")
    valley.damage()
    valley.restart(reset=True).watch(10)
    assert (valley.job.progress.firing, valley.status().out, len(valley.heard)) == (0, [], 2)


def test_a_service_sends_a_close_without_waiting_for_its_next_pass(valley):
    valley.trip(HOF)
    (page,), job = valley.pages, valley.job
    fleet = Fleet([valley.config], (), lambda site: job)
    fleet.open()
    service = threading.Thread(target=serve, args=(fleet,))
    with patch.object(job, "detect"):  # no pass delivers anything
        service.start()
        try:
            wait_until(lambda: job.detect.called, "the service")
            close_event(job.site.config, page, clock=valley.clock)
        finally:
            job.stopping.set()
            service.join()
    assert valley.heard == [(HOF, "firing"), (HOF, "closed")]


def test_closing_a_storm_closes_all_its_events(valley):
    valley.restart(outputs=valley.settings["outputs"] | {"storm_size": 2})
    valley.out = {HOF, MILL}
    valley.watch(3)
    (storm,) = valley.pages
    assert storm.startswith("storm-") and len(valley.close(storm)) == 2
    valley.watch(20)
    assert valley.pages == {}


@with_model
def test_a_false_outage_is_routine_from_then_on_unless_its_own_meter_dies(valley, grafana):
    own, outputs = f"I.{RING}", valley.settings["outputs"] | {"grafana": grafana.settings}
    usual, lookalike = np.ones(len(TAGS)), levels(frozenset([RING])) / levels(frozenset())
    lookalike[TAGS.index(own)] = 1
    valley.map(without=[own])
    valley.gains = lookalike
    valley.restart(outputs=outputs).watch(20)
    (page,) = valley.pages
    valley.close(page, is_false=True, note="a pump")
    assert valley.status().out == []
    for reset in (False, True):
        valley.restart(reset).watch(130, every=65)  # the levels are checked twice meanwhile
        for valley.gains in (usual, lookalike):
            valley.watch(20)
    assert valley.heard == [(RING, "firing"), (RING, "false")]
    (event,) = (event for event in valley.job.store.events() if event.kind == "outage")
    assert event.false_alarm and event.summary.startswith("False alarm (a pump): Line outage")
    assert "false" in grafana.rows[1]["tags"]
    valley.gains = usual
    valley.map()
    valley.restart().watch(20)
    valley.trip(RING)
    assert valley.heard[2:] == [(RING, "firing")]


class Standby(Valley):
    """Another machine that watches the same valley."""

    def __init__(self, first):
        vars(self).update(vars(first), job=None, _open=ExitStack())
        self.folder, self.clock = first.folder / "standby", first.clock
        self.folder.mkdir()
        self.config, self.settings = self.folder / "changedar.yaml", dict(first.settings)
        self.export()
        self.map()
        self.configure()


@pytest.fixture
def standby(valley):
    standby = Standby(valley)
    yield standby
    standby.stop()


def test_a_close_at_one_of_a_pair_holds_at_the_other(valley, standby, alertmanager):
    for run in (valley, standby):
        run.restart(outputs={"alertmanager": {"urls": [alertmanager.url]}})
    valley.trip(HOF)
    standby.watch()
    (alert,) = alertmanager.active()
    valley.wait(1).close(alert["labels"]["event"])
    standby.job.remind()
    standby.watch()
    assert alertmanager.active() == standby.status().pages == []


def test_a_pair_that_paged_one_outage_under_two_ids_keeps_one(valley, standby, relay, bucket):
    relay.trouble = lambda r, pass_on: (503, {}, b"") if r.path == "/write" else pass_on(r)
    standby.restart(interval="2m", influxdb={"url": relay.url, "bucket": bucket}).job.detect()
    valley.wait(1).out.add(RING)
    valley.wait(15)
    standby.job.detect()  # unheard by the other
    valley.watch()
    wait_until(lambda: len(valley.pages) == 2, "both pages")
    relay.trouble = None
    for run in (standby, valley) * 3:
        valley.wait(2)
        run.watch()
    (page,) = valley.pages
    assert [[out.event for out in run.status().out] for run in (valley, standby)] == [[page]] * 2


def test_two_processes_cause_one_page_and_one_annotation_and_either_may_die(
    tmp_path, influxd, bucket, receiver, alertmanager, grafana, changedar
):
    """The first finds a blackout, and the second starts ten hours into it. The readings are old
    by the processes' clock, and each reads those that the test adds at its next pass."""
    valley = Valley(tmp_path, influxd, bucket, receiver)
    outputs = {"alertmanager": {"urls": [alertmanager.url]}, "grafana": grafana.settings}
    valley.configure(outputs=outputs, start=valley.time)
    standby, processes = Standby(valley), {}
    standby.configure(start=valley.time + 400 * MINUTE)
    # Passes come several times a second, and not at each tick. None sees half of what is added.
    lock = str(tmp_path / "readings.lock")
    hurried = f"""
from datetime import timedelta
from filelock import FileLock
from changedar_plugin import cli
from changedar_plugin.service import live, scheduler
def detect(job, unlocked=live.LiveJob.detect):
    with FileLock({lock!r} + job.site.config.state.parent.name):
        return unlocked(job)
live.LiveJob.detect, scheduler.period_of = detect, lambda config: timedelta(seconds=0.25)
cli.main()
"""

    def start(run):
        command = [sys.executable, "-c", hurried, "run", "--config", run.config]
        processes[run] = subprocess.Popen(command)

    def kill(run):
        processes[run].kill()
        processes.pop(run).wait()

    def firing():
        return sorted(
            line_to(alert["annotations"]["suspect_name"]) for alert in alertmanager.active()
        )

    def switch(out, minutes=30):
        valley.out = out
        with FileLock(lock + valley.folder.name), FileLock(lock + standby.folder.name):
            valley.wait(minutes)
        for run in processes:
            wait_until((run.folder / "state/changedar.sqlite").exists, "its state")
            wait_until(lambda run=run: run.status().read_until == valley.time, "its pass")
        wait_until(lambda: firing() == sorted(out), f"the pages of {out}")

    try:
        valley.wait(200)
        start(valley)
        switch({HOF}, 600)
        start(standby)
        switch({HOF})
        switch({HOF, MILL})  # both find it
        kill(valley)
        switch({MILL})  # the second ends a page of the first
        start(valley)
        switch({MILL, RING})
        kill(standby)
        switch({MILL})
        (out,) = json.loads(changedar("status", "--json", "--config", valley.config).out)["out"]
        assert out["name"] == "Mill"
        assert changedar("close", out["event"], "--config", valley.config).status == 0
        assert firing() == []
        wait_until(lambda: len(switchings(valley.rows("events"))) >= 5, "the last event")
    finally:
        for run in list(processes):
            kill(run)
    alerts = alertmanager.notified(6)
    told = sorted((line_to(a["annotations"]["suspect_name"]), a["status"]) for a in alerts)
    assert told == [(line, status) for line in sorted([HOF, MILL, RING]) for status in ENDS]
    assert len(switchings(valley.rows("events"))) == 5
    assert len(switchings({"kind": row["tags"][1]} for row in grafana.rows.values())) == 5
