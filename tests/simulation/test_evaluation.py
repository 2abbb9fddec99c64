from datetime import UTC, datetime, timedelta

import pytest

from changedar_plugin.errors import InputError
from changedar_plugin.events.event import Event, Suspect
from changedar_plugin.simulation.evaluation import KnownEvent, evaluate, read_labels

START, TICK = datetime(2026, 3, 2, tzinfo=UTC), timedelta(minutes=1)


def label(tick, kind, element, visible=True):
    return KnownEvent(START + tick * TICK, kind, element, visible)


def event(tick, kind, suspects, elements=(), resolves=()):
    return Event(
        id=str(tick),
        grid="north",
        time=START + tick * TICK,
        reported_at=START + (tick + 5) * TICK,
        kind=kind,
        severity="warning",
        score=1,
        title="",
        summary="",
        elements=elements,
        suspects=tuple(Suspect(key, key, chance) for key, chance in suspects.items()),
        resolves=resolves,
    )


def figures(events, labels, *names):
    scored = evaluate(events, labels, TICK)
    return tuple(scored[name] for name in names)


def test_naming_takes_the_right_kind_and_being_sure_can_be_wrong():
    labels = [label(10 * number, "outage", f"line:{number}") for number in range(1, 5)]
    events = [
        event(10, "outage", {"line:1": 0.9}),
        event(20, "outage", {"line:9": 0.99, "line:2": 0.6}),
        event(30, "outage", {"line:9": 0.6, "line:3": 0.4}),
        event(40, "restoration", {"line:4": 0.99}),
        event(50, "outage", {"gen:0": 0.95}),
    ]
    assert figures(events, labels, "named", "listed", "sure", "surely_wrong") == (0.5, 0.75, 4, 3)


@pytest.mark.parametrize("events", [[], [event(10, "outage", {"line:9": 0.99}, resolves=("10",))]])
def test_what_is_not_visible_is_neither_demanded_nor_penalised(events):
    labels = [label(10, "outage", "line:1", visible=False)]
    assert figures(events, labels, "changes", "false_alarms", "sure", "info_events") == (0, 0, 0, 0)


def test_an_alarm_for_routine_operation_is_false():
    events, labels = [event(10, "change", {})], [label(10, "routine_tap", "trafo:0")]
    assert figures(events, labels, "changes", "false_alarms") == (0, 1)


def test_a_stale_line_may_be_reported_once():
    labels = [label(0, "map_out_of_service", "line:1")]
    events = [event(tick, "outage", {"line:1": 0.99}) for tick in (90, 200)]
    assert figures(events[:1], labels, "false_alarms", "left_open") == (0, 0)
    assert figures(events, labels, "false_alarms") == (1,)


def test_a_miswired_sensor_may_be_blamed_but_need_not_be():
    labels = [label(0, "map_ratio", "line:1")]
    events = [event(90 + n, "sensor_fault", {}, elements=(f"line:{n}",)) for n in (1, 2)]
    assert figures(events, labels, "sensors_wrongly_blamed", "sensor_faults_found") == (1, None)


def test_an_outage_is_left_open_only_if_its_line_was_seen_to_return():
    outage, began = event(10, "outage", {"line:1": 0.99}), label(10, "outage", "line:1")
    ended = event(30, "restoration", {"line:1": 0.99}, resolves=(outage.id,))
    seen, unseen = (label(30, "restoration", "line:1", visible) for visible in (True, False))
    assert figures([outage], [began, seen], "left_open") == (1,)
    assert figures([outage, ended], [began, seen], "left_open") == (0,)
    assert figures([outage], [began], "left_open") == (0,)
    assert figures([outage], [began, unseen], "left_open") == (0,)


def test_labels_say_whether_they_are_visible(tmp_path):
    path, rows = (
        tmp_path / "truth.csv",
        ["outage,gen:1,no", "routine_load,bus:2,", "outage,x,maybe"],
    )
    lines = ["time,kind,element,visible", *(f"2026-03-02T00:00:00Z,{row}" for row in rows)]
    path.write_text("\n".join(lines[:-1]))
    assert [known.visible for known in read_labels(path)] == [False, True]
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match='line 4: visible is "maybe"'):
        read_labels(path)
