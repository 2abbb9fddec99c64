"""Each destination, from a committed event to what arrives."""

import email
import email.policy
import hashlib
import hmac
import html
import json
import ssl
import sys
from dataclasses import replace
from datetime import timedelta

import pytest
import trustme
from aiosmtpd.controller import Controller

from changedar_plugin.errors import InputError
from changedar_plugin.events.event import Suspect
from changedar_plugin.outputs import alertmanager as alertmanager_output
from changedar_plugin.times import epoch_nanoseconds, parse_time, utc_now
from destinations import MINUTE, OK, Alertmanager, Receiver, Relay
from servers import free_port, wait_until

pytest_plugins = ["destinations"]


@pytest.fixture
def mailbox():
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    box, port = Mailbox(), free_port()
    box.url = f"mailto://127.0.0.1:{port}?from=changedar@example.org&to=room@example.org"
    server = Controller(box, hostname="127.0.0.1", port=port)
    server.start()
    yield box
    server.stop()


def test_alertmanager_pages_once_through_a_revision_and_its_own_restart(desk, alertmanager):
    outputs = {"alertmanager": {"urls": [alertmanager.url], "labels": {"team": "grid"}}}
    event = desk.event(3, severity="warning")
    assert desk.start(outputs=outputs).tell("firing", event) == []
    (page,) = alertmanager.notified(1)
    assert page["labels"] == {
        "alertname": "GridEvent",
        "grid": "north",
        "event": event.id,
        "kind": "outage",
        "severity": "warning",
        "team": "grid",
    }
    assert parse_time(page["startsAt"]) == event.time
    desk.tell("revised", replace(event, kind="change", severity="critical", summary="Worse."))
    alertmanager.stop()
    assert alertmanager.start().active() == []
    desk.start(outputs=outputs).job.run_pass()
    (alert,) = alertmanager.active()
    assert (alert["labels"], alert["annotations"]["description"]) == (page["labels"], "Worse.")
    assert parse_time(alert["endsAt"]) > utc_now() + timedelta(hours=23)
    desk.now += timedelta(seconds=1)
    desk.tell("resolved", event, reason="restored")
    assert [alert["status"] for alert in alertmanager.notified(2)] == ["firing", "resolved"]
    desk.job.run_pass()
    assert alertmanager.active() == []


def test_every_instance_is_told_even_of_an_outage_that_ended_while_it_was_down(
    desk, alertmanager, receiver, tmp_path, monkeypatch
):
    monkeypatch.setattr(alertmanager_output, "SHORTEST_FIRING", timedelta(seconds=0.1))
    late = Alertmanager(tmp_path / "late", receiver)
    desk.start(outputs={"alertmanager": {"urls": [late.url, alertmanager.url]}})
    event = desk.event()
    (failure,) = desk.tell("firing", event)
    assert late.url in failure and "refused" in failure
    alertmanager.notified(1)
    desk.now += timedelta(seconds=1)
    desk.tell("resolved", event, reason="restored")
    alertmanager.notified(2)
    late.start()
    try:
        desk.job.outbox.couriers[1].wake(at_once=True)
        # It stays firing for as long as the clock stands still.
        assert [alert["status"] for alert in late.notified(1)] == ["firing"]
        assert len(late.active()) == 1
        desk.now += timedelta(seconds=1)
        assert desk.deliver() == []
        assert [alert["status"] for alert in late.notified(2)] == ["firing", "resolved"]
    finally:
        late.stop()


def test_a_storm_is_one_alert(desk, alertmanager):
    desk.start(outputs={"alertmanager": {"urls": [alertmanager.url]}})
    desk.tell("firing", *map(desk.event, range(6)))
    desk.tell("firing", desk.event(6))
    (alert,) = alertmanager.active()
    assert (alert["labels"]["kind"], alert["annotations"]["events"]) == ("storm", "7")


def test_a_webhook_is_signed_and_a_repeat_has_the_same_key(desk, receiver):
    hook = {"url": f"{receiver.url}/in?code=1", "secret": "sésame", "token": "t0ken"}
    replies = [None]  # taken, but the reply is lost
    receiver.trouble = lambda request: replies.pop() if replies else OK
    event = desk.event()
    desk.start(outputs={"webhooks": [hook]}).tell("firing", event)
    assert desk.tell("resolved", event, reason="restored") == []
    first, repeat, last = receiver.requests
    keys = [request.headers["Idempotency-Key"] for request in receiver.requests]
    assert first.body == repeat.body and keys[0] == keys[1] != keys[2]
    assert (last.path, last.query) == ("/in", {"code": ["1"]})
    assert last.headers["Authorization"] == "Bearer t0ken"
    signed = last.headers["X-Changedar-Timestamp"].encode() + b"." + last.body
    digest = hmac.new("sésame".encode(), signed, hashlib.sha256).hexdigest()
    assert last.headers["X-Changedar-Signature"] == f"sha256={digest}"
    assert receiver.bodies[0]["events"] == [json.loads(json.dumps(event.to_json()))]


def test_two_grids_with_the_same_event_id_stay_apart(desk, receiver, grafana):
    outputs = {"webhooks": [{"url": receiver.url}], "grafana": grafana.settings}
    for name in ("north", "south"):
        desk.start(name=name, state=name, outputs=outputs).tell("firing", desk.event(grid=name))
    assert len({body["key"] for body in receiver.bodies}) == len(grafana.rows) == 2


def test_e_mail_tells_of_a_start_and_an_end_but_not_of_a_revision_or_an_expiry(desk, mailbox):
    outage, change = desk.event(1), desk.event(2, severity="warning", title="Change")
    desk.start(outputs={"apprise": [{"url": mailbox.url}]})
    assert desk.tell("firing", outage, change) == []
    desk.tell("revised", outage)
    desk.tell("resolved", change, reason="expired")
    desk.tell("resolved", outage, reason="restored")
    assert [mail["Subject"] for mail in mailbox] == [
        "[north] Critical: Line outage 1",
        "[north] Warning: Change",
        "[north] Resolved: Line outage 1",
    ]
    assert outage.summary in mailbox[0].get_body(("plain",)).get_content()


def test_pagerduty_gets_one_incident_for_a_page_and_closes_it(desk, receiver, monkeypatch):
    from apprise.plugins import pagerduty

    monkeypatch.setitem(pagerduty.PAGERDUTY_API_LOOKUP, "us", receiver.url)
    desk.start(outputs={"apprise": [{"url": "pagerduty://integration@key"}]})
    assert desk.tell("firing", desk.event(1), desk.event(2)) == []
    desk.tell("resolved", desk.event(2), reason="expired")
    one, two, end = [(body["event_action"], body["dedup_key"]) for body in receiver.bodies]
    assert (one[0], two[0], end) == ("trigger", "trigger", ("resolve", two[1]))
    assert one[1] != two[1]


def test_apprise_that_is_missing_or_misaddressed_is_explained(desk, monkeypatch, changedar):
    path = desk.configure(outputs={"apprise": [{"url": "slak://hunter2/x"}]})
    result = changedar("run", "--once", "--config", path)
    assert result.status == 2 and "address of Apprise slak is not one" in result.err
    assert "hunter2" not in result.err
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match=r"changedar-plugin\[apprise\]"):
        desk.start(outputs={"apprise": [{"url": "json://127.0.0.1"}]})


def test_no_secret_reaches_a_message_or_the_state(desk, receiver, caplog):
    receiver.trouble = lambda r: (500, {}, f"{r.path} {r.headers.get('Authorization')}".encode())
    address = receiver.url.removeprefix("http://")
    hook = {"url": f"{receiver.url}/hunter2?key=hunter3", "token": "hunter4", "secret": "hunter5"}
    services = [{"url": f"json://ann:hunter6@{address}/hunter7"}]
    services += [{"url": f"mailto://ann:hunter8@127.0.0.1:{free_port()}?from=a@example.org"}]
    desk.start(outputs={"webhooks": [hook], "apprise": services})
    with caplog.at_level("INFO"):
        failures = desk.tell("firing", desk.event())
    assert len(failures) == 3 and "Connection error" in failures[2]
    stored = desk.job.store.rows("SELECT * FROM outbox") + desk.job.store.rows(
        "SELECT * FROM state"
    )
    logged = [record.getMessage() for record in caplog.records if record.name != "apprise"]
    assert "hunter" not in f"{failures} {logged} {stored}"


def test_grafana_has_one_annotation_for_an_event_though_a_reply_is_lost(desk, grafana):
    grafana.replies_to_lose, event = 1, desk.event(3)
    desk.start(outputs={"grafana": grafana.settings | {"dashboard_uid": "abc"}})
    desk.tell("firing", event)
    grafana.rows[99] = grafana.rows[1] | {"id": 99}  # a slow POST that its retry overtook
    assert desk.tell("final", replace(event, summary="Final.")) == []
    (row,) = grafana.rows.values()
    assert grafana.count == 1
    assert (row["text"], row["dashboardUID"]) == ("Final.", "abc")
    assert row["time"] == epoch_nanoseconds(event.time) // 10**6 and len(str(row["time"])) == 13
    assert {"changedar", "outage", "critical", "line:3", "grid:north"} < set(row["tags"])


def test_grafana_loses_what_is_withdrawn_and_never_gets_what_is_too_slight(desk, grafana):
    desk.start(outputs={"grafana": grafana.settings | {"min_severity": "warning"}})
    desk.tell("firing", desk.event(1), desk.event(2))
    desk.tell("resolved", desk.event(1), reason="withdrawn")
    desk.tell("resolved", desk.event(2), reason="restored")
    desk.tell("final", desk.event(3, severity="info"))
    assert [row["text"] for row in grafana.rows.values()] == [desk.event(2).summary]


def test_awkward_names_arrive_everywhere_as_text(
    desk, alertmanager, receiver, grafana, mailbox, influxd, bucket
):
    names = ["Feeder 1\\", 'a,b="c" d', "two\nBcc: lines", "<script>Süd</script>"]
    grid = "no:rth: 1,2\\"
    outputs = {
        "alertmanager": {"urls": [alertmanager.url]},
        "webhooks": [{"url": receiver.url}],
        "apprise": [{"url": mailbox.url}],
        "grafana": grafana.settings,
    }
    events = [
        desk.event(n, grid=grid, title=name, summary=name, suspects=(Suspect("line:1", name, 1),))
        for n, name in enumerate(names)
    ]
    desk.start(name=grid, outputs=outputs)
    assert desk.tell("firing", *events) == desk.tell("final", *events) == []
    one_line = [name.replace("\n", " ") for name in names]
    assert {a["annotations"]["suspect_name"] for a in alertmanager.notified(4)} == set(names)
    assert {alert["labels"]["grid"] for alert in alertmanager.notified()} == {grid}
    assert [body["summary"] for body in receiver.bodies] == names
    assert [row["text"] for row in grafana.rows.values()] == [html.escape(n, False) for n in names]
    assert [mail["Subject"] for mail in mailbox] == [f"[{grid}] Critical: {n}" for n in one_line]
    assert mailbox[3].get_content_type() == "text/plain" and names[3] in mailbox[3].get_content()
    assert not any(mail["Bcc"] for mail in mailbox)
    for measurement in ("changedar_events", "changedar_alerts"):
        rows = influxd.rows(f"SELECT * FROM {measurement}", bucket)
        assert {row["summary"] for row in rows} == set(one_line)
    assert {row["place"].strip() for row in rows} == set(one_line)
    assert desk.job.outbox.couriers[0].rejected == 0


def secured(server, authority):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    server.server.socket = context.wrap_socket(server.server.socket, server_side=True)
    server.url = server.url.replace("http", "https")
    return server


def test_tls_is_verified_and_a_private_ca_can_be_named(desk, influxd, bucket, tmp_path, changedar):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with secured(Receiver(), authority) as hook, secured(Relay(influxd.url), authority) as relay:

        def settings(**trust):
            return {
                "influxdb": {"url": relay.url, "bucket": bucket} | trust,
                "outputs": {"webhooks": [{"url": hook.url} | trust]},
            }

        def checked(**trust):
            result = changedar("check", "--json", "--config", desk.configure(**settings(**trust)))
            return json.loads(result.out)["destinations"]["Webhook at 127.0.0.1"]

        influx, webhook = desk.start(**settings()).tell("firing", desk.event())
        assert "influxdb.ca_file" in influx and "outputs.webhooks.ca_file" in webhook
        assert checked() == "failed"
        assert hook.requests == relay.requests == []
        assert checked(ca_file="ca.pem").startswith("connects")
        assert desk.start(**settings(ca_file="ca.pem")).deliver() == []
        wait_until(lambda: influxd.rows("SELECT * FROM changedar_alerts", bucket), "the alert")
        assert len(hook.requests) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alertmanager": {"urls": []}}, "outputs.alertmanager.urls"),
        ({"alertmanager": {"urls": ["h:9093"]}}, "must be an address"),
        ({"alertmanager": {"urls": ["http://h"], "labels": {"a-b": "c"}}}, "not a label name"),
        ({"alertmanager": {"urls": ["http://h"], "labels": {"grid": "c"}}}, "set by changedar"),
        ({"webhooks": [{"url": "htp://h/hunter2"}]}, "must be an address"),
        ({"webhooks": [{"url": "http://h", "min_severity": "info"}]}, "'warning' or 'critical'"),
        ({"apprise": [{"url": "hunter2"}]}, "must be an Apprise address"),
        ({"grafana": {"url": "http://h", "ca_file": "none.pem"}}, "none.pem cannot be read"),
        ({"grafana": {"url": "http://h", "ca_file": "changedar.yaml"}}, "holds no certificate"),
    ],
)
def test_a_mistake_in_outputs_is_named_with_its_line(desk, settings, message):
    with pytest.raises(InputError, match=r"changedar\.yaml line \d+") as error:
        desk.start(outputs=settings)
    assert message in str(error.value)
    assert "hunter2" not in str(error.value)


def test_a_redirect_is_not_followed_and_the_page_waits(desk, receiver):
    receiver.trouble = lambda request: (302, {"Location": f"{receiver.url}/login"}, b"")
    desk.start(outputs={"webhooks": [{"url": receiver.url}]})
    (failure,) = desk.tell("firing", desk.event(age=MINUTE))
    assert "answered 302" in failure
    assert ({r.path for r in receiver.requests}, desk.job.outbox.depth) == ({"/"}, 1)
