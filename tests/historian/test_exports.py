"""Exports whose columns have other names, whose rows have no time, or whose series are thinned."""

import math
import random
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from test_files import CLEAN, POINTS, SENSORS, listed, long, read, saved  # noqa: F401

import compression
from changedar_plugin import detect_events
from changedar_plugin.config.settings import Settings
from changedar_plugin.errors import InputError
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensors import Sensor, load_sensors
from changedar_plugin.historian.files import FileHistorian
from changedar_plugin.historian.interpolation import as_recorded, is_interpolated
from changedar_plugin.historian.source import ALL_TICKS, Block
from changedar_plugin.simulation.plan import Telemetry
from changedar_plugin.simulation.scenario import Scenario

# ruff: noqa: F811 - the fixture `saved` is imported
START = datetime(2026, 3, 13, 13, tzinfo=UTC)
BAD = 250  # the one reading of bad quality, far below the top of the file
READINGS = [
    (START + timedelta(minutes=minute), sensor.tag, round(level + math.sin(minute * level), 3))
    for sensor, level in zip(SENSORS, (3, 64_000), strict=True)
    for minute in range(150)
]
EXPECTED = {
    (f"{time:%T}", tag): None if n == BAD else value
    for n, (time, tag, value) in enumerate(READINGS)
}
# A header, a row, and the good and the bad quality.
LOGS = {
    "wincc": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        '"{tag}";"{t:%d.%m.%Y %T}";{v};{q};{ms}',
        1,
        0,
    ),
    "french": (
        "Valeur;État;Repère;Horodatage;Unité",
        "{v};{q};{tag};{t:%d/%m/%Y %T};{unit}",
        "Bon",
        "Mauvais",
    ),
    "spanish": (
        "Nº,Fecha,Hora,Señal,Medida,Calidad",
        "{n},{t:%d/%m/%Y},{t:%T},{tag},{v},{q}",
        192,
        24,
    ),
    "japanese": ("日時,点,小数,計測,印", "{t:%Y/%m/%d %T},{tag},{digits},{v},{q}", 0, 2),
    "words": ("a,b,c,d", "{q},{v},{tag},{t:%FT%TZ}", "Good", "Bad"),
    "factorytalk": (
        "Date,Time,Millitm,Tagname,Reading,Status",
        "{t:%m/%d/%Y},{t:%T},{n},{tag},{v},{q}",
        "",
        "E",
    ),
    "questionable": ("Name,Timestamp,Value,Questionable", "{tag},{t:%F %T},{v},{q}", False, True),
    "called quality": ("time,tag,value,quality", "{t:%F %T},{tag},{v},{q}", 1, 0),
    "unix time": ("k,x,y,z", "{tag},{v},{seconds},{q}", "OK", "Bad"),
    "misleading names": ("Time,Name,Wann,Wer,Value,S", "{n},Nord,{t:%F %T},{tag},{v},{q}", 1, 0),
    "title": (
        "Archiv;;;\nVon;13.03.2026 13:00;;\nWann;Wer;Was;Wie\n;;kV;",
        "{t:%d.%m.%Y %T};{tag};{v};{q}",
        1,
        0,
    ),
    "no header": ("", "{t:%F %T}\t{tag}\t{v}\t{q}", 192, 0),
}


@pytest.mark.parametrize("order", ["by tag", "by time", "shuffled"])
@pytest.mark.parametrize("form", LOGS)
def test_columns_are_found_by_their_content(saved, form, order):
    header, row, good, bad = LOGS[form]
    readings = [(*reading, bad if n == BAD else good) for n, reading in enumerate(READINGS)]
    readings = sorted(readings) if order == "by time" else readings
    if order == "shuffled":
        random.Random(0).shuffle(readings)
    rows = [
        row.format(n=n, t=t, tag=tag, v=v, q=q, seconds=int(t.timestamp()), **more)
        for n, (t, tag, v, q) in enumerate(readings)
        for more in [{"ms": t.timestamp() * 26, "unit": "AV"[tag == "P2"], "digits": len(tag)}]
    ]
    assert read(saved("\n".join([header, *rows])), decimal=".", timezone="UTC") == EXPECTED


def test_a_guessed_quality_is_told_and_can_be_switched_off(saved, caplog):
    rows = [f"{t:%FT%TZ},{tag},{v},{int(n != BAD)}" for n, (t, tag, v) in enumerate(READINGS)]
    path = saved("\n".join(["a,b,c,d", *rows]))
    assert None not in read(path, quality_field="").values() and not caplog.text
    assert read(path) == EXPECTED
    assert 'column "d" is taken for the quality, so readings are missing (1 in all)' in caplog.text


def test_settings_choose_among_columns_that_are_alike(saved):
    path = saved(long("server,source,who,raw,scaled", "2026-03-14T00:00Z,{t},{tag},{v}9,{v}"))
    assert read(path, field="scaled") == POINTS  # a time that never changes is not the readings'
    (time, *_), *_ = listed(path, field="scaled", time_column="Server")
    assert time.day == 14
    with pytest.raises(InputError, match=r'no column "sorce".*Did you mean "source"'):
        read(path, time_column="sorce")


def test_a_workbook_may_keep_the_date_and_the_time_apart(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Giorno", "Ora", "Süd", "P2"])
    book.active.append([datetime.fromisoformat("2026-03-13"), START.time(), 1.5, 2])
    book.save(tmp_path / "r.xlsx")
    assert read(tmp_path / "r.xlsx") == {("13:00:00", "Süd"): 1.5, ("13:00:00", "P2"): 2}


# The header of the two series and of one that is not mapped, and the cells of one reading.
PAIRS = {
    "pi": ("{0} Time,{0},{1} Time,{1},{2} Time,{2}", "{t:%d-%b-%y %T},{v}"),
    "wincc trend": ("{0} Time,{0} ValueY,{1} Time,{1} ValueY,{2} Time,{2} ValueY", "{t:%F %T},{v}"),
    "one name": ("Timestamp,{0},Timestamp,{1},Timestamp,{2}", "{t:%F %T},{v}"),
    "tag above the time": ("{0},,{1},,{2},", "{t:%F %T},{v}"),
    "two header rows": ("{0},,{1},,{2},\nTime,Value,Time,Value,Time,Value", "{t:%F %T},{v}"),
    "value first": ("{0},Zeit,{1},Zeit,{2},Zeit", "{v},{t:%F %T}"),
    "unix times": ("t ({0}),{0},t ({1}),{1},t ({2}),{2}", "{seconds},{v}"),
    "date and time": ("Day,At,{0},Day,At,{1},Day,At,{2}", "{t:%F},{t:%T},{v}"),
    "with quality": ("Time,{0},Status,Time,{1},Status,Time,{2},Status", "{t:%F %T},{v},{q}"),
}


@pytest.mark.parametrize("form", PAIRS)
def test_each_tag_is_read_against_its_own_times(saved, form):
    header, cells = PAIRS[form]
    series = [READINGS[150::10], READINGS[5::7], READINGS[3:150:2]]
    series[1] = [(time, "other", value) for time, _, value in series[1]]
    rows = [
        ",".join(
            cells.format(t=own[n][0], v=own[n][2], q="Good", seconds=int(own[n][0].timestamp()))
            if n < len(own)
            else "," * cells.count(",")
            for own in series
        )
        for n in range(max(map(len, series)))
    ]
    text = "\n".join([header.format("P2", "other", "Süd"), *rows]).replace("Good", "Bad", 1)
    expected = {(f"{time:%T}", tag): value for time, tag, value in series[0] + series[2]}
    expected |= {("13:00:00", "P2"): None} if "{q}" in cells else {}
    assert read(saved(text)) == expected


@pytest.mark.parametrize("header", ["Süd,P2 Time,P2,t,x", "P2 Time,P2,Süd,t,x"])
def test_a_tag_whose_times_were_deleted_is_not_read_against_anothers(saved, caplog, header):
    cells = {"P2 Time": "2026-03-13T13:00Z", "t": "2026-03-13T13:05Z"}
    row = ",".join(cells.get(name, "1") for name in header.split(","))
    assert read(saved(f"{header}\n{row}")) == {("13:00:00", "P2"): 1}
    assert 'no number for 1 of the 2 tags, such as "Süd"' in caplog.text


def test_a_tag_without_readings_takes_no_others_times(saved):
    path = saved("Süd,,P2,,other,\n2026-03-13T13:00Z,1,No Data,,2026-03-13T13:05Z,3")
    assert read(path) == {("13:00:00", "Süd"): 1}


@pytest.mark.parametrize(
    "text",
    [
        "time,Süd,energy,P2\n1773406800,1,120000000,2",
        "n,time,Süd,P2,exported\n1,2026-03-13T13:00Z,1,2,2026-03-14T08:00Z",
        "Heure,Süd,40001,P2\n2026-03-13T13:00Z,1,0,2",
        "Heure,Süd,P2\n2026-03-13T13:00Z,1,\nHeure,P2,Süd\n2026-03-13T13:00Z,2,\nDate,14.03.2026",
    ],
)
def test_what_only_looks_like_a_time_is_none(saved, text):
    assert read(saved(text)) == {("13:00:00", "Süd"): 1, ("13:00:00", "P2"): 2}


@pytest.mark.parametrize(
    "headers", [("t,Süd,t,P2", "t,P2,t,Süd"), ("t,wer,u,was", "t,was,u,wer")], ids=["pairs", "long"]
)
def test_a_joined_file_with_other_columns_is_refused(saved, headers):
    row = "2026-03-13T13:00Z," + ("P2,kV,1.5" if "wer" in headers[0] else "1,2026-03-13T13:01Z,2")
    with pytest.raises(InputError, match="line 3: this header is of another kind"):
        read(saved("\n".join([headers[0], row, headers[1], row])))


def test_one_quality_may_judge_a_whole_row(saved):
    path = saved("Zeit;P2;Qualität\n2026-03-13T13:00Z;1;Gut\n2026-03-13T13:01Z;2;Schlecht")
    assert read(path) == {("13:00:00", "P2"): 1, ("13:01:00", "P2"): None}


@pytest.mark.parametrize("header", ["P2.Value,P2.Quality,Süd,Süd Quality", "P2,Status,Süd,Status"])
def test_a_quality_beside_each_value_judges_that_value_alone(saved, header):
    path = saved(f"Time,{header}\n2026-03-13T13:00Z,1,Bad,2,Good")
    assert read(path) == {("13:00:00", "P2"): None, ("13:00:00", "Süd"): 2}


def test_each_column_of_times_goes_through_a_clock_change_by_itself(saved):
    night, zone = datetime(2026, 10, 24, 23, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    times = [[night + timedelta(minutes=step * n) for n in range(40)] for step in (5, 12)]
    rows = [
        ",".join(f"{t.astimezone(zone):%F %T},1" for t in pair) for pair in zip(*times, strict=True)
    ]
    points = listed(saved("\n".join(["t,Süd,t,P2", *rows])), timezone="Europe/Berlin")
    assert [[t for t, tag, _ in points if tag == s.tag] for s in SENSORS] == times


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (["Total,4.25,7", "Mean,1.4,2"], 'line 32: "Total" is not a time'),
        (["3 rows", "Printed,2026-03-14 08:00"], 'line 32: "3 rows" is not a time'),
        (["2026-03-14 08:00,Page 1 of 1", ",1,2"], "line 32: .* is not a time"),
        (["1601-01-01T00:00:00Z,0,0", "30.12.1899 00:00,0,0"], "line 32: .*not in the years"),
        (["1970-01-01T00:00:00Z,0,0"] * 2, "line 32: .*a clock shows that was never set"),
    ],
)
def test_a_footer_and_impossible_times_are_skipped_and_counted(saved, caplog, rows, reason):
    good = [f"{time:%FT%TZ},{value},1" for time, _, value in READINGS[:30]]
    assert len(listed(saved("\n".join(["time,Süd,P2", *good, *rows])))) == 60
    (warning,) = caplog.messages
    assert re.search(f"{reason}.*skipped \\(2 in all\\)", warning)


@pytest.mark.parametrize(
    ("step", "pattern", "cause"),
    [(0.25, "%F %TZ", "dropped their fractions"), (15, "%F %RZ", "dropped their seconds")],
)
def test_rows_that_collide_are_counted_with_their_cause(saved, caplog, step, pattern, cause):
    rows = [f"{START + timedelta(seconds=step * n):{pattern}},{n}" for n in range(40)]
    listed(saved("\n".join(["time,P2", *rows])))
    assert "30 have the time of another reading" in caplog.text and cause in caplog.text


def test_a_dropped_zone_is_named_though_the_rows_are_sorted(saved, caplog):
    night, zone = datetime(2026, 10, 24, 22, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    rows = [f"{(night + timedelta(minutes=n)).astimezone(zone):%F %T},P2,{n}" for n in range(360)]
    listed(saved("\n".join(["time,tag,value", *sorted(rows)])))
    assert "60 have the time of another" in caplog.text and "zone seems to have" in caplog.text
    caplog.clear()
    listed(saved(CLEAN + CLEAN))  # rows that are merely repeated lose nothing
    assert not caplog.text


def kept_of(morning, method):
    """With deadbands of 0.2% on voltages and 2% on currents: a seventh of the readings."""
    values = morning.telemetry.values
    shares = [0.002 if sensor.kind == "voltage" else 0.02 for sensor in morning.telemetry.sensors]
    kept = method(values, np.nanmedian(values, axis=0) * shares)
    assert np.isfinite(kept).mean() < 0.2
    return kept


def detected(morning, folder, values, as_long=False):
    scenario, sensors = Scenario(folder), morning.telemetry.sensors
    scenario.write(morning.scenario.topology, Telemetry(sensors, values, []), morning.times)
    if as_long:
        cells = zip(*np.nonzero(np.isfinite(values.T)), strict=True)
        rows = [f"{sensors[c].tag},{morning.times[r]:%FT%TZ},{values[r, c]}" for c, r in cells]
        scenario.readings.write_text("\n".join(["tag,time,value", *rows]))
    return detect_events(scenario.topology, scenario.sensors, scenario.readings, Settings())


def gist(events):
    return [(e.time, e.kind, [s.element for s in e.suspects[:1]]) for e in events]


@pytest.mark.parametrize(
    ("method", "as_long"),
    [
        (compression.deadband, True),
        (compression.exception, False),
        (compression.swinging_door, True),
    ],
)
def test_compressed_series_give_the_events_of_the_full_ones(morning, tmp_path, method, as_long):
    assert gist(detected(morning, tmp_path, kept_of(morning, method), as_long)) == gist(
        morning.events
    )


@pytest.mark.parametrize(
    ("scan", "jitter", "usual_pause", "seconds"),
    [(60, 0, 900, 60), (60, 0.4, 300, 60), (1, 0, 600, 15)],
)
def test_the_interval_of_compressed_series_is_their_scan(saved, scan, jitter, usual_pause, seconds):
    chance, rows = np.random.default_rng(0), ["time,tag,value"]
    for sensor in SENSORS:
        times = scan * chance.geometric(scan / usual_pause, 100).cumsum() + chance.uniform(
            0, jitter, 100
        )
        rows += [f"{1773406800 + time:.3f},{sensor.tag},1" for time in times]
    assert FileHistorian(saved("\n".join(rows)), SENSORS).timeline.interval.seconds == seconds


def test_a_compressed_series_is_held_through_hours_of_silence(saved):
    minutes = [0, 1, 9, 10, 40, 42, 400]
    rows = [f"{START + timedelta(minutes=n):%FT%TZ},{n + 1},{n + 1}" for n in minutes]
    blocks = FileHistorian(saved("\n".join(["time,Süd,P2", *rows])), SENSORS).read(*ALL_TICKS)
    assert Block.join([*blocks]).values[42:, 0].tolist() == [43] * 358 + [401]


def test_interpolated_series_are_recognised_and_read_as_recorded(morning, tmp_path, caplog):
    values = compression.interpolated(kept_of(morning, compression.deadband))
    assert gist(detected(morning, tmp_path, values)) == gist(morning.events)
    assert "are interpolated. The corners" in caplog.text


def test_corners_are_found_however_the_rows_are_cut_into_blocks():
    ticks, corners = np.arange(30), {0: 5.0, 11: 5.5, 12: 0.0, 20: 4.0, 29: 4.0}
    line = np.interp(ticks, list(corners), list(corners.values()))
    whole = Block(ticks, np.column_stack([line, line]))
    for size in (1, 4, 30):
        blocks = (whole.within(start, start + size) for start in range(0, 30, size))
        values = Block.join(list(as_recorded(blocks, np.array([True, False])))).values
        assert values[:, 0].tolist() == [5] * 11 + [5.5] + [0] * 8 + [4] * 10
        assert values[:, 1].tolist() == line.tolist()


def test_noise_however_coarse_is_no_interpolation_and_smooth_curves_are_left_alone(saved):
    wave = 100 + 30 * np.sin(np.arange(360) / 229)[:, None]
    noisy = wave + np.random.default_rng(0).normal(size=(360, 4)) * [0.01, 0.1, 0.3, 3]
    assert not is_interpolated(np.hstack([noisy[:, 1:], noisy.round(), noisy.round(-1)])).any()
    rows = [
        f"{START + timedelta(minutes=n):%FT%TZ},{v:.4f},{v / 3:.4f}" for n, (v,) in enumerate(wave)
    ]
    block = Block.join(
        [*FileHistorian(saved("\n".join(["time,Süd,P2", *rows])), SENSORS).read(*ALL_TICKS)]
    )
    np.testing.assert_allclose(block.values[:, :1], wave, atol=1e-4)


def test_the_names_that_simulate_writes_stay_text_and_read_back(morning, tmp_path):
    tags = ["=1+1", "+P", "@P", "-P", "007", "3-4", "'P", "p", "P"]
    sensors = [replace(morning.telemetry.sensors[0], tag=tag, unit="=kV") for tag in tags]
    scenario, values = Scenario(tmp_path), np.arange(18.0).reshape(2, 9)
    scenario.write(morning.scenario.topology, Telemetry(sensors, values, []), morning.times[:2])
    cells = [f"'{tag}" for tag in tags[:7]] + tags[7:]
    assert scenario.readings.read_text().splitlines()[0].split(",")[1:] == cells
    assert [row.split(",")[::4] for row in scenario.sensors.read_text().splitlines()[1:]] == [
        [cell, "'=kV"] for cell in cells
    ]
    assert load_sensors(scenario.sensors, load_topology(scenario.topology)) == sensors
    plain = [Sensor(tag, "node:1", "level") for tag in tags]
    block = Block.join([*FileHistorian(scenario.readings, plain).read(*ALL_TICKS)])
    assert block.values.tolist() == values.tolist()
