"""From `init` to a page on every version of InfluxDB, and what each may not be made to do."""

import json
import uuid
from contextlib import nullcontext

import pytest

from changedar_plugin.config.outputs import Grafana
from changedar_plugin.outputs.grafana import GrafanaDestination
from changedar_plugin.physics.circuit import build_circuit
from changedar_plugin.physics.meters import Meters
from changedar_plugin.physics.powerflow import PowerFlow
from changedar_plugin.replies import ServerError
from changedar_plugin.simulation.plan import Telemetry
from conftest import Morning
from destinations import EDITOR, VIEWER, WRITING, paged, recorded
from influx_versions import TOKEN, Cloud, Influx36, Influx310

pytest_plugins = ["destinations", "influx_versions"]
SPUR, TRIP = "line:22", 70


def influxdb(server, bucket, **more):
    return {"url": server.url, "bucket": bucket, "token": TOKEN} | more


@pytest.fixture(scope="module")
def blackout(morning, example):
    """The calm start of the morning, after which the line to Aumühle trips."""
    assert morning.telemetry.labels[0].tick > TRIP + 20
    sensors, values = morning.telemetry.sensors, morning.telemetry.values[: TRIP + 20].copy()
    circuit = build_circuit(example)
    meters, readings = Meters(example, circuit, sensors), []
    for closed in (circuit.closed, circuit.switched(circuit.closed, [SPUR], False)):
        voltage = PowerFlow(circuit, closed).solve(circuit.injection)
        readings.append(meters.read(voltage, meters.currents(closed) @ voltage))
    values[TRIP:, meters.columns] *= readings[1] / readings[0]
    return Morning(morning.scenario, Telemetry(sensors, values, []), morning.times[: TRIP + 20], [])


def test_init_check_a_live_blackout_and_its_report(
    server, blackout, desk, receiver, influxd, bucket, changedar, tmp_path, monkeypatch
):
    blackout.upload(influxd.url, bucket)
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)
    options = "--topology", blackout.scenario.topology, "--influxdb", server.url, "--bucket", bucket
    drafted = changedar("init", *options, "--out", tmp_path / "draft")
    assert f"{len(blackout.telemetry.sensors)} matched to an element" in drafted.out, drafted.err
    facts = json.loads(
        changedar("check", "--json", "--config", tmp_path / "draft/changedar.yaml").out
    )
    assert facts["problems"] == facts["without_data"] == []

    settings = {
        "influxdb": influxdb(server, bucket),
        "outputs": {"webhooks": [{"url": receiver.url}]},
    }
    desk.start(**settings).run_to(TRIP)
    assert paged(receiver) == []
    for tick in (TRIP + 2, TRIP + 8, TRIP + 20, TRIP + 21):
        desk.run_to(tick)
    page = receiver.bodies[0]
    assert (page["severity"], page["events"][0]["suspects"][0]["element"]) == ("critical", SPUR)
    assert paged(receiver) == recorded(influxd, bucket) == [page["id"]]

    config, out = desk.configure(**settings), tmp_path / "report.html"
    report = changedar("report", "--config", config, "--out", out, "--spreads", 0)
    assert "1 event" in report.out and "missing or partial" not in out.read_text()


@pytest.fixture
def absent():
    return f"absent_{uuid.uuid4().hex}"


@pytest.fixture(params=[Influx36, Influx310])
def third(request, influxd):
    with request.param(influxd) as server:
        yield server


@pytest.fixture
def check(desk, changedar):
    return lambda **settings: json.loads(
        changedar("check", "--json", "--config", desk.configure(**settings)).out
    )


def test_check_creates_no_database_on_3(third, bucket, absent, check):
    facts = check(influxdb=influxdb(third, bucket, output_bucket=absent))
    assert "not there yet" in facts["destinations"]["InfluxDB"]
    assert absent not in third.databases()


@pytest.mark.parametrize(
    ("name", "is_full", "refused", "foreseen"),
    [
        ("grid.events", False, "invalid character in database name", "only letters, digits"),
        ("sixth", True, "would exceed limit of 5 databases", "at its limit of databases"),
    ],
)
def test_a_refused_database_keeps_every_point(
    third, desk, bucket, influxd, check, name, is_full, refused, foreseen
):
    third.is_full, settings = is_full, influxdb(third, bucket, output_bucket=name)
    (problem,) = check(influxdb=settings)["problems"]
    assert foreseen in problem
    (failure,) = desk.start(influxdb=settings).tell("final", desk.event(1), desk.event(2))
    assert refused in failure and "influxdb.output_bucket" in failure
    assert len({request.body for request in third.requests if request.path == "/write"}) == 1
    assert not (desk.folder / "state/set-aside.jsonl").exists()
    assert desk.start(influxdb=influxdb(third, bucket)).deliver() == []
    assert len(recorded(influxd, bucket)) == 2


def test_a_bad_point_that_speaks_of_a_database_is_still_set_aside(desk, relay):
    relay.trouble = lambda r, pass_on: (
        (400, {}, r.body[-200:]) if b"db name" in r.body else pass_on(r)
    )
    desk.url = relay.url
    assert desk.start().tell("final", desk.event(summary="The db name bus. " * 50)) == []
    assert desk.job.outbox.couriers[0].rejected


def test_cloud_is_never_made_to_create_a_bucket(desk, influxd, bucket, absent, check, changedar):
    advice = f"influx v1 dbrp create --bucket-id ID --db {absent} --rp autogen --default"
    with Cloud(influxd) as cloud:
        settings = influxdb(cloud, bucket, output_bucket=absent)
        (problem,) = check(influxdb=settings)["problems"]
        (failure,) = desk.start(influxdb=settings).tell("final", desk.event())
        assert advice in problem and advice in failure
        assert absent not in cloud.databases()
        cloud.create({"db": absent})
        assert desk.deliver() == []
    assert len(recorded(influxd, absent)) == 1


ON_ONE_DASHBOARD = VIEWER | {"dashboards:write": ["dashboards:uid:grid"]}
BY_DASHBOARD_SCOPE = VIEWER | {action: ["dashboards:uid:grid"] for action in WRITING}


@pytest.mark.parametrize(
    ("role", "dashboard", "may_write"),
    [
        (VIEWER, None, False),
        (VIEWER, "grid", False),
        (EDITOR, None, True),
        (ON_ONE_DASHBOARD, "grid", True),
        (ON_ONE_DASHBOARD, "other", False),
        (BY_DASHBOARD_SCOPE, "grid", True),
        (BY_DASHBOARD_SCOPE, None, False),
    ],
)
def test_grafanas_scopes_decide_who_may_annotate(grafana, role, dashboard, may_write):
    grafana.permissions = role
    destination = GrafanaDestination(Grafana(**grafana.settings, dashboard_uid=dashboard))
    with nullcontext() if may_write else pytest.raises(ServerError, match="role Editor"):
        assert "create" in destination.check()
