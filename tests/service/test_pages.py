"""While something is out unplanned, one page covers it, whatever happens to the process."""

import json
import logging
from datetime import timedelta

import pytest

from changedar_plugin.errors import ChangedarError, InputError
from changedar_plugin.outputs.line_protocol import point
from changedar_plugin.times import epoch_nanoseconds, format_time
from valley import MINUTE, TAGS, line_to, switchings, with_model

pytest_plugins = ["destinations", "valley"]
HOF, MILL, RING = "Berg–Hof", "Dorf–Mill", "Au–Berg"


def both_ends(line):
    return [(line, "firing"), (line, "restored")]


def test_what_is_still_out_is_paged_however_late_and_what_is_over_is_not(valley):
    for out in ({HOF, RING}, {HOF}):
        valley.out = out
        valley.wait(120)
    valley.restart().watch()
    assert valley.heard == [(HOF, "firing")]
    paging = [row["suspect_name"] for row in valley.rows("alerts") if row["pages"]]
    assert list(map(line_to, paging)) == [HOF]  # for Grafana's rule
    valley.mend(HOF)
    assert valley.heard == both_ends(HOF)


def test_a_new_destination_hears_of_what_is_out_and_the_others_not_again(valley, receiver):
    valley.trip(HOF)
    hooks = [{"url": receiver.url}, {"url": f"{receiver.url}/new"}]
    valley.restart(outputs={"webhooks": hooks}).watch(2, every=1)
    told = zip(receiver.requests, receiver.bodies, strict=True)
    assert [request.path for request, body in told if body["status"] == "firing"] == ["/", "/new"]


@pytest.mark.parametrize("minutes", [3, 30, 600])
def test_a_reset_leaves_the_page_of_a_dark_bus_open_until_it_is_back(valley, minutes):
    valley.out.add(HOF)
    valley.watch(minutes, every=30)
    valley.restart(reset=True)
    assert [bus.name for bus in valley.status().dark] == ["Hof"]
    valley.watch(20)
    assert valley.heard == [(HOF, "firing")]
    valley.mend(HOF)
    assert valley.heard == both_ends(HOF)
    assert [event.kind for event in valley.job.store.events()] == ["outage", "restoration"]


def test_a_page_outlasts_the_seventh_day_and_is_still_found_after_a_month(valley):
    valley.trip(HOF)
    for _ in range(5):
        valley.wait(8 * 24 * 60, recorded=False).watch(10)
    assert valley.heard == [(HOF, "firing")]
    valley.damage()
    valley.restart(reset=True).watch(10)
    valley.mend(HOF)
    assert valley.heard == both_ends(HOF)


def test_after_a_damaged_state_pages_are_taken_up_with_their_labels_and_ended(valley, alertmanager):
    valley.restart(outputs={"alertmanager": {"urls": [alertmanager.url]}, "storm_size": 2})
    valley.trip(RING, 20)
    valley.out |= {HOF, MILL}
    valley.watch(10)
    valley.wait(500).watch()
    labels = sorted((alert["labels"] for alert in alertmanager.active()), key=str)
    assert sorted(label["kind"] for label in labels) == ["outage", "storm"]
    valley.damage()
    alertmanager.stop()
    alertmanager.start()
    valley.restart(reset=True).watch()
    assert sorted((alert["labels"] for alert in alertmanager.active()), key=str) == labels
    for line in (HOF, MILL, RING):
        assert alertmanager.active()
        valley.mend(line, 20)
    assert alertmanager.active() == []
    assert [row["kind"] for row in valley.rows("events")].count("outage") == 3


@with_model
def test_a_page_is_taken_up_from_the_points_of_the_first_release(valley, influxd, bucket):
    began, valley.out = valley.time, {HOF}
    tags = {"grid": "valley", "kind": "outage", "severity": "critical", "status": "firing"}
    fields = {"id": "0123456789abcdef", "score": 9.0, "summary": "Line outage. Hof is dark."}
    fields |= {"elements": "line:4", "suspect": "line:4", "suspect_name": HOF, "probability": 0.9}
    fields |= dict.fromkeys(["event_time", "reported_at"], format_time(began))
    fields |= {"live": True, "pages": True, "reason": ""}
    influxd.write([point("changedar_alerts", tags, fields, epoch_nanoseconds(began))], bucket)
    valley.wait(600).damage()
    valley.restart(reset=True).watch()
    (out,) = valley.status().out
    assert (out.event, out.since, list(valley.pages)) == (fields["id"], began, [fields["id"]])
    valley.mend(HOF)
    assert valley.heard == both_ends(HOF)


def test_credentials_that_may_not_read_what_was_told_stop_nothing(valley, relay, bucket, caplog):
    def refuse(request, pass_on):
        return (403, {}, b"{}") if b"FROM+changedar_" in request.body else pass_on(request)

    relay.trouble = refuse
    valley.restart(influxdb={"url": relay.url, "bucket": bucket}).trip(HOF, 20)
    assert valley.heard == [(HOF, "firing")]
    assert caplog.text.count("a standby have told cannot be read") == 1


@pytest.mark.parametrize(("before", "after"), [("1m", "2m"), ("2m", "1m")])
def test_a_new_interval_learns_from_the_history_and_misses_nothing(valley, before, after):
    valley.restart(interval=before).watch(20)
    valley.trip(RING, 4)  # read, and not yet judged
    assert not valley.restart(interval=after).watch().warming_up
    valley.watch(20)
    valley.gains[TAGS.index("U.Au")] = 1.2  # only a detector that knows the noise sees this
    valley.watch(20)
    found = [(event.kind, event.time) for event in valley.job.store.events()]
    assert found[0] == ("outage", valley.time - 44 * MINUTE)
    assert [time for _, time in found[1:]] == [valley.time - 20 * MINUTE]


@with_model
def test_an_open_outage_is_followed_into_an_export_with_other_indices(valley, caplog):
    valley.trip(HOF, 20)
    valley.export(shift=1)
    with pytest.raises(InputError, match=r'sensors.csv no longer fits.*"U.Quelle".*is now bus:1'):
        valley.restart()
    valley.map(shift=1)
    for _ in ("before the restart", "and after it"):
        status = valley.status()
        assert [(o.element, o.name) for o in (*status.out, *status.dark)] == [
            ("line:5", HOF),
            ("bus:5", "Hof"),
        ]
        valley.restart().watch(1)
    assert caplog.text.count("12 elements followed by name") == 1
    assert valley.job.store.events()[0].suspects[0].element == "line:5"
    valley.export(shift=2)
    valley.map(shift=2)
    valley.wait(500).damage()
    valley.restart(reset=True).watch()
    assert [(out.element, out.name) for out in valley.status().out] == [("line:0", HOF)]
    valley.mend(HOF)
    assert valley.heard == both_ends(HOF)


def test_what_cannot_be_followed_is_said_and_points_at_no_other_line(valley, caplog):
    valley.trip(HOF, 20)
    valley.export(without=HOF)  # its index is now that of the next line
    rows = valley.folder / "sensors.csv"
    valley.map(without=["U.Hof", f"I.{HOF}"])
    rows.write_text(rows.read_text().replace("edge,5", "edge,4"))
    valley.restart().watch(20)
    assert f"nothing with the name or the ends of Hof and edge 4 ({HOF})" in caplog.text
    (out,) = valley.status().out
    assert (out.element, out.label) == ("former node:Hof", "Hof (no longer in the topology)")
    valley.close(out.event, is_false=True)
    valley.watch(1)
    assert (valley.status().out, valley.pages) == ([], {})


def test_a_backfill_follows_a_new_export_unless_a_run_still_has_the_old(valley, changedar):
    valley.trip(RING, 20)
    valley.export(shift=1)
    valley.map(shift=1)
    span = "--start", format_time(valley.start), "--end", format_time(valley.time)
    assert "Restart that run first" in changedar("backfill", "--config", valley.config, *span).err
    valley.stop()
    assert changedar("backfill", "--config", valley.config, *span).status == 0
    events = valley.restart().job.store.events()
    assert [e.suspects[0].element for e in events if e.kind == "outage"] == ["edge:2"]


def test_a_row_that_names_its_new_element_is_taken_at_its_word(valley):
    valley.export(shift=1)
    valley.map(shift=1, without=[f"I.{MILL}", f"I.{HOF}"])
    rows = valley.folder / "sensors.csv"
    text = rows.read_text().replace("quantity", "quantity,name") + f"\nI.{MILL},edge,5,i_from_ka,"
    rows.write_text(text)
    with pytest.raises(InputError, match=f'confirm it with "{HOF}" in a column "name"'):
        valley.restart()
    rows.write_text(text + HOF)
    valley.restart()


@pytest.mark.parametrize("keeps_state", [True, False])
def test_backfills_with_other_windows_and_intervals_list_each_outage_once(
    valley, changedar, grafana, keeps_state
):
    valley.restart(outputs={"grafana": grafana.settings}).watch(1)
    for line in (RING, HOF, RING):
        valley.trip(line, 31)
        valley.mend(line, 31)
    ids = [event["id"] for event in switchings(valley.rows("events"))]
    assert len(ids) == 6
    valley.configure(state="state" if keeps_state else "another")
    span = "--start", format_time(valley.start), "--end", format_time(valley.time)
    for other in ("interval=2m", "detection.window=9"):
        result = changedar("backfill", "--config", valley.config, *span, "--set", other)
        events = switchings(map(json.loads, result.out.splitlines()))
        assert [event["id"] for event in events] == ids
        assert [event["resolves"] for event in events[1::2]] == [[key] for key in ids[::2]]
    listed = changedar("events", "--config", valley.config, "--json").out.splitlines()
    assert [row["id"] for row in switchings(valley.rows("events"))] == ids
    assert [event["id"] for event in switchings(map(json.loads, listed))] == ids
    assert sum("outage" in row["tags"] for row in grafana.rows.values()) == 3
    assert [row["status"] for row in valley.rows("alerts")].count("firing") == 3


def permit(valley, minutes, start=0):
    start, end = (valley.time + n * MINUTE for n in (start, minutes))
    return {"start": start, "end": end, "elements": ["edge:4"], "note": "permit 47"}


def test_work_that_overruns_its_window_is_a_warning_until_it_is_back(valley):
    valley.restart(maintenance=[permit(valley, 30), permit(valley, 60, start=30)])
    valley.trip(HOF, 60)
    assert (valley.heard, valley.status().out[0].remark) == ([], "planned: permit 47")
    valley.watch(6)
    (page,) = valley.pages.values()
    assert page["severity"] == valley.status().pages[0].severity == "warning"
    assert page["summary"].startswith("Not back after its window (permit 47)")
    valley.restart(reset=True).watch(5)
    valley.mend(HOF)
    assert valley.heard == both_ends(HOF)


def test_work_that_ends_in_the_last_minute_of_its_window_pages_nobody(valley):
    valley.restart(maintenance=[permit(valley, 30)]).trip(HOF, 29)
    valley.out.clear()
    valley.watch(12, every=1)
    assert valley.heard == []


def test_detect_marks_planned_events(changedar, morning, tmp_path):
    outage = morning.events[0]
    window = {"start": outage.time, "end": outage.time + timedelta(minutes=1), "note": "permit 47"}
    window["elements"] = [outage.suspects[0].element]
    config = morning.configure(tmp_path, "${UNSET}", "scada", maintenance=[window])
    result = changedar("detect", "--config", config, "--readings", morning.scenario.readings)
    events = [json.loads(line) for line in result.out.splitlines()]
    assert [event["planned"] for event in events] == ["permit 47"] + [""] * 5
    assert events[0]["severity"] == "info"


def test_a_faulty_sensor_that_leaves_the_map_has_not_recovered(valley):
    valley.gains[TAGS.index("U.Au")] = float("nan")
    valley.watch(40)
    assert [(f.tags, f.fault) for f in valley.status().sensor_faults] == [(["U.Au"], "silent")]
    valley.map(without=["U.Au"])
    valley.restart().watch(10)
    assert [reason for _, reason in valley.heard] == ["firing", "removed"]


def test_the_log_says_once_that_the_readings_stopped_and_once_that_they_are_back(valley, caplog):
    caplog.set_level(logging.INFO, "changedar_plugin")
    stopped = format_time(valley.time)
    for recorded in (False, False, False, True, True):
        valley.wait(10, recorded).restart().watch()
        assert valley.status().is_current == recorded
    first, second = (line for line in caplog.messages if line.startswith("The readings"))
    assert first.startswith(f"The readings stopped at {stopped}") and "are back" in second


def test_a_close_that_cannot_be_delivered_says_so_and_is_kept(valley, receiver):
    valley.trip(HOF)
    (page,), usual = valley.pages, receiver.trouble
    receiver.trouble = lambda request: (503, {}, b"")
    with pytest.raises(ChangedarError, match=r"It is closed.*answered 503"):
        valley.close(page)
    receiver.trouble = usual
    receiver.requests.clear()
    valley.watch(1)
    assert valley.heard == [(HOF, "closed")]
