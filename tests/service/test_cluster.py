"""The same events on Dask as in one process, whatever becomes of a worker."""

import pickle
from contextlib import ExitStack, closing
from datetime import timedelta
from functools import partial

import numpy as np
import pytest

from changedar_plugin.config.loading import load_config
from changedar_plugin.detect import adaptive
from changedar_plugin.errors import ChangedarError
from changedar_plugin.pipeline.passes import Site, scan_to_the_end
from changedar_plugin.service.cluster import connection as cluster_module
from changedar_plugin.service.cluster import slices
from changedar_plugin.service.cluster.connection import Cluster, Parcel
from changedar_plugin.service.cluster.remote import Placement
from changedar_plugin.service.live import LiveJob
from dask_servers import Dask
from servers import free_port
from staging import MINUTES, noisy

FIRST, TICKS, SENSORS = 29_540_160, 1500, 12


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    servers = Dask(tmp_path_factory.mktemp("dask")).start()
    yield servers
    servers.stop()


@pytest.fixture
def cluster(dask):
    with closing(Cluster(dask.fill().address)) as connected:
        yield connected


@pytest.fixture(scope="module")
def config(influxd, tmp_path_factory):
    """A chain of nodes with steps, a transient, a stuck sensor, and a feed that pauses."""
    values = noisy(TICKS, SENSORS)
    for tick, columns in [(149, slice(0, 3)), (597, slice(4, 7)), (1201, slice(2, 5))]:
        values[tick:, columns] += 5
    values[898:900, 3:8] -= 20
    values[420:, 9] = values[420, 9]
    values[np.arange(TICKS) % 7 > 0, 11] = np.nan
    values[730:790] = np.nan
    influxd.rows("CREATE DATABASE chain")
    points = [
        f"scada,tag=s{column} value={values[tick, column]} {(FIRST + tick) * 60 * 10**9}"
        for tick, column in np.argwhere(np.isfinite(values))
    ]
    influxd.write(points, "chain")
    folder = tmp_path_factory.mktemp("chain")
    edges = "".join(f"{n},{n + 1}\n" for n in range(SENSORS - 1))
    (folder / "grid.csv").write_text("source,target\n" + edges)
    sensors = "".join(f"s{n},node,{n},current\n" for n in range(SENSORS))
    (folder / "map.csv").write_text("tag,element,index,quantity\n" + sensors)
    (folder / "c.yaml").write_text(
        "{topology: grid.csv, sensors: map.csv, interval: 1m, start: 2026-03-02T00:00:00Z, "
        f"influxdb: {{url: '{influxd.url}', bucket: chain}}}}"
    )
    return folder / "c.yaml"


def story(outcomes):
    outcomes = list(outcomes)
    parts = "events", "alerts", "scores"
    return [[item for outcome in outcomes for item in getattr(outcome, part)] for part in parts]


def test_a_part_ends_with_the_held_rows_of_the_whole(config, influxd, bucket):
    minutes = [0, 3, 11, 12, 30, 31, 47, 400]
    influxd.write([f"scada,tag=s0 value={m} {(FIRST + m) * 60 * 10**9}" for m in minutes], bucket)
    with closing(Site(load_config(config, [f"influxdb.bucket={bucket}"]))) as site:
        for end, expected in (FIRST + 500, 100), (FIRST + 400, 48):
            blocks = site.historian.read_part(FIRST, FIRST + 100, end)
            assert sum(len(block.ticks) for block in blocks) == expected


@pytest.mark.parametrize("ticks", [1, 3_000, 20_000, 525_600])
def test_slices_cover_the_stretch_and_are_bounded(ticks):
    parts = slices.cut(range(7, 7 + ticks), 2_500, 738, 4)
    assert [tick for part in parts for tick in part] == list(range(7, 7 + ticks))
    assert min(ticks, 2 * 738) <= min(map(len, parts)) <= max(map(len, parts)) <= 6_400


def test_live_grids_spread_over_workers_and_outlive_one(cluster, dask, config, tmp_path):
    placement, clock, jobs = Placement(cluster), [MINUTES.time(FIRST)], []

    def run_to(tick):
        clock[0] = MINUTES.time(FIRST + tick) + timedelta(seconds=20)
        assert {job.run_pass().lag_seconds for job in jobs} == {20}
        return {job._follower._worker for job in jobs[1:]}

    with ExitStack() as opened:
        for name, host in [("a", {}), *((name, {"host": placement.host}) for name in "bc")]:
            settings = [f"name={name}", f"state={tmp_path / name}"]
            site = opened.enter_context(closing(Site(load_config(config, settings))))
            jobs.append(
                opened.enter_context(closing(LiveJob(site, clock=lambda: clock[0], **host)))
            )
        assert run_to(603) == set(dask.workers)  # a change is announced, and not yet final
        dask.kill(min(dask.workers))
        assert run_to(604) == set(dask.workers)
        dask.fill()
        cluster.workers(fresh=True)
        assert run_to(TICKS) == set(dask.workers)
        alone, *spread = ([e.to_json() | {"grid": ""} for e in job.store.events()] for job in jobs)
    assert len(alone) >= 4 and spread == [alone, alone]


def test_the_commands_take_a_scheduler(changedar, dask, config):
    span = "--start", "2026-03-02T00:00:00Z", "--end", "2026-03-02T04:00:00Z"
    for command in ("backfill", *span), ("run", "--once"):
        run = partial(changedar, *command, "--config", config, "--dry-run")
        assert run("--scheduler", dask.fill().address).out == run().out != ""
    down = f"influxdb.url=http://127.0.0.1:{free_port()}"
    result = run("--scheduler", dask.address, "--set", down, "--set", "influxdb.token=hush")
    assert result.status == 1 and result.err.startswith("InfluxDB at")
    assert "hush" not in (dask.folder / "dask.log").read_text()


def test_only_the_historians_secrets_travel(config):
    settings = ["influxdb.token=needed", "outputs.webhooks=[{url: 'http://127.0.0.1/withheld'}]"]
    with closing(Site(load_config(config, settings))) as site:
        sent = pickle.dumps(Parcel(site))
    assert b"needed" in sent and b"withheld" not in sent


def test_a_cluster_that_cannot_work_says_why(dask, monkeypatch):
    monkeypatch.setattr(cluster_module, "version", lambda name: "0.0.1")
    with (
        closing(Cluster(dask.fill().address)) as cluster,
        pytest.raises(ChangedarError, match=r"it needs 0\.0\.1"),
    ):
        cluster.workers()
    monkeypatch.setattr(cluster_module, "PATIENCE", 0.2)
    with pytest.raises(ChangedarError, match="No Dask scheduler answers"):
        Cluster(f"tcp://127.0.0.1:{free_port()}")
    with pytest.raises(ChangedarError, match="write it like"):
        Cluster("http://127.0.0.1:1")


# Last, so that the worker that it kills need not be replaced.
@pytest.mark.parametrize("settings", [["detection.mode=paper"], []])
def test_slices_give_what_one_process_does(cluster, dask, config, monkeypatch, settings):
    span = FIRST, FIRST + TICKS
    short = [range(start, start + 150) for start in range(*span, 150)]
    monkeypatch.setattr(slices, "cut", lambda *_: short)

    def sliced(site):
        for outcome in slices.scan_in_slices(cluster, site, site.new_monitor(), *span):
            if len(dask.workers) == 2 and not settings:
                busiest = max(dask.client.processing().items(), key=lambda pair: len(pair[1]))
                dask.kill(busiest[0])
            yield outcome

    with closing(Site(load_config(config, settings))) as site:
        alone = story(scan_to_the_end(site.historian, site.new_monitor(), *span))
        monkeypatch.setattr(adaptive, "calibrate", lambda *_: pytest.fail("left to this process"))
        assert story(sliced(site)) == alone
    kinds = {event.kind for event in alone[0]}
    assert len(alone[0]) >= 3 and (settings or kinds >= {"change", "sensor_fault", "transient"})
