"""The far ends of the outbox: a real Alertmanager, and stand-ins for Grafana and a bad network.

PYTEST_DONT_REWRITE: tests import this before they name it as a plugin for its fixtures.
"""

import json
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import pytest
import yaml

from changedar_plugin.config.loading import load_config
from changedar_plugin.events.event import Alert, Event, Suspect
from changedar_plugin.pipeline.lifecycle import Outcome
from changedar_plugin.pipeline.passes import Site
from changedar_plugin.service.live import LiveJob
from servers import StandIn, answers, direct, free_port, program, wait_until

MINUTE = timedelta(minutes=1)
OK = (200, {}, b"{}")
# Grafana's basic roles, as its pkg/api/accesscontrol.go grants them.
WRITING = [f"annotations:{verb}" for verb in ("create", "write", "delete")]
READER = {"annotations:read": ["annotations:*"]}
VIEWER = READER | {action: ["annotations:type:dashboard"] for action in WRITING}
EDITOR = READER | {action: ["annotations:type:dashboard", "annotations:*"] for action in WRITING}


class Receiver(StandIn):
    """Takes JSON. `trouble` may give another reply."""

    def __init__(self):
        self.trouble = lambda request: OK
        super().__init__(lambda request: self.trouble(request))

    @property
    def bodies(self):
        return [json.loads(request.body) for request in self.requests]


class Alertmanager:
    """The real one. It notifies `receiver` of each alert on its own, with next to no waiting."""

    def __init__(self, folder, receiver):
        self.folder, self.receiver = folder, receiver
        self.url = f"http://127.0.0.1:{free_port()}"
        route = {"group_by": ["..."], "group_wait": "50ms", "group_interval": "100ms"}
        receivers = [{"name": "phone", "webhook_configs": [{"url": receiver.url}]}]
        folder.mkdir()
        (folder / "alertmanager.yml").write_text(
            yaml.safe_dump({"route": route | {"receiver": "phone"}, "receivers": receivers})
        )

    def start(self):
        command = [
            program("prometheus-alertmanager"),
            f"--config.file={self.folder}/alertmanager.yml",
            f"--storage.path={self.folder}",
            f"--web.listen-address={self.url.removeprefix('http://')}",
            "--cluster.listen-address=",
        ]
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: self.process.poll() or answers(f"{self.url}/-/ready"), "Alertmanager")
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def active(self):
        with direct.open(f"{self.url}/api/v2/alerts") as reply:
            return json.load(reply)

    def notified(self, count=0):
        """The alerts that reached the receiver, once there are that many."""

        def alerts():
            return [alert for body in self.receiver.bodies for alert in body["alerts"]]

        wait_until(lambda: len(alerts()) >= count, f"{count} notifications")
        return alerts()


class Grafana(StandIn):
    """The annotations API as documented: every POST adds a row."""

    def __init__(self):
        self.rows, self.count, self.replies_to_lose = {}, 0, 0
        self.permissions = EDITOR
        super().__init__(self.respond)

    def respond(self, request):
        if request.headers.get("Authorization") != "Bearer glsa_key":
            return 401, {}, b'{"message":"Invalid API key"}'
        if request.path == "/api/access-control/user/permissions":
            return 200, {}, json.dumps(self.permissions).encode()
        if request.method == "GET":
            wanted = set(request.query["tags"])
            found = [row for row in self.rows.values() if wanted <= set(row["tags"])]
            return 200, {}, json.dumps(found).encode()
        if request.method == "DELETE":
            del self.rows[int(request.path.rpartition("/")[2])]
            return OK
        body = json.loads(request.body)
        body["tags"] = [":".join(map(str.strip, tag.split(":")[:2])) for tag in body["tags"]]
        if request.method == "PATCH":
            self.rows[int(request.path.rpartition("/")[2])].update(body)
            return OK
        self.count += 1
        self.rows[self.count] = body | {"id": self.count}
        self.replies_to_lose -= 1
        return None if self.replies_to_lose >= 0 else OK

    @property
    def settings(self):
        return {"url": self.url, "token": "glsa_key"}


class Relay(StandIn):
    """Stands before a real server. `trouble` gets each request, and a way to pass it on."""

    def __init__(self, url):
        self._behind, self.trouble = url, None
        super().__init__(
            lambda r: self.trouble(r, self.pass_on) if self.trouble else self.pass_on(r)
        )

    def pass_on(self, request):
        address = f"{self._behind}{request.path}?{urllib.parse.urlencode(request.query, True)}"
        headers = {"Content-Type": request.headers["Content-Type"]}
        onward = urllib.request.Request(address, request.body, headers, method=request.method)
        try:
            reply = direct.open(onward)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            return reply.status, {}, reply.read()


class Desk:
    """A live job on the morning's grid, with a clock that the test sets."""

    def __init__(self, morning, folder, url, bucket):
        self.morning, self.folder, self.url, self.bucket = morning, folder, url, bucket
        self.now = datetime.now(UTC).replace(second=0, microsecond=0)
        self._open = ExitStack()

    def configure(self, **changes):
        return self.morning.configure(self.folder, self.url, self.bucket, **changes)

    def start(self, reset=False, **changes):
        """Start, or restart with other settings."""
        self.stop()
        site = self._open.enter_context(closing(Site(load_config(self.configure(**changes)))))
        job = LiveJob(site, clock=lambda: self.now, reset=reset)
        self.job = self._open.enter_context(closing(job))
        return self

    def stop(self):
        self._open.close()

    def move_to(self, tick):
        """To when the morning's ticks before this one have settled."""
        self.now = self.morning.times[0] + tick * MINUTE + timedelta(seconds=20)

    def run_to(self, tick):
        self.move_to(tick)
        return self.job.run_pass()

    def event(self, number=0, age=2 * MINUTE, **changes):
        element = f"line:{number}"
        content = {
            "id": f"{number:016x}",
            "grid": "north",
            "time": self.now - age - 5 * MINUTE,
            "reported_at": self.now - age,
            "kind": "outage",
            "severity": "critical",
            "score": 412.5,
            "elements": (element,),
            "suspects": (Suspect(element, f"Circuit {number}", 0.91),),
            "title": f"Line outage {number}",
            "summary": f"Line outage {number}. Most likely line {number}.",
        }
        return Event(**content | changes)

    def commit(self, status, *events, reason=""):
        """As if the monitor had found this; the status `final` is an event's, not an alert's."""
        if status == "final":
            outcome = Outcome(events=list(events))
        else:
            times = [e.reported_at if status == "firing" else self.now - MINUTE for e in events]
            pairs = zip(times, events, strict=True)
            outcome = Outcome(alerts=[Alert(status, time, event, reason) for time, event in pairs])
        self.job._commit(self.job._follower.advance_with(outcome))

    def tell(self, status, *events, reason=""):
        """Commit and deliver; the failures are returned as text."""
        self.commit(status, *events, reason=reason)
        return self.deliver()

    def deliver(self):
        return [str(failure) for failure in self.job.outbox.deliver()]


@pytest.fixture
def desk(morning, tmp_path, influxd, bucket):
    desk = Desk(morning, tmp_path, influxd.url, bucket)
    yield desk
    desk.stop()


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server


@pytest.fixture
def grafana():
    with Grafana() as server:
        yield server


@pytest.fixture
def relay(influxd):
    with Relay(influxd.url) as server:
        yield server


@pytest.fixture
def alertmanager(tmp_path):
    with Receiver() as phone:
        server = Alertmanager(tmp_path / "alertmanager", phone).start()
        yield server
        server.stop()


def story_end(morning):
    """The story is the morning until its first outage has been restored, and that is final."""
    return morning.telemetry.labels[1].tick + 18


def story(morning):
    return [event for event in morning.events if event.time < morning.times[story_end(morning)]]


@pytest.fixture
def outage(morning):
    """The tick of the first outage."""
    return next(label.tick for label in morning.telemetry.labels if label.kind == "outage")


@pytest.fixture
def uploaded(morning, influxd, bucket, receiver):
    """The story is in InfluxDB, and however late an event is found, a webhook hears of it."""
    morning.upload(influxd.url, bucket, slice(story_end(morning)))
    return {"webhooks": [{"url": receiver.url}], "stale_after": "1d"}


def recorded(influxd, bucket):
    return sorted(row["id"] for row in influxd.rows("SELECT * FROM changedar_events", bucket))


def paged(receiver):
    return sorted(body["id"] for body in receiver.bodies if body["status"] == "firing")


def assert_whole_story(morning, influxd, bucket, receiver):
    outage, restoration = story(morning)
    assert recorded(influxd, bucket) == sorted([outage.id, restoration.id])
    assert paged(receiver) == [outage.id]
    assert receiver.bodies[-1]["reason"] == "restored"


def set_aside(desk):
    return [json.loads(line) for line in (desk.folder / "state/set-aside.jsonl").open()]
