"""`/metrics` for Prometheus, and `/health` for anything that can fetch a page."""

import json
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import unquote

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..config.outputs import Metrics
from ..errors import ChangedarError
from .fleet import Member

PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"
LEAST_PATIENCE = 120  # seconds without progress before a job counts as stuck


def assess(member: Member) -> tuple[str, list[str]]:
    """`failing` if an outage would now go unseen; `degraded` if some would not hear of it."""
    if not (job := member.job):
        return "failing", [str(member.failure)]
    progress = job.progress
    idle = time.monotonic() - progress.advanced
    if progress.failure:
        return "failing", [progress.failure]
    if idle > max(3 * job.site.config.interval.total_seconds(), LEAST_PATIENCE):
        return "failing", [f"No pass has made progress for {idle:.0f} seconds."]
    if progress.health and not progress.health.sensors_live:
        return "failing", ["No sensor has recent readings."]
    if problems := [str(failure) for to in job.outbox.couriers if (failure := to.failure)]:
        return "degraded", problems
    return "ok" if progress.health and not progress.health.warming_up else "starting", []


def health_of(members: Sequence[Member]) -> dict[str, Any]:
    """Several grids are `failing` only if all are, since a restart would not mend one of them."""
    if len(members) == 1:
        return dict(zip(("status", "problems"), assess(members[0]), strict=True))
    verdicts = [(member.name, *assess(member)) for member in members]
    found = {status for _, status, _ in verdicts}
    mixed = "degraded" if found & {"failing", "degraded"} else "starting"
    return {
        "status": found.pop() if len(found) == 1 else mixed,
        "problems": [f"{name}: {problem}" for name, _, own in verdicts for problem in own],
        "grids": {name: status for name, status, _ in verdicts},
    }


class FleetCollector(Collector):
    def __init__(self, members: Sequence[Member]) -> None:
        self._members = members

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        # By name, as two grids that were refused for sharing one must not make a series twice.
        for member in {
            m.name: m for m in sorted(self._members, key=lambda m: bool(m.job))
        }.values():
            for family in _GridMetrics(member).collect():
                if (first := families.setdefault(family.name, family)) is not family:
                    first.samples += family.samples
        yield from families.values()


class _GridMetrics:
    def __init__(self, member: Member) -> None:
        self._member = member

    def collect(self) -> Iterator[Metric]:
        member, one = self._member, self._family
        yield one("healthy", "0 if an outage would go unseen", assess(member)[0] != "failing")
        if not (job := member.job):
            return
        progress = job.progress
        yield one("alerts_firing", "Events above info that are not over", progress.firing)
        yield one("points_late_total", "Points that came after their tick", progress.points_late)
        passes = {(result,): progress.passes[result] for result in ("ok", "failed")}
        yield one("passes_total", "Passes", passes, "result")
        yield one("events_total", "Final events", dict(progress.events), "kind", "severity")
        if health := progress.health:
            lag = health.lag_seconds + (job.clock() - health.time).total_seconds()
            yield one("lag_seconds", "From the end of the newest tick read to now", lag)
            yield one("last_pass_timestamp_seconds", "Latest good pass", health.time.timestamp())
            yield one("pass_duration_seconds", "Of the latest good pass", progress.pass_seconds)
            yield one("sensors", "Sensors in the map", health.sensors)
            yield one("sensors_live", "Sensors with recent readings", health.sensors_live)
            yield one("warming_up", "1 until the noise is learned", health.warming_up)
        depths = {(name,): len(queue) for name, queue in job.outbox.queues.items()}
        yield one("outbox_depth", "Messages waiting", depths, "destination")
        couriers = {(to.destination.name,): to for to in job.outbox.couriers}
        for name, meaning, read in (
            ("destination_up", "0 if the latest try failed", lambda to: to.failure is None),
            ("messages_delivered_total", "Messages taken", lambda to: to.delivered),
            ("delivery_failures_total", "Tries that failed", lambda to: to.failures),
            ("set_aside_total", "Messages or points rejected", lambda to: to.rejected),
        ):
            yield one(name, meaning, {key: read(to) for key, to in couriers.items()}, "destination")

    def _family(self, name: str, meaning: str, values: Any, *labels: str) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"changedar_{name}", meaning, labels=["grid", *labels])
        for key, value in values.items() if labels else [((), values)]:
            family.add_metric([self._member.name, *key], float(value))
        return family


@contextmanager
def serving_metrics(members: Sequence[Member], settings: Metrics) -> Iterator[None]:
    registry = CollectorRegistry()
    registry.register(FleetCollector(members))
    ProcessCollector(registry=registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = unquote(self.path.partition("?")[0])
            if path == "/metrics":
                self._reply(200, PROMETHEUS_TEXT, generate_latest(registry))
            elif asked := [m for m in members if path in ("/health", f"/health/{m.name}")]:
                health = health_of(asked)
                status = 503 if health["status"] == "failing" else 200
                self._reply(status, "application/json", json.dumps(health).encode())
            else:
                self._reply(404, "text/plain", b"There are /metrics, /health and /health/GRID.\n")

        do_HEAD = do_GET

        def _reply(self, status: int, content_type: str, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        def log_message(self, format: str, *arguments: Any) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET

        def handle_error(self, request: Any, client_address: Any) -> None:
            """A scrape that fails shows in Prometheus; a client that hangs up is no news."""

    try:
        server = Server((settings.host, settings.port), Handler)
    except OSError as error:
        raise ChangedarError(
            f"metrics: cannot listen on {settings.host} port {settings.port}: {error.strerror}."
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
