"""`/metrics` for Prometheus, and `/health` for anything that can fetch a page."""

import json
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..config.outputs import Metrics
from ..errors import ChangedarError
from .live import LiveJob

PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"
LEAST_PATIENCE = 120  # seconds without progress before a job counts as stuck


def assess(job: LiveJob) -> tuple[str, list[str]]:
    """`failing` if an outage would now go unseen; `degraded` if some would not hear of it."""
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


class JobCollector(Collector):
    def __init__(self, job: LiveJob) -> None:
        self._job = job

    def collect(self) -> Iterator[Metric]:
        job, progress, one = self._job, self._job.progress, self._family
        yield one("healthy", "0 if an outage would go unseen", assess(job)[0] != "failing")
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
            yield one("warming_up", "1 until events can be reported", health.warming_up)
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
            family.add_metric([self._job.site.config.name, *key], float(value))
        return family


@contextmanager
def serving_metrics(job: LiveJob, settings: Metrics) -> Iterator[None]:
    registry = CollectorRegistry()
    registry.register(JobCollector(job))
    ProcessCollector(registry=registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._reply(200, PROMETHEUS_TEXT, generate_latest(registry))
            elif path == "/health":
                status, problems = assess(job)
                body = json.dumps({"status": status, "problems": problems}).encode()
                self._reply(503 if status == "failing" else 200, "application/json", body)
            else:
                self._reply(404, "text/plain", b"There are /metrics and /health.\n")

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
