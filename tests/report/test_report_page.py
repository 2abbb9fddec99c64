"""The page as a person meets it, in headless Chromium."""

from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from changedar_plugin.report.content import Ending, Report, restorations
from changedar_plugin.report.gather import write_report
from changedar_plugin.times import Timeline
from changedar_plugin.trace.spread import Origin, Spread, Stage
from conftest import START
from servers import program
from small_town import FAULT, MINUTE, NAMES, OUTAGE, RESTORATION, TAG, TOWN, event, grid_of

expect.set_options(timeout=60_000)  # only to end a hang
EVENTS = [OUTAGE, FAULT, RESTORATION]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def show(browser, tmp_path):
    """Open a report. An error, a dialog or a request for anything else fails the test."""
    path, trouble, pages = tmp_path / "report.html", [], []

    def open_page(events=EVENTS, grid=TOWN, fragment="", browsing=None, **more):
        report = Report(NAMES[0], grid, [], Timeline(MINUTE), START, START + 240 * MINUTE, events)
        write_report(replace(report, **{"endings": restorations(events)} | more), path)
        options = {"viewport": {"width": 1440, "height": 900}} | (browsing or {})
        pages.append(page := browser.new_page(offline=True, **options))
        for kind in ("pageerror", "console", "dialog"):
            page.on(kind, lambda what: trouble.append(what))
        page.on("request", lambda r: r.url.startswith(path.as_uri()) or trouble.append(r))
        page.goto(path.as_uri() + fragment)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert trouble == []


def boxes(page, selector):
    return page.eval_on_selector_all(
        selector, "nodes => nodes.map(node => node.getBoundingClientRect().toJSON())"
    )


def overlap(a, b):
    across = min(a["right"], b["right"]) - max(a["left"], b["left"])
    return across > 1 and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 1


def test_it_opens_on_the_gravest_event_with_its_suspects_and_sensors(show):
    trace = np.array([0.212] * 30 + [0.388] * 31)
    page = show(excerpts={("a1", TAG): trace})
    expect(page.locator("#story h2")).to_have_text(f"critical{OUTAGE.title}")
    expect(page.locator("#totals b")).to_have_text(["1", "1", "1", "0"])
    expect(page.locator("#story dl")).to_contain_text("Restored01:20, after 20 min")
    expect(page.locator("#map .chance text")).to_have_text(["91%", "7%"])
    expect(page.locator(".sensor .levels")).to_have_text("Current 212 → 388 A+83%")
    plot = page.locator(".sensor svg")
    for share, reading in ((29.5 / 61, "00:59 · 212 A"), (30.5 / 61, "01:00 · 388 A")):
        plot.hover(position={"x": share * plot.bounding_box()["width"], "y": 20})
        expect(plot.locator("text")).to_have_text(reading)


def test_the_suspect_and_the_region_are_drawn_between_their_buses_with_north_up(show):
    page = show()
    west, east, north_east, north_west = (
        (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        for box in boxes(page, "#map .bus")
    )
    assert (north_west[0], north_east[1]) == pytest.approx((west[0], north_west[1]))
    assert north_west[1] < west[1] and west[0] < east[0]
    for mark in boxes(page, "#map .blamed[data-key='line:0'], #map .halo"):
        corners = mark["left"], mark["top"], mark["right"], mark["bottom"]
        assert corners == pytest.approx((*west, *east), abs=5)


def test_names_stay_text(show):
    page = show(notes=[NAMES[2]], excerpts={("a1", TAG): np.ones(61)})
    assert page.title().startswith(NAMES[0])
    expect(page.locator(".note")).to_have_text(NAMES[2])
    expect(page.locator("#map .bus title")).to_have_text(
        [f"{name} (bus:{n})" for n, name in enumerate(NAMES)]
    )
    expect(page.locator(".sensor svg text")).to_have_text(TAG)
    assert page.locator("img, #sensors i").count() == 0
    assert page.locator("script").count() == 2


def test_each_tick_of_a_spread_can_be_put_on_the_network(show):
    first, both = ("bus:2",), ("bus:2", "bus:3")
    stages = Stage(OUTAGE.time - MINUTE, first, first), Stage(OUTAGE.time, both, both[1:], ("a1",))
    source = Origin(stages[0].time, "bus:2", NAMES[2], first)
    summary = f"First seen at 2026-03-02T00:59:00Z, at {NAMES[2]}."
    page = show(spreads={"a1": Spread("a1", summary, source, stages)})
    expect(page.locator("#spread > p").first).to_have_text(f"First seen at 00:59, at {NAMES[2]}.")
    page.get_by_role("button", name="01:00: 2 affected").click()
    expect(page.locator("#spread > p").last).to_contain_text(f"Reached {NAMES[3]}. Line outage")
    buses = boxes(page, "#map .bus")
    for selector, expected in ((".reached", [3]), (".affected", [2, 3]), (".source-ring", [2])):
        (mark,) = boxes(page, f"#map {selector}")
        under = [bus for bus in buses if overlap(bus, mark)]
        titles = [page.locator("#map .bus title").nth(buses.index(bus)) for bus in under]
        assert sorted(int(title.text_content()[-2]) for title in titles) == expected
    page.keyboard.press("ArrowRight")
    expect(page.locator("#spread")).to_be_hidden()
    expect(page.locator("#map .affected")).to_have_count(0)


def test_list_timeline_links_keys_and_address_all_choose_an_event(show):
    page = show(fragment="#c3")
    heading = page.locator("#story h2")
    expect(page.locator(".sensor .levels")).to_have_text("Voltage 1.02 → no data")
    page.keyboard.press("ArrowRight")
    expect(heading).to_contain_text("Line restored")
    page.locator("#story a").click()
    expect(heading).to_contain_text("Line outage")
    page.locator("#timeline [data-id='c3']").click()
    expect(heading).to_contain_text("Sensor silent")
    page.locator("#events a").last.click()
    expect(heading).to_contain_text("Line restored")
    page.go_back()
    expect(page.locator("#events [aria-current]")).to_contain_text("Sensor silent")


def test_search_totals_and_dragging_narrow_the_list(show):
    page = show([*EVENTS, event("d4", 200)], scores=[(OUTAGE.time, 400.0), (START, 0.0)])
    times = page.locator("#events time")
    page.fill("#search", "u2")
    expect(page.locator("#events a")).to_contain_text(["Sensor silent"])
    expect(times).to_have_count(1)
    page.fill("#search", "")
    page.get_by_role("button", name="not restored").click()
    expect(times).to_have_text(["03:20"])
    page.get_by_role("button", name="not restored").click()
    (peak,), (mark,) = boxes(page, ".score"), boxes(page, "[data-id='b2']")
    (outage,) = boxes(page, "[data-id='a1']")
    assert peak["right"] == pytest.approx(outage["x"] + outage["width"] / 2, abs=7)
    page.mouse.move(mark["x"] - 30, peak["y"] + 10)
    page.mouse.down()
    page.mouse.move(mark["x"] + 60, peak["y"] + 10)
    page.mouse.up()
    expect(times).to_have_text(["01:20"])
    page.click("#whole-period")
    expect(times).to_have_count(4)


def test_an_expired_alert_is_not_called_restored(show):
    page = show([OUTAGE], endings={"a1": Ending(START + 100 * MINUTE, "expired")})
    expect(page.locator("#story dl")).to_contain_text("Restorednot seen")
    expect(page.locator("#totals b").last).to_have_text("1")


def test_planned_work_shows_its_note(show):
    page = show([replace(OUTAGE, severity="info", planned="Tower <12>")])
    expect(page.locator("#story dl")).to_contain_text("PlannedTower <12>")


def test_times_can_be_local(show):
    page = show(browsing={"timezone_id": "America/St_Johns"})
    expect(page.locator("#story dd").first).to_have_text("2026-03-02 01:00 UTC")
    page.click("#zone")
    expect(page.locator("#story dd").first).to_have_text("2026-03-01 21:30 America/St_Johns")


@pytest.mark.parametrize("geodata", [False, True])
def test_an_event_among_3000_buses_is_readable(show, geodata):
    mesh = nx.grid_2d_graph(50, 60)
    number = {place: n for n, place in enumerate(mesh)}
    places = {n: (100 * x, 100 * y) for (x, y), n in number.items()}
    grid = grid_of([(number[a], number[b]) for a, b in mesh.edges], places if geodata else None)
    line = grid["line:3100"]
    suspect = replace(OUTAGE.suspects[0], element=line.key)
    outage = event("a1", 60, grid, elements=line.ends, suspects=(suspect,), sensors=())
    page = show([outage], grid)
    expect(page.locator("#views [aria-pressed=true]")).to_have_text(
        "Close-up" if geodata else "Diagram"
    )
    expect(page.locator(".name.involved")).to_have_text([grid.name(end) for end in line.ends])
    labels = boxes(page, "#map text")
    assert len(labels) >= 8
    assert not any(overlap(a, b) for a, b in combinations(labels, 2))
    (mark,) = boxes(page, "#map .blamed[data-key]")
    assert np.hypot(mark["width"], mark["height"]) > 40
    page.get_by_role("button", name="Whole grid").click()
    expect(page.locator("#map .ring")).to_be_visible()
    assert page.locator("#map *").count() < 20  # one path for all the wires
    for _ in range(4):
        page.click("#zoom-in")
    expect(page.locator("#map .bus").first).to_be_attached()


def test_a_large_region_is_cut_to_its_part_around_the_suspect(show):
    grid = grid_of([(n, n + 1) for n in range(300)])
    region = tuple(f"bus:{n}" for n in range(200))
    suspect = replace(OUTAGE.suspects[0], element="line:150")
    page = show([event("a1", 60, grid, elements=region, suspects=(suspect,), sensors=())], grid)
    shown = page.locator("#map .bus title").all_text_contents()
    assert sorted(shown) == [f"bus {n} (bus:{n})" for n in range(131, 171)]


def test_events_that_the_topology_no_longer_has_or_that_have_no_place(show):
    gone = event(
        "a1", 60, elements=("bus:77",), sensors=(replace(FAULT.sensors[0], element="x:1"),)
    )
    nowhere = event("b2", 70, kind="system_wide", elements=(), suspects=(), sensors=())
    page = show([gone, nowhere], fragment="#a1")
    expect(page.locator("#story dl")).to_contain_text("No longer in the topologybus:77")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#sensors")).to_contain_text("None listed.")
    expect(page.locator("#map .bus")).to_have_count(4)


def test_a_quiet_period_says_so(show):
    expect(show([]).locator("#nothing")).to_have_text("No events in this period.")


def test_a_phone_needs_no_scrolling_sideways(show):
    page = show(browsing={"viewport": {"width": 380, "height": 700}})
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_without_scripts_and_on_paper_every_event_is_listed(show):
    summaries = [one.summary for one in EVENTS]
    plain, printed = show(browsing={"java_script_enabled": False}), show()
    expect(printed.locator("#plain")).to_be_hidden()
    printed.emulate_media(media="print")
    for page in (plain, printed):
        expect(page.locator("#plain")).to_be_visible()
        assert page.locator("#plain td:last-child").all_text_contents() == summaries
