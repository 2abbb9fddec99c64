"""Servers that are down, slow or choosy, and that nothing is lost or repeated by it."""

import threading
from datetime import timedelta

import pytest

from changedar_plugin.delivery import courier
from changedar_plugin.errors import ChangedarError
from changedar_plugin.replies import retry_after
from changedar_plugin.times import format_time
from destinations import (
    MINUTE,
    OK,
    assert_whole_story,
    paged,
    recorded,
    set_aside,
    story,
    story_end,
)
from servers import wait_until

pytest_plugins = ["destinations"]


def cut_short(request, pass_on):
    status, _, body = pass_on(request)
    return (status, {}, body[: len(body) // 2]) if body else None


TROUBLES = {
    "down": lambda request, pass_on: None,
    "429": lambda request, pass_on: (429, {"Retry-After": 30}, b"slow down"),
    "503": lambda request, pass_on: (503, {}, b"busy"),
    "cut short": cut_short,
}


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("path", ["/query", "/write"])
def test_an_hour_of_trouble_with_influxdb_loses_and_repeats_nothing(
    desk, morning, uploaded, outage, relay, receiver, influxd, bucket, trouble, path
):
    desk.url = relay.url
    desk.start(outputs=uploaded).run_to(outage - 20)
    relay.trouble = lambda r, pass_on: (
        TROUBLES[trouble](r, pass_on) if r.path == path else pass_on(r)
    )
    for tick in range(outage, outage + 60, 20):
        with pytest.raises(ChangedarError, match="InfluxDB at"):
            desk.run_to(tick)
    assert bool(paged(receiver)) == (path == "/write")  # detection goes on while it can read
    relay.trouble = None
    desk.run_to(400)
    assert_whole_story(morning, influxd, bucket, receiver)
    assert desk.job.outbox.depth == 0


def test_an_influxdb_that_is_too_slow_is_given_up_on_until_the_next_pass(
    desk, morning, uploaded, relay, receiver, influxd, bucket
):
    released = threading.Event()
    relay.trouble = lambda request, pass_on: released.wait() and None
    desk.start(outputs=uploaded, influxdb={"url": relay.url, "bucket": bucket, "timeout": "50ms"})
    with pytest.raises(ChangedarError, match="timed out"):
        desk.run_to(400)
    released.set()
    desk.start(outputs=uploaded).run_to(400)
    assert_whole_story(morning, influxd, bucket, receiver)


def test_alertmanager_is_reminded_while_influxdb_is_down(desk, relay, receiver):
    desk.url = relay.url
    desk.start(outputs={"alertmanager": {"urls": [receiver.url]}}).tell("firing", desk.event())
    relay.trouble = TROUBLES["down"]
    desk.now += 60 * MINUTE
    with pytest.raises(ChangedarError):
        desk.job.run_pass()
    (first,), (again,) = receiver.bodies
    assert again == first | {"endsAt": format_time(desk.now + timedelta(days=1))}


def test_a_destination_that_hangs_delays_no_other_and_no_pass(
    desk, morning, uploaded, receiver, grafana, influxd, bucket
):
    released = threading.Event()
    receiver.trouble = lambda request: released.wait() and OK
    hooks = [{"url": receiver.url, "timeout": "1h"}]
    desk.start(outputs=uploaded | {"webhooks": hooks, "grafana": grafana.settings})
    try:
        for tick in (story_end(morning) - 20, 400):
            desk.move_to(tick)
            desk.job.detect()
        count = len(story(morning))
        wait_until(
            lambda: len(grafana.rows) == len(recorded(influxd, bucket)) == count, "the others"
        )
        wait_until(lambda: len(receiver.requests) == 1, "the request that hangs")
    finally:
        released.set()
    assert desk.deliver() == []
    assert_whole_story(morning, influxd, bucket, receiver)


def test_pauses_double_up_to_a_minute_with_jitter_and_respect_the_server():
    assert [courier.pause(n, chance=lambda: 1) for n in (1, 2, 3, 7, 10**6)] == [1, 2, 4, 60, 60]
    assert courier.pause(3, chance=lambda: 0) == 2
    assert len({courier.pause(3) for _ in range(5)}) == 5
    assert courier.pause(1, asked=120, chance=lambda: 1) == 121
    assert courier.pause(1, asked=10**9, chance=lambda: 1) == 901
    assert retry_after({"Retry-After": "Thu, 01 Jan 2099 00:00:00 GMT"}) > 10**8
    assert retry_after({"Retry-After": "soon"}) == 0


def test_a_failed_message_is_tried_again_unprompted(desk, receiver, monkeypatch):
    pauses, replies = [], [OK, (503, {}, b""), (429, {"Retry-After": 7}, b"")]
    monkeypatch.setattr(courier, "pause", lambda *arguments: pauses.append(arguments) or 0)
    receiver.trouble = lambda request: replies.pop()
    desk.start(outputs={"webhooks": [{"url": receiver.url}]}).commit("firing", desk.event())
    wait_until(lambda: not desk.job.outbox.depth, "the retries")
    assert (pauses, len(receiver.requests)) == ([(1, 7), (2, 0)], 3)


def test_points_of_a_conflicting_type_are_set_aside_and_block_nothing(
    desk, morning, uploaded, receiver, influxd, bucket, caplog
):
    second = int(morning.times[0].timestamp())
    influxd.write([f'changedar_scores score="text" {second}000000000'], bucket)
    desk.start(outputs=uploaded).run_to(400)
    assert_whole_story(morning, influxd, bucket, receiver)
    entries = set_aside(desk)
    assert len(entries) > story_end(morning) - 10
    assert {entry["message"].partition(",")[0] for entry in entries} == {"changedar_scores"}
    assert "field type conflict" in entries[0]["reason"] and "Set aside in" in caplog.text
    assert desk.job.outbox.depth == 0


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_server_that_drops_a_whole_write_for_one_point_gets_all_the_others(
    desk, relay, influxd, bucket, status
):
    events = [desk.event(number) for number in range(9)]
    bad = f'id="{events[4].id}",score'.encode()
    relay.trouble = lambda r, pass_on: (status, {}, b"no") if bad in r.body else pass_on(r)
    desk.url = relay.url
    assert desk.start().tell("final", *events) == []
    assert recorded(influxd, bucket) == [event.id for event in events if event != events[4]]
    assert len(set_aside(desk)) == 1


def test_a_page_that_is_rejected_does_not_block_the_next(desk, receiver):
    replies = [OK, (400, {}, b"too ugly")]
    receiver.trouble = lambda request: replies.pop()
    desk.start(outputs={"webhooks": [{"url": receiver.url}]})
    assert desk.tell("firing", desk.event(1), desk.event(2)) == []
    (entry,) = set_aside(desk)
    assert "too ugly" in entry["reason"] and desk.event(1).id in entry["message"]
    assert len(receiver.requests) == 2
