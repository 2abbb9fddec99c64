"""From an unknown InfluxDB to a running plugin: `init`, a look at the map, `check` and `run`."""

import csv
import json
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import layouts
from changedar_plugin.config.influxdb import InfluxDB
from changedar_plugin.config.loading import load_config
from changedar_plugin.grid.network import Element, Grid
from changedar_plugin.historian.connection import Connection
from changedar_plugin.onboarding.check import check_site
from changedar_plugin.onboarding.tag_matching import Matcher, match_all
from changedar_plugin.outputs.line_protocol import point
from changedar_plugin.pipeline.passes import Site
from changedar_plugin.tables.spreadsheet import as_text
from changedar_plugin.times import epoch_nanoseconds
from servers import StandIn

MINUTE = 60 * 10**9


@pytest.fixture(scope="module")
def table(example, morning):
    times = [epoch_nanoseconds(time) for time in morning.times]
    return layouts.Table(example, morning.telemetry.sensors, times, morning.telemetry.values)


@pytest.fixture(scope="module")
def named(table):
    """With tags as a control room has them: RAIN.U, and RAIN.ESCHAU.I for a bay."""

    def tag(sensor):
        grid, element = table.grid, table.grid[sensor.element]
        station = grid.name(table.station(sensor)).upper().replace(" ", "_")
        if element.table != "line":
            return f"{station}.TR.I" if element.ends else f"{station}.U"
        circuit = "_2" if element.key == "line:23" else ""
        return f"{station}.{grid.name(element.ends[sensor.side == 'from']).upper()}{circuit}.I"

    return replace(table, sensors=[replace(sensor, tag=tag(sensor)) for sensor in table.sensors])


@pytest.fixture
def init(changedar, influxd, bucket, example_path, tmp_path, monkeypatch):
    monkeypatch.delenv("INFLUX_TOKEN", raising=False)
    options = "--topology", example_path, "--influxdb", influxd.url, "--out", tmp_path
    return lambda *more: changedar("init", *options, "--bucket", bucket, *more)


def draft_rows(folder):
    with (folder / "sensors.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def modbus(table):
    """A device for each bay, all with the same register names."""
    places = [sensor.tag.rpartition(".")[::2] for sensor in table.sensors]
    points = [
        ("modbus", {"name": places[n][0], "host": "gw", "type": "holding"}, {places[n][1]: v}, t)
        for n, t, v in table.cells()
    ]
    return layouts.Stored(table.sensors, [*points, ("cpu", {}, {"usage": 1.0}, table.times[-1])])


@pytest.mark.parametrize(
    ("form", "layout", "units"),
    [
        (layouts.opc_da, "tag", ("kV", "A")),
        (layouts.opc_ua, "field", ("V", "kA")),
        (layouts.measurement_per_sensor, "measurement", ("V L-N", "A")),
        (modbus, "field", ("pu", "A")),
    ],
)
def test_init_check_and_run_find_the_outages(
    form, layout, units, named, morning, influxd, bucket, init, changedar, tmp_path
):
    form(named.in_units(*units)).write(influxd, bucket)
    result = init("--name", "north")
    assert result.status == 0, result.err
    assert "37 matched to an element, 2 guessed" in result.out  # the double circuit
    path = tmp_path / "changedar.yaml"
    with closing(Site(load_config(path))) as site:
        assert (site.config.readings.layout, site.config.interval.seconds) == (layout, 60)
        drafted = {s.tag: (s.element, s.kind, s.side, s.unit) for s in site.sensors}
    truth = named.in_units(*units).sensors
    assert drafted == {s.tag: (s.element, s.kind, s.side, s.unit) for s in truth}

    facts = json.loads(changedar("check", "--config", path, "--json").out)
    assert facts["problems"] == facts["without_data"] == facts["unmapped"] == []
    assert (facts["wrong_units"], facts["period_seconds"], len(facts["doubtful"])) == ([], 60, 2)

    start = f"start={morning.times[0].isoformat()}"
    assert changedar("run", "--config", path, "--once", "--set", start).status == 0
    events = map(json.loads, changedar("events", "--config", path, "--json").out.splitlines())
    expected = [event.to_json() for event in morning.events]
    assert [(e["time"], e["kind"]) for e in events] == [(e["time"], e["kind"]) for e in expected]
    assert expected


@pytest.mark.parametrize(
    ("names", "level", "element", "quantity", "doubtful"),
    [
        (["Rain", "voltage_L1N"], 63.5, "bus:2", "voltage", False),
        (["power_meter", "AUMUEHLE", "Uab"], 110, "bus:16", "voltage", False),
        (["Aumuhle.kV"], 110, "bus:16", "voltage", False),
        (["Nordhafen/U"], 392, "bus:17", "voltage", False),
        (["Nordhafen/110kV/U"], 1.01, "bus:0", "voltage", False),
        (["Nordhafen/U"], 1.01, "bus:0", "voltage", True),
        (["Eschau", "Rain-Eschau", "IL2"], 90, "line:4", "current_to", False),
        (["Rain-Eschau.Eschau.MW"], 9, "line:4", "p_to_mw", False),
        (["Eschau to Rain", "ReactivePower"], 9, "line:4", "q_to_mvar", False),
        (["Rain.Eschau.I_ang"], 9, "line:4", "current_angle_from", False),
        (["line 04", "i_to_ka"], 1, "line:4", "current_to", False),
        (["bus2.va_degree"], 9, "bus:2", "voltage_angle", False),
        (["Line4.Amps"], 90, "line:4", "current_from", True),
        (["KALT.FICH.I"], 90, "line:21", "current_from", True),
        (["Rain.I"], 90, "bus:2", "current", True),
        (["Rain-PM4"], 63_500, "bus:2", "voltage", True),
        (["Rain", "frequency"], 50, "", "", True),
        (["Rain", "energy_kWh"], 50, "", "", True),
        (["Rain.Eschau", "Wirkarbeit"], 50, "", "", True),
        (["Rain.Eschau", "N", "current"], 2, "", "", True),
        (["Rain.Eschau.3I0"], 2, "", "", True),
        (["Rain", "U_L1_N"], 63.5, "bus:2", "voltage", False),
        (["scada", "P000079", "value"], 1, "", "", True),
    ],
)
def test_names_are_matched_or_doubted(example, names, level, element, quantity, doubtful):
    match = Matcher(example).match(names, level)
    assert (match.element, match.quantity, bool(match.doubts)) == (element, quantity, doubtful)


def test_a_number_that_is_one_buss_name_and_anothers_index_is_in_doubt():
    grid = Grid("ieee", [Element(f"bus:{n}", str(n + 1)) for n in range(3)], {})
    assert Matcher(grid).match(["Bus2.U"], 1).element == "bus:1"
    assert Matcher(grid).match(["bus2.vm_pu"], 1).element == "bus:2"
    assert "name of bus:1" in Matcher(grid).match(["Bus2.U"], 1).doubts[0]


@pytest.mark.parametrize("first", [0, 1])
def test_the_branches_that_tags_name_show_how_a_site_numbers_its_buses(first):
    buses = [Element(f"bus:{n}", str(n + 1)) for n in range(20)]
    lines = [Element(f"line:{n}", ends=(f"bus:{n}", f"bus:{2 * n}")) for n in range(2, 10)]
    signals = [([f"Bus{n + first}.Bus{2 * n + first}.I"], 1) for n in range(2, 10)]
    found = match_all(Grid("ieee", buses + lines, {}), [*signals, ([f"Bus{3 + first}.U"], 1)])
    assert [match.element for match in found] == [*(line.key for line in lines), "bus:3"]
    assert not any(match.doubts for match in found)


def test_the_draft_stays_text_and_reads_back(influxd, bucket, init, tmp_path):
    tags = ["=Rain.U", "+Rain.U", "@Rain.U", "'Rain.U", 'Rain.U, "${HOME}"', "007", "3-4"]
    points = [("m: #1", {"${k}": t}, {"no": 110.0}, n * MINUTE) for t in tags for n in range(3)]
    layouts.Stored([], points).write(influxd, bucket)
    assert init().status == 0
    assert {row["tag"][0] for row in draft_rows(tmp_path)} == {"'", "R"}
    with closing(Site(load_config(tmp_path / "changedar.yaml"))) as site:
        assert sorted(sensor.tag for sensor in site.sensors) == sorted(tags[:5])
        (block,) = site.historian.read(0, 1)
    assert block.values.tolist() == [[110] * 5]


def test_only_what_a_spreadsheet_would_change_is_guarded():
    changed, kept = ["1E5", "MAR1", "1 Sep", "12:30", "TRUE", "-x"], ["Marl.U", "E", "T1", "1a.U"]
    assert [as_text(cell) for cell in changed + kept] == [f"'{c}" for c in changed] + kept


def test_init_sees_scales_and_numeric_ua_quality(influxd, bucket, init, tmp_path):
    fields = {"Rain.U": 11_050, "Rain.Eschau.I": 2120, "Rain.Hz": 5000, "quality": 0, "fw": "a1"}
    layouts.Stored([], [("m", {}, fields, n * MINUTE) for n in range(5)]).write(influxd, bucket)
    assert init().status == 0
    current, frequency, voltage = draft_rows(tmp_path)
    assert (voltage["unit"], voltage["scale"], voltage["doubt"]) == ("kV", "0.01", "")
    assert "need a scale" in current["doubt"] and frequency["use"] == "no"
    assert load_config(tmp_path / "changedar.yaml").readings.good_quality == ("0",)


def test_init_overwrites_nothing_unasked_and_writes_no_secret(
    influxd, bucket, init, tmp_path, monkeypatch
):
    assert "holds no numeric readings" in init().err
    influxd.write(["scada,tag=Rain.U value=110 1"], bucket)
    (tmp_path / "sensors.csv").write_text("a day's work")
    assert init().status == 2 and (tmp_path / "sensors.csv").read_text() == "a day's work"
    monkeypatch.setenv("INFLUX_TOKEN", "ann:s3cret")
    assert init("--force").status == 0
    text = (tmp_path / "changedar.yaml").read_text()
    assert "token: ${INFLUX_TOKEN}" in text and "s3cret" not in text


def test_without_a_terminal_init_names_what_is_missing(
    changedar, influxd, bucket, init, example_path, tmp_path
):
    assert "--topology is needed" in changedar("init", "--out", tmp_path).err
    assert f'Did you mean "{bucket}"' in init("--bucket", bucket[:-1]).err
    assert 'has no measurement "scada"' in init("--measurement", "scada").err
    with StandIn(lambda request: (401, {}, b"{}")) as server:
        assert "Set INFLUX_TOKEN" in init("--influxdb", server.url).err


def test_help_imports_nothing_heavy():
    script = "import sys, changedar_plugin.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "changedar_plugin.cli.init" in loaded
    assert not {"pandapower", "pandas", "numpy"} & set(loaded)


@pytest.fixture
def check(morning, influxd, bucket, tmp_path):
    def run(stored, seconds_later=20):
        stored.write(influxd, bucket)
        sensors = str(stored.write_map(tmp_path / "sensors.csv"))
        path = morning.configure(tmp_path, influxd.url, bucket, sensors=sensors)
        now = morning.times[-1] + timedelta(seconds=seconds_later)
        with closing(Site(load_config(path))) as site:
            return check_site(site, clock=lambda: now)

    return run


def test_check_has_no_complaint_of_a_sound_site(table, check):
    checkup = check(layouts.tag_per_sensor(table))
    assert [line for line in checkup.warnings if "cannot see" not in line] == checkup.problems == []
    assert (checkup.facts["period_seconds"], checkup.facts["lateness_seconds"]) == (60, 0)


def test_check_names_each_fault_and_no_sound_sensor(table, check):
    table = table.in_units("kV", "A")
    tags, shifts = [sensor.tag for sensor in table.sensors], {2: 60 * MINUTE, 3: -30 * MINUTE}
    cells = ((n, t + shifts.get(n, 0), v) for n, t, v in table.cells() if n != 0)
    stored = table.tagged(cells, list(table.sensors))
    stored.sensors[1] = replace(stored.sensors[1], unit="V")
    stored.sensors[12] = replace(stored.sensors[12], unit="kA", extra=(("units", "A"),))
    for _, series, fields, time in list(stored.points):
        if series["tag"] == tags[4]:
            fields["Quality"] = layouts.UA_BAD
        if series["tag"] == tags[5]:
            stored.points.append(("scada", series | {"phase": "b"}, fields, time))
    stored.points.append(("scada", {"tag": "new"}, {"value": 1.0}, table.times[-1]))

    checkup = check(stored)
    expected = {
        "without_data": [tags[0]],
        "wrong_units": [tags[1], tags[12]],
        "clock_ahead": [tags[2]],
        "overdue": [tags[3]],
        "unusable": [tags[4]],
        "mixed": [tags[5]],
        "unmapped": ['field "value" of "scada" where tag=new'],
    }
    assert {name: checkup.facts[name] for name in expected} == expected
    text = "\n".join(checkup.warnings)
    assert 'the unit "kV" with scale 1 would fit' in text and "by about 1h" in text
    assert 'column "units" is not read. Is it "unit"?' in text


def test_check_measures_the_rate_and_the_lateness(table, check):
    slow = replace(table, times=table.times[4::5], values=table.values[4::5])
    checkup = check(layouts.tag_per_sensor(slow), seconds_later=340)
    assert (checkup.facts["period_seconds"], checkup.facts["lateness_seconds"]) == (300, 40)
    text = "\n".join(checkup.warnings)
    assert "Set interval to 5m" in text and "at least 40s late, but settle is 15s" in text


def test_a_bucket_that_is_misread_is_a_problem(table, check):
    part = replace(table, times=table.times[-2:], values=table.values[-2:])
    assert check(layouts.field_per_sensor(part)).problems == [
        "No sensor has any data. The bucket has the measurements modbus."
    ]


def test_check_says_which_outages_the_sensors_with_data_cannot_see(table, check):
    spur = [n for n, sensor in enumerate(table.sensors) if sensor.element == "line:21"]
    stored = table.tagged(cell for cell in table.cells() if cell[0] in spur)
    unseen = check(stored).facts["unseen_outages"]
    assert "line:21" not in unseen and "line:22" in unseen  # the spur at the grid's other end


def test_readings_in_another_retention_policy_are_found(
    named, influxd, bucket, init, check, tmp_path
):
    """The default policy holds the host's load, and a third one a downsampled copy."""
    influxd.write([f"cpu usage=1 {named.times[-1]}"], bucket)
    for policy, rows in {"coarse": slice(-1, None, -30), "year": slice(-20, None)}.items():
        influxd.rows(f"CREATE RETENTION POLICY {policy} ON {bucket} DURATION INF REPLICATION 1")
        stored = layouts.tag_per_sensor(
            replace(named, times=named.times[rows], values=named.values[rows])
        )
        with closing(
            Connection(InfluxDB(url=influxd.url, bucket=f"{bucket}/{policy}"))
        ) as connection:
            connection.write([point(*one) for one in stored.points])
    assert f'taken from "{bucket}/year". There are readings in {bucket}/coarse too' in init().out
    assert load_config(tmp_path / "changedar.yaml").influxdb.bucket == f"{bucket}/year"
    (problem,) = check(layouts.Stored(named.sensors, [])).problems
    assert f'set influxdb.bucket to "{bucket}/coarse" or "{bucket}/year"' in problem


ANALYSERS = {
    "by their names": (
        ["IL1", "IL2", "IL3", "I_N"],
        ["P_L1", "P_L2", "P_L3", "P_sum"],
        ["Wp", "EA"],
    ),
    "by their readings": (["I1", "I2", "I3", "I4"], ["W1", "W2", "W3", "W"], ["r7", "Active_in"]),
}


@pytest.mark.parametrize("known", ANALYSERS)
def test_init_tells_an_analysers_channels_apart(known, influxd, bucket, init, tmp_path):
    currents, powers, counters = ANALYSERS[known]
    levels = dict(zip(currents + powers, [90, 96, 84, 7, 5.6e3, 6e3, 5.2e3, 16.8e3], strict=True))
    noise, tags = np.random.default_rng(0).normal(1, 0.01, (60, 8)), {"bay": "Rain.Eschau"}
    points = []
    for tick, factors in enumerate(noise.tolist()):
        fields = {name: levels[name] * factor for name, factor in zip(levels, factors, strict=True)}
        # Counters of about a current's size; one starts again from nothing, and one stands still.
        fields |= {counters[0]: 80 + tick / 4, counters[1]: (tick + 90.0) % 120, "r9": 88.0}
        points.append(("meter", tags, fields, tick * MINUTE))
    layouts.Stored([], points).write(influxd, bucket)
    assert init().status == 0
    used = [row for row in draft_rows(tmp_path) if row["use"] == "yes"]
    assert {row["tag"]: (row["quantity"], row["scale"], row["doubt"]) for row in used} == {
        **dict.fromkeys(currents[:3], ("current_from", "", "")),
        **dict.fromkeys(powers[:3], ("p_from_mw", "3", "")),
        powers[3]: ("p_from_mw", "", ""),
    }
