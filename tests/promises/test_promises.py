"""What worked with a release goes on working. record_release.py made the files in released/."""

import gzip
import runpy
from contextlib import closing
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from record_release import TICKS_INTO_THE_OUTAGE, configure, rows, upload
from surface import surface

from changedar_plugin import run_once
from changedar_plugin.state.store import Store

pytest_plugins = ["destinations"]
RELEASES = sorted(Path(__file__).with_name("released").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def site(release, tmp_path, influxd, bucket, alertmanager):
    """The release's folder in the middle of an outage, with the readings that it had seen."""
    (tmp_path / "state").mkdir()
    for name in ("grid.json", "state/changedar.sqlite"):
        packed = release / f"{Path(name).name}.gz"
        (tmp_path / name).write_bytes(gzip.decompress(packed.read_bytes()))
    (tmp_path / "sensors.csv").write_bytes((release / "sensors.csv").read_bytes())
    readings, (outage, restoration) = rows(release / "readings.csv.gz"), rows(release / "truth.csv")
    seen = [row["time"] for row in readings].index(outage["time"]) + TICKS_INTO_THE_OUTAGE
    upload(influxd.url, bucket, readings[:seen])
    return SimpleNamespace(
        config=configure(tmp_path, influxd.url, bucket, alertmanager.url, readings[0]["time"]),
        go_on=lambda: upload(influxd.url, bucket, readings[seen:]),
        line=outage["element"],
        back=datetime.fromisoformat(restoration["time"]),
    )


def test_no_flag_key_or_public_name_is_gone(release):
    promised = (release / "surface.txt").read_text().splitlines()
    assert {"command: run --once", "yaml: detection.window", "python: Event.id"} < set(promised)
    assert set(promised) - set(surface()) == set()


def test_a_state_from_the_middle_of_an_outage_goes_on_to_its_restoration(site, alertmanager):
    told = []
    with closing(Store.copy_of(site.config.parent / "state")) as store:
        (outage,) = store.events()
    assert (outage.kind, outage.suspects[0].element) == ("outage", site.line)
    run_once(site.config, told.append)
    assert told == []
    assert [alert["labels"]["event"] for alert in alertmanager.active()] == [outage.id]

    site.go_on()
    run_once(site.config, told.append)
    assert [(e.time, e.kind, e.suspects[0].element, e.resolves) for e in told] == [
        (site.back, "restoration", site.line, (outage.id,))
    ]
    with closing(Store.copy_of(site.config.parent / "state")) as store:
        assert store.events() == [outage, *told]
        assert store.load("monitor")["lifecycle"]["firing"] == []


def test_a_copied_trigger_file_runs(release, site):
    plugin, told, errors = runpy.run_path(str(release / "changedar_trigger.py")), [], []
    site.go_on()
    engine = SimpleNamespace(info=told.append, error=errors.append)
    plugin["process_scheduled_call"](engine, None, {"config": str(site.config)})
    assert errors == []
    assert len(told) == 1 and "restored" in told[0]
