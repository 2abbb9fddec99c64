"""Kills, a full disk, damage, a wrong clock and a changed set-up."""

import itertools
import multiprocessing
import os
import shutil
import signal
import sqlite3
import threading
from contextlib import closing

import pytest

from changedar_plugin.delivery import queue
from changedar_plugin.errors import ChangedarError
from changedar_plugin.service.clock import JumpWatch
from changedar_plugin.service.fleet import Fleet
from changedar_plugin.service.scheduler import serve
from changedar_plugin.state import store
from changedar_plugin.state.store import Store
from destinations import MINUTE, OK, assert_whole_story, paged, set_aside, story, story_end
from servers import wait_until

pytest_plugins = ["destinations"]


def test_killed_at_every_step_of_a_pass_it_ends_as_an_unbroken_run_does(
    desk, uploaded, outage, receiver, grafana, influxd, bucket, tmp_path
):
    outputs = uploaded | {"grafana": grafana.settings}
    desk.start(outputs=outputs).run_to(outage)
    desk.stop()

    def doomed(steps, settings):
        counter = itertools.count()

        def step(statement="COMMIT"):
            if statement == "COMMIT" and next(counter) == steps:
                os.kill(os.getpid(), signal.SIGKILL)

        # The outside world changes only at a commit or a send, so die just before each.
        job = desk.start(**settings).job
        job.store.database.set_trace_callback(step)
        for to in job.outbox.destinations:
            to.send = lambda message, send=to.send: step() or send(message)
        desk.run_to(outage + 18)

    def attempt(steps):
        output, state = f"{bucket}_{steps}", tmp_path / f"state{steps}"
        influxd.rows(f"CREATE DATABASE {output}")
        shutil.copytree(tmp_path / "state", state)
        receiver.requests.clear()
        grafana.rows.clear()
        server = {"url": influxd.url, "bucket": bucket, "output_bucket": output}
        settings = {"outputs": outputs, "state": str(state), "influxdb": server}
        child = multiprocessing.get_context("fork").Process(target=doomed, args=(steps, settings))
        child.start()
        child.join()
        desk.start(**settings).run_to(outage + 18)
        result = {
            name: influxd.rows(f"SELECT * FROM changedar_{name}", output)
            for name in ("events", "alerts", "scores")
        }
        result["stored"] = desk.job.store.events()
        result["annotations"] = [row | {"id": 0} for row in grafana.rows.values()]
        # A receiver drops a repeat by its key.
        result["pages"] = list({body["key"]: body for body in receiver.bodies}.values())
        desk.stop()
        influxd.rows(f"DROP DATABASE {output}")
        return child.exitcode, result

    status, unbroken = attempt(10**6)
    assert status == 0
    assert len(unbroken["events"]) == len(unbroken["annotations"]) == 1
    assert [page["status"] for page in unbroken["pages"]].count("firing") == 1
    for steps in itertools.count():
        status, result = attempt(steps)
        assert result == unbroken, f"killed at step {steps}"
        if status != -signal.SIGKILL:
            break
    assert (status, steps >= 10) == (0, True)


def test_a_second_instance_is_refused_while_readers_are_not(desk, changedar):
    desk.start().tell("final", desk.event())
    second = changedar("run", "--once", "--config", desk.configure())
    assert second.status == 1 and "in use by another changedar run. Stop that one" in second.err
    assert desk.event().id in changedar("events", "--json", "--config", desk.configure()).out
    with closing(Store.copy_of(desk.folder / "state")) as view:
        assert view.rows("PRAGMA database_list")[0][2].endswith("changedar.sqlite")  # no copy
        with pytest.raises(ChangedarError, match="readonly"):
            view.rows("DELETE FROM events")


def test_two_grids_that_take_turns_on_one_state_are_warned_of(desk, caplog):
    desk.start().start()
    assert caplog.text == ""
    desk.start(name="south")
    assert 'last used for the grid "north"' in caplog.text


def test_a_full_disk_is_named_and_the_run_goes_on_once_there_is_room(
    desk, morning, uploaded, receiver, influxd, bucket
):
    state = desk.start(outputs=uploaded).job.store
    desk.run_to(20)
    state.rows("PRAGMA max_page_count = 1")  # SQLite then fails just as it does on a full disk
    with pytest.raises(ChangedarError, match=r"the disk is full\. Free some space"):
        desk.run_to(400)
    state.rows("PRAGMA max_page_count = 1000000")
    desk.run_to(400)
    assert_whole_story(morning, influxd, bucket, receiver)


def test_a_page_that_cannot_be_struck_off_is_not_sent_again(desk, receiver):
    state = desk.start(outputs={"webhooks": [{"url": receiver.url}]}).job.store
    state.rows("CREATE TRIGGER jam BEFORE DELETE ON outbox BEGIN SELECT RAISE(FAIL, 'full'); END")
    assert desk.tell("firing", desk.event()) and desk.deliver()
    state.rows("DROP TRIGGER jam")
    assert (desk.deliver(), len(receiver.requests), desk.job.outbox.depth) == ([], 1, 0)


def garble(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


DAMAGE = {
    "overwritten": lambda path: path.write_bytes(b"not a database" * 99),
    "cut short": lambda path: os.truncate(path, 9000),
    "a hole": lambda path: path.write_bytes(
        (b := path.read_bytes())[:4096] + bytes(4096) + b[8192:]
    ),
    "checkpoint": lambda path: garble(path, "UPDATE state SET value = '{}' WHERE key = 'monitor'"),
    "pages": lambda path: garble(path, "INSERT OR REPLACE INTO state VALUES ('pages', '{')"),
    "readings": lambda path: garble(path, "UPDATE readings SET row = x'00'"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_state_is_named_and_a_reset_is_the_way_forward(
    desk, morning, influxd, bucket, changedar, damage
):
    morning.upload(influxd.url, bucket, slice(10))
    desk.start().run_to(10)
    desk.stop()
    DAMAGE[damage](desk.folder / "state/changedar.sqlite")
    run = ("run", "--once", "--config", desk.configure())
    refused = changedar(*run)
    assert refused.status == 1
    assert "changedar.sqlite is damaged" in refused.err and "run --reset" in refused.err
    assert changedar(*run, "--reset").status == changedar(*run).status == 0
    kept = list((desk.folder / "state").glob("damaged-*.sqlite"))
    assert len(kept) == (damage in ("overwritten", "cut short", "a hole"))


def test_a_clock_that_jumps_either_way_skips_and_repeats_nothing(
    desk, morning, receiver, outage, influxd, bucket
):
    morning.upload(influxd.url, bucket, slice(outage - 5))
    desk.start(outputs={"webhooks": [{"url": receiver.url}], "stale_after": "1d"})
    assert desk.run_to(10_000).sensors_live == 0
    with pytest.raises(ChangedarError, match=r"The clock says 2026-03-02T00:10:20Z.*--reset"):
        desk.run_to(10)
    morning.upload(influxd.url, bucket, slice(outage - 5, story_end(morning)))
    desk.run_to(400)
    assert_whole_story(morning, influxd, bucket, receiver)


def test_the_scheduler_says_that_the_clock_jumped_and_goes_on(desk, caplog):
    job = desk.start(interval="1s", start=desk.now).job
    fleet = Fleet([desk.folder / "changedar.yaml"], (), lambda site: job)
    fleet.open()
    service = threading.Thread(target=serve, args=(fleet,))
    service.start()
    try:
        wait_until(lambda: job.progress.passes["ok"], "the first pass")
        desk.now += 180 * MINUTE
        wait_until(lambda: "The clock jumped forward by 3 hours" in caplog.text, "the warning")
        passes = job.progress.passes["ok"]
        wait_until(lambda: job.progress.passes["ok"] > passes, "another pass")
    finally:
        job.stopping.set()
        service.join()
    assert job.progress.health.time == desk.now


def test_a_jump_of_the_clock_is_noticed_once(desk):
    steady = [0.0]
    watch = JumpWatch(lambda: desk.now, lambda: steady[0])
    desk.now, steady[0] = desk.now + 10 * MINUTE, 600
    assert watch.look() is None
    desk.now -= 180 * MINUTE
    assert "jumped back by 3 hours" in watch.look()
    assert watch.look() is None


def fewer_sensors(morning, folder):
    header, _, *rows = morning.scenario.sensors.read_text().splitlines()
    (folder / "sensors.csv").write_text("\n".join([header, *reversed(rows)]))
    return {"sensors": "sensors.csv"}


def another_bus(morning, folder):
    import pandapower

    net = pandapower.from_json(str(morning.scenario.topology))
    pandapower.create_line(net, 0, pandapower.create_bus(net, 110), 1, "149-AL1/24-ST1A 110.0")
    pandapower.to_json(net, str(folder / "grid.json"))
    return {"topology": "grid.json"}


CHANGES = {
    "sensor map": fewer_sensors,
    "topology": another_bus,
    "window": lambda *_: {"detection": {"window": 4}},
    "name": lambda *_: {"name": "renamed"},
}


# Eight ticks after its start the outage is open to revision; after 18 it is final.
@pytest.mark.parametrize(
    ("change", "ticks_after"), [*((change, 8) for change in CHANGES), ("topology", 18)]
)
def test_a_changed_set_up_keeps_history_calibration_and_pages(
    desk, morning, uploaded, outage, receiver, tmp_path, change, ticks_after
):
    desk.start(outputs=uploaded).run_to(outage + ticks_after)
    (first,) = paged(receiver)
    desk.start(outputs=uploaded, **CHANGES[change](morning, tmp_path))
    assert not desk.run_to(outage + ticks_after + 1).warming_up
    desk.run_to(400)
    assert len(paged(receiver)) == sum(event.severity != "info" for event in story(morning))
    assert [event.id for event in desk.job.store.events()].count(first) == 1
    ends = [(body["grid"], body["reason"]) for body in receiver.bodies if body["id"] == first]
    assert ends[-1] == ("north", "restored")


def test_a_changed_interval_keeps_the_history_and_repeats_no_page(desk, uploaded, outage, receiver):
    desk.start(outputs=uploaded).run_to(outage + 8)
    (first,) = paged(receiver)
    assert not desk.start(outputs=uploaded, interval="2m").run_to(outage + 19).warming_up
    assert paged(receiver) == [event.id for event in desk.job.store.events()] == [first]


def test_what_waits_survives_a_corrected_address_and_is_set_aside_with_its_destination(
    desk, receiver
):
    receiver.trouble = lambda request: OK if request.path == "/right" else (404, {}, b"")
    wrong = {"webhooks": [{"url": f"{receiver.url}/wrong"}]}
    assert desk.start(outputs=wrong).tell("firing", desk.event(1))
    assert desk.start(outputs={"webhooks": [{"url": f"{receiver.url}/right"}]}).deliver() == []
    assert receiver.requests[-1].path == "/right"
    assert desk.start(outputs=wrong).tell("firing", desk.event(2))
    assert desk.start().job.outbox.depth == 0
    assert "no longer configured" in set_aside(desk)[0]["reason"]


def test_the_state_is_bounded(desk, relay, receiver, monkeypatch):
    monkeypatch.setattr(store, "MOST_EVENTS", 5)
    monkeypatch.setattr(queue, "MOST_WAITING", 8)
    monkeypatch.setattr(queue, "LARGEST_SET_ASIDE", 2000)
    relay.trouble = lambda r, pass_on: None if r.path == "/write" else pass_on(r)
    desk.url = relay.url
    desk.start(outputs={"webhooks": [{"url": receiver.url}]}, start=desk.now)
    state, sizes = desk.job.store, []
    for number in range(12):
        desk.now += 10 * MINUTE
        for status in ("firing", "final", "resolved"):
            desk.commit(status, desk.event(number))
        desk.job.detect()
        sizes.append(len(state.load("pages")["audiences"]["Webhook at 127.0.0.1"]["pages"]))
    assert [event.id for event in state.events()] == [desk.event(n).id for n in range(7, 12)]
    assert max(sizes) == 1
    # Health points made room first.
    assert state.rows("SELECT routine FROM outbox WHERE destination = 'InfluxDB'") == [(0,)] * 8
    assert len(list((desk.folder / "state").glob("set-aside*"))) == 2
