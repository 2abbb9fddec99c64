"""Readings in every form give the points that were written, or say what is unclear."""

import gzip
import math
import os
import random
import threading
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from changedar_plugin import detect_events
from changedar_plugin.config.readings import Readings
from changedar_plugin.config.settings import Settings
from changedar_plugin.errors import InputError
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.historian.exports.reader import Export
from changedar_plugin.historian.files import FileHistorian
from changedar_plugin.times import EPOCH, format_time

SENSORS = [Sensor("Süd", "node:1", "level"), Sensor("P2", "node:2", "level")]
CLEAN = """\
time,Süd,P2
2026-03-13T13:00:00Z,1.5,1234.5
2026-03-13T13:01:00Z,-0.25,
2026-03-13T13:02:00Z,3,0.001
"""
POINTS = {
    ("13:00:00", "Süd"): 1.5,
    ("13:00:00", "P2"): 1234.5,
    ("13:01:00", "Süd"): -0.25,
    ("13:02:00", "Süd"): 3,
    ("13:02:00", "P2"): 0.001,
}
HEADER, *ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def long(header, row):
    rows = (row.format(t=f"2026-03-13T{t}Z", tag=tag, v=v) for (t, tag), v in POINTS.items())
    return "\n".join([header, *rows]) + "\n"


def quoted(text, separator=","):
    return "\n".join(",".join(f'"{c}"' for c in row.split(separator)) for row in text.splitlines())


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "readings.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def listed(path, sensors=SENSORS, **settings):
    export = Export(path, sensors, Readings(**settings))
    return [
        (EPOCH + timedelta(microseconds=time // 1000), sensors[column].tag, value)
        for points in map(export.points, export.windows)
        for time, column, value in zip(
            points.times.tolist(), points.columns, points.values.tolist(), strict=True
        )
    ]


def read(path, sensors=SENSORS, **settings):
    """The last point of each sensor at each time of 13 March 2026; None if it has no reading."""
    points = listed(path, sensors, **settings)
    assert {f"{time:%F}" for time, _, _ in points} == {"2026-03-13"}
    return {(f"{t:%T}", tag): None if math.isnan(v) else v for t, tag, v in points}


FLUX_HEADER = "#datatype,string,long,dateTime:RFC3339,double,string,string,string\n"
FLUX_HEADER += ",result,table,_time,_value,_field,_measurement,tag"
FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "german": GERMAN,
    "german thousands": GERMAN.replace("1234", "1.234"),
    "french thousands": GERMAN.replace("1234", "1\u202f234").replace("-0,", "−0,"),
    "english thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "negatives in brackets": CLEAN.replace("-0.25", "(0.25)"),
    "quoted": quoted(CLEAN),
    "quoted decimal commas": quoted(GERMAN, ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "trailing separators": "\n".join([HEADER, *(row + "," for row in ROWS)]),
    "letter case": CLEAN.upper(),
    "title and notes": f"Export; of P2\nTime,13 March\n\n{HEADER}\n,kV,A\n,,\n"
    + "\n\n".join([*ROWS, "End of report"]),
    "newest first": "\n".join([HEADER, *reversed(ROWS)]),
    "joined files": f"{HEADER}\n{ROWS[0]}\n{ROWS[1]}\n\ufefftime,P2,Süd\n{ROWS[2][:20]},1e-3,+3.",
    "other columns": "\n".join([f"n,{HEADER},note", *(f'7,{row},"a,\nb"' for row in ROWS)]),
    "date and time": CLEAN.replace("time", "Date,Time").replace("13T", "13,"),
    "unnamed time": CLEAN.removeprefix("time"),
    "words for empty": CLEAN.replace("25,\n", "25,null\n"),
    "grafana influxql": CLEAN.replace("Süd,P2", "scada.mean {tag: Süd},scada.mean {tag: P2}"),
    "grafana flux": CLEAN.replace("Süd,P2", '"value {host=""a"", tag=""Süd""}",P2'),
    "long": long("time,tag,value", "{t},{tag},{v}"),
    "long with more": long("TagName,Unit,TimeStamp,Value", "{tag},kV,{t},{v}"),
    "grafana rows": long('\ufeff"Series";"Time";"Value"', '"{tag}";"{t}";{v}'),
    "influxql": long("name,time,tag,value", "scada,{t},{tag},{v}"),
    "influxql grouped": long("name,tags,time,mean,value", 'scada,"host=a,tag={tag}",{t},0,{v}'),
    "flux": long(FLUX_HEADER, ",,0,{t},9,raw,scada,{tag}\n,,1,{t},{v},value,scada,{tag}"),
    "flux fields": long(FLUX_HEADER, ",,0,{t},{v},{tag},modbus,"),
    "flux measurements": long(FLUX_HEADER, ",,0,{t},{v},value,{tag},"),
    "flux pivoted": long(",result,table,_time,_measurement,tag,value", ",,0,{t},scada,{tag},{v}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(saved, form):
    assert read(saved(FORMS[form])) == POINTS


def test_a_workbook_gives_them_too(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    for row in ROWS:
        time, *cells = row.split(",")
        book.active.append([datetime.fromisoformat(time[:-1]), *(float(c) for c in cells if c)])
    book.save(tmp_path / "r.xlsx")
    assert read(tmp_path / "r.xlsx") == POINTS


def test_a_pipe_gives_them_too(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[GERMAN, "utf-8"])
    writer.start()
    assert read(pipe) == POINTS
    writer.join()


def test_text_is_a_point_without_a_reading_and_is_reported(saved, caplog):
    points = read(saved(CLEAN.replace("25,\n", "25,I/O Timeout\n")))
    assert points == POINTS | {("13:01:00", "P2"): None}
    assert 'line 3: text in place of a number is a missing reading (1 in all): "I/O' in caplog.text


def test_bad_quality_blots_out_a_reading_wherever_the_file_keeps_it(saved):
    expected = POINTS | {("13:02:00", "P2"): None}
    beside = long("time,tag,value,Quality", "{t},{tag},{v},192").replace("0.001,192", "0.001,Bad")
    assert read(saved(beside)) == expected
    apart = ",result,table,_value,_time,_field,_measurement,id\n"
    apart += ",,0,OK (0x0),2026-03-13T13:00:00Z,Quality,opcua,ns=P2\n"
    apart += ",,0,StatusBadTimeout (0x800A0000),2026-03-13T13:02:00Z,Quality,opcua,ns=P2\n\n"
    apart += long(FLUX_HEADER.replace(",tag", ",id"), ",,1,{t},{v},{tag},opcua,ns={tag}")
    assert read(saved(apart)) == expected
    wide = "\n".join([HEADER + ",quality", ROWS[0] + ",Good", ROWS[1] + ",", ROWS[2] + ",Bad"])
    assert read(saved(wide)) == expected | {("13:02:00", "Süd"): None}


def test_the_maps_address_picks_a_series_that_a_name_cannot(saved):
    path = saved(long(FLUX_HEADER.replace(",tag", ",slave"), ",,0,{t},{v},P2,modbus,{tag}"))
    with pytest.raises(InputError, match=r'"P2" fits both .* measurement, field and where'):
        read(path)
    address = (("measurement", "modbus"), ("field", "P2"), ("where", "slave=Süd"))
    found = read(path, [Sensor("mine", "node:1", "level", extra=address)])
    assert list(found.values()) == [1.5, -0.25, 3]


def test_a_code_page_is_never_guessed_in_silence(saved, caplog):
    path, sensors = saved(CLEAN.replace("Süd", "Юг").encode("cp1251")), [Sensor("Юг", "", "x")]
    assert len(read(path, sensors, encoding="cp1251")) == 3
    assert not caplog.text
    with pytest.raises(InputError, match="no column is a sensor's tag"):
        read(path, sensors)
    assert '"Þã" looks wrong' in caplog.text
    assert "readings.encoding" in caplog.text


@pytest.mark.parametrize(
    "spelled",
    [
        *("2026-03-13 13:01", "2026-03-13T14:01:00.000000000+01:00", "2026/3/13 13:01:00 UTC"),
        *("13.03.2026 13:01:00,000", "13/03/26 13.01", "3/13/2026 1:01:00 PM", "13-Mar-26 13:01"),
        *("March 13, 2026 8:01 a.m. GMT-5", "Fri, 13 Mar 2026 13:01:00 GMT", "20260313T130100Z"),
        *("2026-03-13 14:01:00 +0100 CET", "20260313130100", "1773406860", "1773406860.0"),
        *("1773406860000", "1773406860000000", "1773406860000000000", "46094.54236"),
    ],
)
def test_times_in_other_spellings(saved, spelled):
    assert listed(saved(f'time,P2\n"{spelled}",1'))[0][0] == datetime(
        2026, 3, 13, 13, 1, tzinfo=UTC
    )


def test_the_order_of_day_and_month_comes_from_the_file_or_the_setting(saved):
    start = "time,P2\n" + "01/02/2026 00:00,1\n" * 60_000
    assert listed(saved(start + "13/02/2026 00:00,1"))[0][0].month == 2
    assert listed(saved(start[:27] + "01/13/2026 00:00,1"))[0][0].month == 1
    assert listed(saved(start[:27]), day_first=True)[0][0].month == 2


def test_the_decimal_mark_comes_from_the_file_or_the_setting(saved):
    start = "time\tP2\n2026-03-13T13:00Z\t1,234\n"
    assert listed(saved(start + "2026-03-13T13:01Z\t0,5"))[0][2] == 1.234
    assert listed(saved(start + "2026-03-13T13:01Z\t0.5"))[0][2] == 1234
    assert listed(saved(start), decimal=".")[0][2] == 1234


def local_night(day, minutes, pattern="%F %T"):
    times = [day + timedelta(minutes=n) for n in range(-120, 240, minutes)]
    return times, [f"{time.astimezone(ZoneInfo('Europe/Berlin')):{pattern}}" for time in times]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("minutes", [1, 30, 60])
@pytest.mark.parametrize("month, day", [(3, 29), (10, 25)])
def test_local_times_run_on_through_a_clock_change(saved, month, day, minutes, order):
    times, texts = local_night(datetime(2026, month, day, tzinfo=UTC), minutes)
    rows = [f"{text},{tag},{n}" for tag in ("Süd", "P2") for n, text in enumerate(texts)]
    path = saved("\n".join(["time,tag,value", *rows[::order]]))
    points = listed(path, timezone="Europe/Berlin")
    assert [(time, n) for time, tag, n in points if tag == "P2"] == [
        (time, n) for n, time in enumerate(times)
    ]
    if minutes < 60:
        with pytest.raises(InputError, match=r"line \d+: .*clock change. Set readings.timezone"):
            listed(path)


def test_in_shuffled_rows_only_an_abbreviation_tells_the_repeated_hour(saved):
    times, texts = local_night(datetime(2026, 10, 25, tzinfo=UTC), 1, "%F %T %Z")
    random.Random(1).shuffle(texts)
    path = saved("time,P2\n" + "".join(f"{text},1\n" for text in texts))
    assert [time for time, _, _ in listed(path, timezone="Europe/Berlin")] == times
    path = saved("time,P2\n" + "".join(f"{text[:19]},1\n" for text in texts))
    with pytest.raises(InputError, match="show this time twice"):
        listed(path, timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "no readings below the header"),
        ("a,b\n1,2", 'line 1: there is no column "time"'),
        ("time,P2,P2\n" + ROWS[0], 'line 1: the column "P2" is there twice'),
        ("time,tag,value\n2026-03-13,Q7,1", 'no number for any tag.*such as "Q7"'),
        (CLEAN[:-7], "line 4: 2 cells under a header of 3"),
        (CLEAN + ROWS[0][:16], "line 5: 1 cells under a header of 3"),
        (CLEAN.replace("1.5", "1,5"), "line 2: 4 cells under a header of 3"),
        (CLEAN.replace("1.5", '"1.5'), "line 2: a quote is not closed"),
        (CLEAN + ",4.25,7\n" * 21, 'line 5: "" is not a time.*Rows like it: 21; with a time: 3'),
        ("time,P2\n01:00.5,1", "line 2: .*once a spreadsheet has saved it"),
        ("a,b,P2\n2026-03-13 13:00,2026-03-13 14:00,1", '"a" or "b". Set readings.time_column'),
        ("a,b,c,d\n2026-03-13 13:00,P2,1.5,2.5", '"c" or "d". Set readings.field'),
        (CLEAN.replace("1234.5", "1.23 kV"), 'line 2: "1.23 kV" has a unit.*Formatted data'),
        (GERMAN.replace("0,001", "0.001"), 'line 4: "0.001" does not have the decimal mark ","'),
        ("time;P2\n2026-03-13;1.234", "line 2: .*fraction or thousands.*readings.decimal"),
        ("time,P2\n01/02/2026,1", "line 2: .*day or the month first.*readings.day_first"),
        ("time,P2\n1/2/26,1\n13/2/26,1\n2/13/26,1", "line 4: .*not a time with the day first"),
        ("time,P2\n2026-03-13 13:00 CET,1", "line 2: .*is in CET. Set readings.timezone"),
        ("time,P2\n0,1\n60,1", 'line 2: "0" is not a time'),
        ("time,P2\n1601-01-01,1", "line 2: .*not in the years 1970–2199"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "gzip data is damaged or cut short"),
        (CLEAN.encode("utf-16")[:-1], "UTF-16 text is damaged or cut short"),
    ],
)
def test_what_is_wrong_or_unclear_is_named(saved, content, message):
    with pytest.raises(InputError, match=f"readings.csv.*{message}"):
        listed(saved(content))


@pytest.mark.parametrize(
    ("spacings", "jitter", "lost", "seconds"),
    [((7, 7), 0, 0, 7), ((60, 60), 8, 0, 60), ((10, 10), 0.4, 0.3, 10), ((5, 300), 0.2, 0.1, 5)],
)
def test_the_interval_is_inferred(saved, spacings, jitter, lost, seconds):
    chance, rows = random.Random(2), ["time,tag,value"]
    for sensor, spacing in zip(SENSORS, spacings, strict=True):
        times = (n * spacing + 86_400 * (n > 200) for n in range(400) if chance.random() >= lost)
        rows += [f"{1773406860 + t + chance.uniform(0, jitter):.3f},{sensor.tag},1" for t in times]
    historian = FileHistorian(saved("\n".join(rows)), SENSORS)
    assert historian.timeline.interval == timedelta(seconds=seconds)


def test_a_shuffled_long_file_gives_the_events_of_the_clean_one(morning, saved):
    table = np.genfromtxt(morning.scenario.readings, delimiter=",", skip_header=1)[:, 1:]
    rows = [
        f"{sensor.tag};{format_time(time)};{repr(value).replace('.', ',')}"
        for time, tag_values in zip(morning.times, table, strict=True)
        for sensor, value in zip(morning.telemetry.sensors, tag_values.tolist(), strict=True)
    ]
    random.Random(3).shuffle(rows)
    path, shares = saved("\n".join(["Tag;Time;Value", *rows]).encode("utf-16")), []
    files = morning.scenario.topology, morning.scenario.sensors, path
    assert morning.events
    assert detect_events(*files, Settings(name="north"), shares.append) == morning.events
    assert shares[-1] == 1
