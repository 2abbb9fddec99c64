"""The service against a real InfluxDB, in one process and on Dask."""

import tempfile
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import psutil
import yaml

from changedar_plugin.config.loading import load_config
from changedar_plugin.historian.connection import Connection
from changedar_plugin.pipeline.passes import Site
from changedar_plugin.service.backfill import backfill
from changedar_plugin.service.cluster.connection import Cluster
from changedar_plugin.service.cluster.remote import Placement
from changedar_plugin.service.cluster.slices import scan_in_slices
from changedar_plugin.service.fleet import Fleet
from changedar_plugin.service.follower import Follower
from changedar_plugin.service.live import LiveJob
from dask_servers import Dask
from servers import Influxd, direct

from .data import CALM_LARGE, CALM_MEDIUM, FEEDER, MEDIUM, START, Scenario
from .timing import row, timed

MINUTE, SETTLED = timedelta(minutes=1), timedelta(seconds=20)
WARM, PASSES = 480, 10  # ticks; the passes include a refit, though one is due only once in 120
LIVE_SENSORS, FEEDERS, HISTORY_TICKS = 10_000, 4, 12_000
HISTORY_SENSORS = 250


@contextmanager
def historian(library, recording):
    """A server that holds the recording, and a function that writes a configuration for it."""
    folder = recording.folder / "influxd"
    folder.mkdir(exist_ok=True)
    server = Influxd(folder.resolve()).start()
    try:
        with tempfile.TemporaryDirectory(dir=library.folder) as scratch:

            def configure(name="grid"):
                content = {
                    "name": name,
                    "topology": str(recording.topology.resolve()),
                    "sensors": str(recording.sensors.resolve()),
                    "interval": "1m",
                    "start": START,
                    "state": tempfile.mkdtemp(dir=Path(scratch).resolve()),
                    "influxdb": {"url": server.url, "bucket": "scada", "output_bucket": "found"},
                }
                (path := Path(scratch) / f"{name}.yaml").write_text(yaml.safe_dump(content))
                return path

            if not (folder / "loaded").exists():
                server.rows("CREATE DATABASE scada")
                _load(server, recording)
                (folder / "loaded").touch()
            server.rows("CREATE DATABASE found")
            yield server, configure
    finally:
        server.stop()


def _load(server, recording):
    """Series by series, which InfluxDB takes many times faster than tick by tick."""
    times, lines = [int(time.timestamp()) * 10**9 for time in recording.times], []
    for sensor, values in zip(
        recording.telemetry.sensors, recording.telemetry.values.T, strict=True
    ):
        points = zip(values.tolist(), times, strict=True)
        lines += [f"scada,tag={sensor.tag} value={v:.7g} {time}" for v, time in points if v == v]
        if len(lines) > 50_000:
            server.write(lines, "scada")
            lines = []
    server.write(lines, "scada")


@contextmanager
def recorded_requests():
    """The queries that are sent meanwhile."""
    sent, query = [], Connection.query

    def recording(*arguments, **named):
        sent.append(partial(query, *arguments, **named))
        return sent[-1]()

    with patch.object(Connection, "query", recording):
        yield sent


def throw_away(requests):
    """Send them again, and read the replies without parsing them."""

    def drain(connection, reply):
        for _ in reply.stream(1 << 20):
            pass
        yield {"results": [{}]}

    with patch.object(Connection, "_chunks", drain):
        for request in requests:
            list(request())


def past(library, options):
    if options.scenario:
        _backfill(library, options.scenario.name, library.copied(Scenario(options.scenario)))
        return
    _backfill(library, "calm", library.simulated(CALM_MEDIUM))
    for name, recording in library.ordinary_and_busy(MEDIUM):
        _backfill(library, name, recording)


def _backfill(library, name, recording):
    ticks, sensors = recording.telemetry.values.shape
    span = START, START + ticks * MINUTE
    with (
        historian(library, recording) as (server, configure),
        closing(Site(load_config(configure()))) as site,
    ):
        with recorded_requests() as requests:
            ours = timed(lambda: backfill(site, *span))

        def plain_fetch():
            query = "db=scada&epoch=ns&chunked=true&q=SELECT+value+FROM+scada+GROUP+BY+%22tag%22"
            with direct.open(f"{server.url}/query?{query}") as reply:
                while reply.read(1 << 20):
                    pass

        fetch, plain = timed(lambda: throw_away(requests)), timed(plain_fetch)
    row(
        f"Backfill, {name}, {sensors:,} sensors, {ticks:,} ticks",
        f"{ours.elapsed:.1f} s ({ours.processor:.1f} s of it on the processor); "
        f"its queries alone, unparsed, {fetch.elapsed:.1f} s; "
        f"one query for all the values, unparsed, {plain.elapsed:.1f} s",
        f"{ours.elapsed / fetch.elapsed:.2f}× its queries",
    )


def live(library, options):
    recording, now = library.resized(CALM_LARGE, WARM + PASSES, LIVE_SENSORS), [START]
    with (
        historian(library, recording) as (_, configure),
        closing(Site(load_config(configure()))) as site,
        closing(LiveJob(site, clock=lambda: now[0])) as job,
    ):
        passes = []
        for tick in range(WARM, WARM + PASSES + 1):
            now[0] = START + tick * MINUTE + SETTLED
            with recorded_requests() as requests:
                whole = timed(job.run_pass)
            if tick > WARM:
                passes.append((whole, timed(partial(throw_away, requests))))
    ours, whole, theirs = (
        sum(shares) * 1e3 / PASSES
        for shares in zip(*((a.processor, a.elapsed, b.elapsed) for a, b in passes), strict=True)
    )
    row(
        f"A calm live pass, {LIVE_SENSORS:,} sensors",
        f"{whole:.0f} ms, of which ours {ours:.0f} ms; the historian's {theirs:.0f} ms",
        f"ours is {ours / theirs:.2f} of the historian's",
    )


@contextmanager
def two_workers(library):
    with tempfile.TemporaryDirectory(dir=library.folder) as scratch:
        servers = Dask(Path(scratch).resolve()).start()
        try:
            with closing(Cluster(servers.fill().address)) as cluster:
                yield servers, cluster
        finally:
            servers.stop()


def processor_seconds(processes):
    return sum(sum(psutil.Process(process.pid).cpu_times()[:2]) for process in processes)


def megabytes(processes):
    return sum(psutil.Process(process.pid).memory_info().rss for process in processes) / 1e6


def slices(library, options):
    recording, span = (
        library.resized(FEEDER, HISTORY_TICKS, HISTORY_SENSORS),
        (START, START + HISTORY_TICKS * MINUTE),
    )
    with (
        historian(library, recording) as (server, configure),
        closing(Site(load_config(configure()))) as site,
        two_workers(library) as (servers, cluster),
    ):
        backfill(site, START, START + MINUTE, True, scan=partial(scan_in_slices, cluster))
        alone = timed(lambda: backfill(site, *span, True))
        others = servers.workers.values(), [server.process]
        before = list(map(processor_seconds, others))
        spread = timed(lambda: backfill(site, *span, True, scan=partial(scan_in_slices, cluster)))
        workers, influxdb = (processor_seconds(o) - b for o, b in zip(others, before, strict=True))
    row(
        f"Backfill on two Dask workers, {HISTORY_SENSORS} sensors, {HISTORY_TICKS:,} ticks",
        f"{spread.elapsed:.1f} s against {alone.elapsed:.1f} s; "
        f"{'the same' if spread.result == alone.result else 'OTHER'} events. Processor: "
        f"{spread.processor:.1f} s here (was {alone.processor:.1f}), workers {workers:.1f} s, "
        f"InfluxDB {influxdb:.1f} s",
        f"{alone.elapsed / spread.elapsed:.2f}× faster",
    )


def fleet(library, options):
    with historian(library, library.simulated(FEEDER)) as (server, configure):
        with two_workers(library) as (servers, cluster):
            parts = {"scheduler": [servers.scheduler], "workers": list(servers.workers.values())}
            _serve(configure, "on Dask", Placement(cluster).host, parts, server)
        _serve(configure, "in one process", Follower, {}, server)


def _serve(configure, where, host, parts, server):
    now, files = [START + WARM * MINUTE + SETTLED], [configure(f"f{n}") for n in range(FEEDERS + 2)]
    parts = {"service": [psutil.Process()], **parts, "InfluxDB": [server.process]}
    with ExitStack() as opened:
        # Two grids go first, so that what each process loads only once is not counted.
        for some in files[:2], files[2:]:
            memory = {name: megabytes(part) for name, part in parts.items()}
            grids = Fleet(some, (), partial(LiveJob, clock=lambda: now[0], host=host))
            for member in opened.enter_context(closing(grids)).open():
                member.job.run_pass()
        used, rounds = {name: processor_seconds(part) for name, part in parts.items()}, []
        for _ in range(PASSES):
            now[0] += MINUTE
            rounds.append(timed(grids.run_once).elapsed)
        costs = [
            f"{name} {(processor_seconds(part) - used[name]) * 1e3 / PASSES / FEEDERS:.0f} ms"
            + f" and {(megabytes(part) - memory[name]) / FEEDERS:.1f} MB" * (name != "InfluxDB")
            for name, part in parts.items()
        ]
    row(
        f"{FEEDERS} live grids of {FEEDER.sensors:,} sensors, {where}",
        f"For each grid and pass: {'; '.join(costs)}",
        f"{median(rounds):.1f} s a round",
    )
