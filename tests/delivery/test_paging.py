"""Who is paged about what, as timelines of events and what a webhook then hears."""

from dataclasses import replace

import pytest

from changedar_plugin.errors import InputError
from changedar_plugin.events.event import Suspect
from changedar_plugin.simulation.simulator import Plan, simulate
from changedar_plugin.times import format_time
from destinations import MINUTE, story, story_end

pytest_plugins = ["destinations"]


def heard(receiver, path="/"):
    pairs = zip(receiver.requests, receiver.bodies, strict=True)
    return [(b["status"], b["kind"], b["event_count"]) for r, b in pairs if r.path == path]


@pytest.fixture
def hooked(receiver):
    return {"webhooks": [{"url": receiver.url}]}


def test_each_destination_has_its_own_least_severity(desk, receiver):
    hooks = [{"url": receiver.url}, {"url": f"{receiver.url}/night", "min_severity": "critical"}]
    desk.start(outputs={"webhooks": hooks})
    slight, growing = desk.event(1, severity="warning"), desk.event(2, severity="warning")
    desk.tell("firing", slight, growing)
    assert (len(heard(receiver)), heard(receiver, "/night")) == (2, [])
    desk.now += 50 * MINUTE  # with long ticks, a punctual revision comes this late
    desk.tell("revised", replace(growing, severity="critical"))
    desk.tell("resolved", slight, growing, reason="restored")
    assert [status for status, *_ in heard(receiver)[2:]] == ["revised", "resolved", "resolved"]
    assert heard(receiver, "/night") == [("firing", "outage", 1), ("resolved", "outage", 1)]


def test_an_event_that_is_old_when_found_is_recorded_and_not_paged_for_that(
    desk, receiver, hooked, influxd, bucket, caplog
):
    desk.start(outputs=hooked)
    old, recent = desk.event(1, age=17 * MINUTE), desk.event(2, age=16 * MINUTE)
    desk.tell("firing", old, recent)
    desk.start(outputs=hooked).tell("revised", old)
    desk.now += 600 * MINUTE
    desk.tell("resolved", old, recent, reason="restored")
    told = [(body["status"], body["id"]) for body in receiver.bodies]
    assert told == [("firing", recent.id), ("resolved", recent.id)]
    rows = influxd.rows("SELECT * FROM changedar_alerts WHERE status = 'firing'", bucket)
    assert {row["id"]: row["pages"] for row in rows} == {old.id: False, recent.id: True}
    assert "Not paged unless it is still going on, as it is more than 15m old" in caplog.text


def test_a_sensor_that_recovers_resolves_its_own_page(
    desk, morning, example, receiver, hooked, influxd, bucket
):
    plan = Plan(ticks=220, outages=0)
    quiet = replace(morning, telemetry=simulate(example, morning.telemetry.sensors, plan))
    quiet.telemetry.values[130:170, 0] = 0
    quiet.upload(influxd.url, bucket)
    desk.start(outputs=hooked | {"stale_after": "1d"}).run_to(plan.ticks)
    assert heard(receiver) == [("firing", "sensor_fault", 1), ("resolved", "sensor_fault", 1)]
    assert receiver.bodies[1]["reason"] == "recovered"


def test_events_that_come_together_are_one_notification(desk, receiver, hooked):
    events = [desk.event(number) for number in range(14)]
    desk.start(outputs=hooked).tell("firing", *events)
    assert heard(receiver) == [("firing", "storm", 14)]
    assert "Most likely line 9" in receiver.bodies[0]["summary"]
    assert "and 4 more" in receiver.bodies[0]["summary"]
    desk.now += MINUTE
    desk.start(outputs=hooked).tell("resolved", *events[1:], reason="restored")
    desk.now += MINUTE
    desk.tell("resolved", events[0], reason="restored")
    assert heard(receiver)[1:] == [("revised", "storm", 14), ("resolved", "storm", 14)]


def test_a_storm_builds_up_swallows_no_graver_event_and_passes(desk, receiver, hooked):
    desk.start(outputs=hooked)
    for number in range(7):
        desk.now += MINUTE / 2
        desk.tell("firing", desk.event(number, kind="sensor_fault", severity="warning"))
    desk.tell("firing", desk.event(7))
    desk.now += 5 * MINUTE
    desk.tell("firing", desk.event(8, kind="sensor_fault", severity="warning"))
    assert heard(receiver) == [
        *[("firing", "sensor_fault", 1)] * 4,
        ("firing", "storm", 1),
        ("revised", "storm", 2),
        ("revised", "storm", 3),
        ("firing", "outage", 1),
        ("firing", "sensor_fault", 1),
    ]


def window(desk, *elements):
    start, end = desk.now - 60 * MINUTE, desk.now + 60 * MINUTE
    return {"start": start, "end": end, "elements": list(elements), "note": "permit 47"}


def test_planned_work_is_annotated_as_such_and_not_paged(
    desk, receiver, hooked, grafana, influxd, bucket
):
    settings = {"outputs": hooked | {"grafana": grafana.settings}}
    settings["maintenance"] = [window(desk, "line:3")]
    desk.start(**settings)
    for status in ("firing", "revised", "final", "resolved"):
        assert desk.start(**settings).tell(status, desk.event(3)) == []
    assert receiver.requests == influxd.rows("SELECT * FROM changedar_alerts", bucket) == []
    (row,) = influxd.rows("SELECT * FROM changedar_events", bucket)
    assert (row["planned"], row["severity"]) == ("permit 47", "info")
    assert row["text"].startswith("Planned (permit 47): Line outage 3")
    (annotation,) = grafana.rows.values()
    assert "planned" in annotation["tags"]
    assert desk.job.store.events()[0].planned == "permit 47"


def suspects(**chances):
    return tuple(Suspect(key.replace("_", ":"), key, chance) for key, chance in chances.items())


# Line 3 joins buses 1 and 2; line 4 joins 2 and 3.
@pytest.mark.parametrize(
    ("listed", "event", "paged"),
    [
        ("line:3", {"suspects": suspects(line_4=0.95, line_3=0.05)}, True),
        ("line:3", {"suspects": suspects(line_4=0.5, line_3=0.5)}, False),
        ("bus:2", {"suspects": suspects(line_4=1)}, False),
        ("bus:1", {"suspects": suspects(line_4=1), "elements": ("bus:1", "line:4")}, True),
        ("line:3", {"suspects": (), "kind": "change", "elements": ("bus:2",)}, False),
        ("line:3", {"suspects": (), "kind": "change", "elements": ("bus:9",)}, True),
        ("line:3", {"suspects": (), "kind": "system_wide"}, True),
        ("all", {"suspects": (), "kind": "system_wide"}, False),
    ],
)
def test_a_window_covers_its_own_elements_only(desk, receiver, hooked, listed, event, paged):
    desk.start(outputs=hooked, maintenance=[window(desk, listed)])
    desk.tell("firing", desk.event(3, **event))
    assert len(receiver.requests) == paged


def test_a_window_covers_its_own_time_only(desk, receiver, hooked):
    planned = window(desk, "all")
    desk.start(outputs=hooked, maintenance=[planned])
    times = [planned["start"] - MINUTE, planned["start"], planned["end"] - MINUTE, planned["end"]]
    desk.tell("firing", *(desk.event(number, time=time) for number, time in enumerate(times)))
    paged = [body["started_at"] for body in receiver.bodies]
    assert paged == [format_time(times[0]), format_time(times[3])]


def test_what_seemed_planned_is_paged_once_it_is_traced_to_another_line(desk, receiver, hooked):
    desk.start(outputs=hooked, maintenance=[window(desk, "line:3")])
    desk.tell("firing", desk.event(3))
    desk.tell("revised", desk.event(3, suspects=suspects(line_9=1)))
    assert heard(receiver) == [("firing", "outage", 1)]


@pytest.mark.parametrize("typed", ["Line 3", "line: 3", "Oberfeld–Rain"])
def test_a_mistyped_element_is_refused_unless_its_window_is_over(desk, typed):
    planned = window(desk, typed)
    with pytest.raises(InputError, match=f'"permit 47" lists "{typed}".*mean "line:3"'):
        desk.start(maintenance=[planned])
    desk.now = planned["end"]
    desk.start(maintenance=[planned])


def test_a_backfill_beside_a_live_run_annotates_once_and_pages_nobody(
    desk, morning, receiver, hooked, grafana, influxd, bucket, changedar
):
    morning.upload(influxd.url, bucket, slice(story_end(morning)))
    outputs = hooked | {"grafana": grafana.settings, "stale_after": "9999d"}
    desk.start(outputs=outputs)
    span = ("--start", format_time(morning.times[0]), "--end", format_time(morning.times[-1]))
    for _ in range(2):
        assert changedar("backfill", "--config", desk.configure(outputs=outputs), *span).status == 0
    assert receiver.requests == []
    assert len(grafana.rows) == len(story(morning)) > 0
    desk.run_to(400)
    assert len(influxd.rows("SELECT * FROM changedar_events", bucket)) == len(story(morning))
    assert len(grafana.rows) == len(story(morning))
    assert ("firing", "outage", 1) in heard(receiver)
