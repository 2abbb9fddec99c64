"""Many grids in one service."""

import json
import threading
import time
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from changedar_plugin.diagnose.adaptive import AdaptiveDiagnoser
from changedar_plugin.service import scheduler
from changedar_plugin.service.fleet import Fleet, configuration_files
from changedar_plugin.service.live import LiveJob
from servers import StandIn, answers, direct, free_port, wait_until


@pytest.fixture
def add_grid(influxd, bucket, tmp_path):
    """Each has the same two sensors, one of which steps."""
    (tmp_path / "grid.csv").write_text("source,target\na,b\n")
    (tmp_path / "map.csv").write_text("tag,element,index,quantity\nx,node,a,flow\n")
    times = range(1772409600, 1772409600 + 200 * 60, 60)
    influxd.write(
        [f"scada,tag=x value={100 + 9 * (t > times[150])} {t}000000000" for t in times], bucket
    )

    def add(file, url=influxd.url, **changes):
        content = {
            "name": file,
            "topology": "grid.csv",
            "sensors": "map.csv",
            "state": f"{file}-state",
            "interval": "1m",
            "start": "2026-03-02T00:00:00Z",
            "influxdb": {"url": url, "bucket": bucket},
        }
        (tmp_path / f"{file}.yaml").write_text(json.dumps(content | changes))

    return add


def test_a_failing_grid_stops_no_other(changedar, add_grid, tmp_path, influxd, bucket):
    add_grid("down", url=f"http://127.0.0.1:{free_port()}")
    add_grid("east")
    add_grid("mistyped", interval="often")
    add_grid("west")
    result = changedar("run", "--config", tmp_path, "--once")
    rows = influxd.rows("SELECT grid, id FROM changedar_events", bucket)
    assert sorted(row["grid"] for row in rows) == ["east", "west"]
    assert result.status == 1 and "2 of 4 grids failed" in result.err
    assert "[down] InfluxDB at" in result.err and "mistyped.yaml line 1: interval" in result.err
    assert "Traceback" not in result.err
    events = changedar("events", "--config", tmp_path / "west.yaml", "--json").out.splitlines()
    assert [json.loads(line)["grid"] for line in events] == ["west"]


@pytest.mark.parametrize("key, value", [("name", "east"), ("state", "./east-state")])
def test_grids_that_clash_are_both_refused(changedar, add_grid, tmp_path, key, value):
    add_grid("east")
    add_grid("west", **{key: value})
    files = "--config", tmp_path / "east.yaml", "--config", tmp_path / "west.yaml"
    result = changedar("run", *files)
    assert result.status == 2 and f"west.yaml has the same `{key}`" in result.err
    assert not (tmp_path / "east-state").exists()


def test_a_folder_stands_for_its_configurations(changedar, tmp_path):
    assert "there is no .yaml file" in changedar("run", "--config", tmp_path).err
    (tmp_path / "c").mkdir()
    files = [tmp_path / name for name in ("a.yaml", "b.yml", "c/changedar.yaml")]
    for path in [*files, tmp_path / ".a.yaml", tmp_path / "c/compose.yaml"]:
        path.touch()
    assert configuration_files([tmp_path, files[0]]) == files


def test_the_service_works_around_a_hung_historian_and_takes_up_a_mended_grid(
    add_grid, tmp_path, monkeypatch
):
    monkeypatch.setattr(scheduler, "REOPEN_SECONDS", 0)
    monkeypatch.setattr(scheduler, "PASSES_AT_ONCE", 1)
    port, released = free_port(), threading.Event()

    def get(path):
        try:
            reply = direct.open(f"http://127.0.0.1:{port}{path}")
        except OSError as refusal:
            reply = refusal
        with reply:
            return reply.status, reply.read().decode()

    def events_by_grid():
        samples = (s for f in text_string_to_metric_families(get("/metrics")[1]) for s in f.samples)
        return {s.labels["grid"]: s.value for s in samples if s.name == "changedar_events_total"}

    with StandIn(lambda request: released.wait() and None) as hung:
        add_grid("abyss", url=hung.url)
        add_grid("east", metrics={"port": port})
        add_grid("west", sensors="absent.csv", metrics={"port": port})
        with closing(Fleet(configuration_files([tmp_path]), (), LiveJob)) as fleet:
            fleet.open()
            service = threading.Thread(target=scheduler.serve, args=[fleet])
            service.start()
            try:
                wait_until(lambda: answers(f"http://127.0.0.1:{port}/metrics"), "the service")
                wait_until(lambda: events_by_grid() == {"east": 1}, "the event")
                status, body = get("/health")
                assert (status, json.loads(body)["status"]) == (200, "degraded")
                assert get("/health/west")[0] == 503 and "absent.csv" in body
                add_grid("west")
                wait_until(lambda: events_by_grid() == {"east": 1, "west": 1}, "the mended grid")
            finally:
                fleet.stopping.set()
                released.set()
                service.join()


def test_a_slow_diagnosis_holds_up_no_other_grid(add_grid, tmp_path, monkeypatch, influxd, bucket):
    explain, entered, released = AdaptiveDiagnoser.explain, threading.Lock(), threading.Event()

    def slow_for_one(*arguments):
        if entered.acquire(blocking=False):
            released.wait()
        return explain(*arguments)

    monkeypatch.setattr(AdaptiveDiagnoser, "explain", slow_for_one)
    add_grid("east")
    add_grid("west")

    def told():
        return len(influxd.rows("SELECT * FROM changedar_events", bucket))

    with closing(Fleet(configuration_files([tmp_path]), (), LiveJob)) as fleet:
        fleet.open()
        passes = threading.Thread(target=fleet.run_once)
        passes.start()
        try:
            wait_until(lambda: told() == 1, "the other grid's event")
        finally:
            released.set()
            passes.join()
    assert told() == 2


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_stop_while_a_pass_is_handed_out_logs_no_error(add_grid, tmp_path, monkeypatch, caplog):
    add_grid("east")
    schedule, submit = scheduler._schedule, scheduler.ThreadPoolExecutor.submit_job

    def all_at_once(tasks, *arguments):
        tasks.pause()
        schedule(tasks, *arguments)
        tasks.resume()

    def overtaken_by_a_stop(*arguments):
        fleet.stopping.set()
        time.sleep(0.3)
        submit(*arguments)

    monkeypatch.setattr(scheduler, "_schedule", all_at_once)
    monkeypatch.setattr(scheduler.ThreadPoolExecutor, "submit_job", overtaken_by_a_stop)
    with closing(Fleet(configuration_files([tmp_path]), (), LiveJob)) as fleet:
        fleet.open()
        scheduler.serve(fleet)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
