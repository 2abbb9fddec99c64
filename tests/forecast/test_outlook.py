"""What an open outage is expected to cost, on the status, the report and the page."""

import copy
import json
import re
import threading
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from changedar_plugin.delivery.expectations import Expectations
from changedar_plugin.events.outlook import Outlook, Overload
from changedar_plugin.service import foresight
from changedar_plugin.times import EPOCH, epoch_nanoseconds, format_time, parse_time
from conftest import START
from servers import wait_until
from small_town import OUTAGE
from valley import LINES, MINUTE, TAGS, Valley, levels, network

pytest_plugins = ["destinations"]
INFEED, OTHER_INFEED, TIE, HOF = "Quelle–Au", "Dorf–Quelle", "Berg–Dorf", "Berg–Hof"
HOUR, RATING = 60 * MINUTE, 0.125
# With one infeed out, the other carries all the load.
AT_THE_PEAK = levels(frozenset([INFEED]))[TAGS.index(f"I.{OTHER_INFEED}")] / RATING


class Evening(Valley):
    """Its load is at 55% when a test begins, and at its peak nine hours after the start."""

    rating = RATING

    def export(self, shift=0, without=""):
        net = copy.deepcopy(network())
        net.line["max_i_ka"] = self.rating
        pp.to_json(net, str(self.folder / "grid.json"))

    def read(self, times):
        hours = np.array([(time - self.start) / HOUR for time in times])
        share = 0.5 + 0.5 * np.exp(3 * (np.cos((hours[:, None] - 9) * np.pi / 12) - 1))
        peak = levels(frozenset(self.out))
        idle = (peak > 0) & (np.arange(len(TAGS)) < 6)
        noise = np.repeat([0.0002, 0.004], 6) * self._noise.standard_normal((len(times), len(TAGS)))
        return (idle + share * (peak - idle)) * (1 + noise)

    def record(self, times):
        points = [
            f"scada,tag={tag} value={value!r} {epoch_nanoseconds(time)}"
            for time, row in zip(times, self.read(times).tolist(), strict=True)
            for tag, value in zip(TAGS, row, strict=True)
        ]
        self.influxd.write(points, self.bucket)

    def wait(self, minutes, recorded=True):
        if minutes:
            self.record([self.time + n * MINUTE for n in range(minutes)])
        self.time += minutes * MINUTE
        return self

    def begin(self, days=8, **settings):
        self.record([self.start - n * 15 * MINUTE for n in range(days * 96, 0, -1)])
        self.wait(120).restart(start=self.start, **settings).watch()
        return self


@pytest.fixture
def evening(tmp_path, influxd, bucket, receiver):
    evening = Evening(tmp_path, influxd, bucket, receiver, model=True)
    evening.configure(forecast={"outlook": "9h"})
    yield evening
    evening.stop()


def test_an_overload_raises_the_one_page_once(evening, alertmanager, changedar, tmp_path):
    outputs = {
        "alertmanager": {"urls": [alertmanager.url]},
        "webhooks": [{"url": evening.receiver.url}],
    }
    evening.begin(outputs=outputs).trip(INFEED)
    (out,), (page,), (alert,) = evening.status().out, evening.status().pages, alertmanager.active()
    (overload,) = out.expected.overloads
    assert (overload.name, overload.loading) == (OTHER_INFEED, pytest.approx(AT_THE_PEAK, abs=0.05))
    assert (
        abs(overload.peak - evening.start - 9 * HOUR) <= HOUR / 2 < overload.peak - overload.start
    )
    sentence = f"Expected: Line 3 ({OTHER_INFEED}) reaches {overload.loading:.0%} at about "
    sentence += f"{overload.peak:%H:%M} UTC"
    assert sentence in alert["annotations"]["description"]
    assert (alert["labels"]["severity"], alert["annotations"]["current_severity"]) == (
        "warning",
        "critical",
    )
    assert page.severity == "critical" and sentence in evening.rows("status")[-1]["out"]
    assert sentence in changedar("status", "--config", evening.config).out
    changedar("report", "--config", evening.config, "--out", tmp_path, "--spreads", 0)
    assert sentence in (tmp_path / "report.html").read_text()

    def told():
        notices = {body["key"]: body for body in evening.receiver.bodies if "key" in body}
        return [(body["status"], body["events"][0]["severity"]) for body in notices.values()]

    evening.restart().watch(40, every=40)
    assert evening.status().out[0].expected.made > out.expected.made
    assert told() == [("firing", "warning"), ("revised", "critical")]
    evening.damage()
    evening.restart(reset=True).watch(1)
    (alert,) = alertmanager.active()
    assert alert["annotations"]["description"].count("Expected") == 1
    evening.mend(INFEED)
    assert [status for status, _ in told() if status != "revised"] == ["firing", "resolved"]
    assert evening.status().out == []


def test_it_delays_no_page_and_its_failure_stops_no_pass(evening, monkeypatch, caplog):
    asked, may_fail = [], threading.Event()

    def hang_and_fail(*arguments):
        asked.append(evening.time)
        may_fail.wait(60)
        raise ZeroDivisionError

    monkeypatch.setattr("changedar_plugin.forecast.foresee.foresee", hang_and_fail)
    job = evening.begin(days=1).job
    for line, pages in ((INFEED, 1), (HOF, 2)):
        evening.out.add(line)
        evening.wait(10)
        job.detect()
        wait_until(lambda pages=pages: asked and len(evening.pages) == pages, "the page")
    may_fail.set()
    wait_until(lambda: not job._foresight._thread.is_alive(), "the failure")
    evening.watch(3, every=1)
    assert len(asked) == 2  # once for each state of the grid, and not at every pass
    assert "No outlook could be made" in caplog.text and not job.progress.passes["failed"]


def test_a_read_that_is_cut_short_goes_on_and_planned_work_is_not_paged(evening, monkeypatch):
    window = {"start": evening.start, "end": evening.start + 24 * HOUR, "note": "painting"}
    evening.begin(maintenance=[window | {"elements": ["line:0"]}])
    blocks, archive = iter(range(6)), evening.folder / "state" / foresight.ARCHIVE

    def stop_soon(self):
        if next(blocks, None) is None:
            raise foresight.Stopped

    with monkeypatch.context() as patch:
        patch.setattr(foresight.Foresight, "_give_way", stop_soon)
        evening.trip(INFEED)
    assert evening.status().out[0].expected is None
    with np.load(archive) as kept:
        until = EPOCH + int(kept["span"][1]) * MINUTE - HOUR
    assert evening.start - 8 * 24 * HOUR + 2 * HOUR < until < evening.start - 24 * HOUR
    evening.influxd.rows(f"DELETE FROM scada WHERE time < '{format_time(until)}'", evening.bucket)
    evening.restart().watch(1)
    assert evening.status().out[0].expected.overloads and evening.notices == []
    archive.write_bytes(b"PK, but no archive")
    evening.watch(30, every=30)
    assert evening.status().out[0].expected is None  # what the historian has left is too little


@pytest.mark.parametrize(
    ("line", "rating", "said"),
    [
        (INFEED, RATING, r"Line 3 .* reaches 1[12]\d% .* over its rating from about"),
        (INFEED, 0.155, r"Line 3 .* comes close to its rating"),
        (INFEED, 0.4, r"No overload from it in the next 9 hours\.$"),
        (HOF, np.nan, r"About 7\d0 kWh an hour is not supplied, rising to 1\.4 MWh at about"),
        (INFEED, np.nan, None),
        (INFEED, 0.04, None),  # no credible rating, as every ordinary day would pass it
    ],
)
def test_at_the_end_of_a_file(evening, changedar, tmp_path, line, rating, said):
    evening.rating, evening.start = rating, START
    evening.export()
    evening.configure(interval="30m")
    evening.map(without=[f"I.{OTHER_INFEED}"])  # the overload is on a line that has no meter
    index = pd.date_range(START - timedelta(days=7.5), START + 3 * HOUR, freq="30min", name="time")
    before = evening.read(index[:-7])
    evening.out = {line}
    values = np.vstack([before, evening.read(index[-7:])])
    pd.DataFrame(values, index, TAGS).to_csv(tmp_path / "readings.csv")
    result = changedar(
        "status", "--json", "--config", evening.config, "--readings", tmp_path / "readings.csv"
    )
    (out,) = json.loads(result.out)["out"]
    assert (out["element"], result.err) == (f"line:{LINES.index(line)}", "")
    assert re.match(said, out["expected"]["summary"]) if said else out["expected"] is None


def test_a_raised_severity_outlasts_the_outlook_and_small_changes_are_no_news():
    def outlook(loading):
        made, peak = START, parse_time("2026-03-02T18:30Z")
        overloads = (Overload("line:1", "Ring", loading, peak, peak),) * (loading > 1)
        return Outlook(made, peak, overloads, loading, 0, f"At {loading}.")

    event, expectations, told = replace(OUTAGE, severity="warning"), Expectations({}), []
    for latest in (outlook(0.8), outlook(1.1), outlook(1.12), outlook(1.2), outlook(0.9), None):
        expectations.latest = {event.id: latest} if latest else {}
        if expectations.update(event.id):
            event = expectations.marked(event)
            told.append((event.severity, event.summary.removeprefix(OUTAGE.summary)))
        expectations = Expectations(json.loads(json.dumps(expectations.to_json())))
    assert told == [
        ("warning", " Expected: At 0.8."),
        *(("critical", f" Expected: At {loading}.") for loading in (1.1, 1.2, 0.9)),
        ("critical", ""),
    ]
    expectations.latest = {event.id: outlook(1.1)}
    expectations.keep([event.id], START + 4 * HOUR)
    assert expectations.latest == {}
