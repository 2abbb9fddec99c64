"""Past a limit the refusal is clear, below it memory is bounded, and no damage ends in a crash."""

import gzip
import json
import os
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_files import CLEAN, FORMS, GERMAN, SENSORS, listed
from test_saved_files import GRID, MAP
from test_topology_formats import CASE

from changedar_plugin import limits
from changedar_plugin.config.loading import load_settings
from changedar_plugin.config.readings import Readings
from changedar_plugin.errors import InputError
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensors import Sensor, load_sensors
from changedar_plugin.historian.exports import rows as export_rows
from changedar_plugin.historian.exports import spool
from changedar_plugin.historian.exports.reader import Export
from changedar_plugin.historian.files import FileHistorian


def table(columns, *rows):
    content = {"columns": columns, "index": list(range(len(rows))), "data": rows}
    return {"_class": "DataFrame", "_object": content, "dtype": {"vn_kv": "float64"}}


NETWORK = json.dumps(
    {
        "bus": table(["name", "vn_kv", "geo"], ["a", 20, {"coordinates": [1, 2]}], [1, 20, None]),
        "line": table(["from_bus", "to_bus", "in_service"], [0, 1, True]),
        "switch": table(["bus", "element", "et", "closed"], [0, 0, "l", False]),
    }
)
YAML = (
    "x-a: &a {field: f}\nname: ${HOME}\nstart: 2026-03-02\nreadings:\n  <<: *a\n  where: {a: b}\n"
)
READERS = {
    "readings": lambda path: list(FileHistorian(path, SENSORS).read(-(2**62), 2**62)),
    "map": lambda path: load_sensors(path, GRID),
    "topology": load_topology,
    "yaml": load_settings,
}
SAMPLES = [
    *(("readings", FORMS[form]) for form in ("clean", "long", "flux", "influxql grouped")),
    ("readings", GERMAN.replace("2026-03-13T", "13.03.2026 ").replace("Z", "")),
    *(("topology", text) for text in (NETWORK, CASE, 'source,target\na,"b"\nb,c\n')),
    *(("map", MAP), ("yaml", YAML)),
]
PIECES = st.binary(max_size=3) | st.sampled_from(
    [
        *(bytes([byte]) for byte in b"\n\r\t,;.\"'#%[]{}:=-*&!0 9e\0\xff"),
        *(
            b"nan",
            b"inf",
            b"1e999",
            b"9" * 30,
            b"null",
            b"true",
            b"[]",
            b"{}",
            b"time",
            "²٣".encode(),
        ),
    ]
)
EDITS = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 6), PIECES), min_size=1, max_size=4)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("limits") / "file"


@pytest.mark.parametrize(("kind", "sample"), SAMPLES, ids=range(len(SAMPLES)))
@settings(max_examples=80)
@given(edits=EDITS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(path, kind, sample, edits):
    content = bytearray(sample.encode())
    for spot, length, piece in edits:
        place = spot % len(content)
        content[place : place + length] = piece
    path.write_bytes(content)
    try:
        READERS[kind](path)
    except InputError as error:
        assert str(path) in str(error) or str(error).startswith("The sensor map")


NUMERALS = st.from_regex(r"-?[0-9]{1,25}(\.[0-9]{1,25})?(e-?[0-9]{1,2})?", fullmatch=True)


@given(st.lists(st.just("") | NUMERALS | st.floats(-1e300, 1e300).map(repr), max_size=8))
@pytest.mark.parametrize("copies", [1, 100])
def test_numbers_are_exactly_pythons(path, copies, cells):
    cells = [*cells, "0.5", *cells] * copies
    sensors = [Sensor(f"P{n}", "node:1", "level") for n in range(len(cells))]
    path.write_text(f"time,{','.join(s.tag for s in sensors)}\n2026-03-13,{','.join(cells)}")
    assert [point[1:] for point in listed(path, sensors)] == [
        (sensor.tag, float(cell)) for sensor, cell in zip(sensors, cells, strict=True) if cell
    ]


@given(st.lists(st.lists(st.integers(-20, 20), max_size=40), max_size=8))
def test_the_spool_sorts_stably_and_never_splits_a_time(batches):
    with pytest.MonkeyPatch.context() as patch:
        for name, size in {"RUN_BYTES": 300, "WINDOW_BYTES": 100, "PAGE_BYTES": 50}.items():
            patch.setattr(spool, name, size)
        sorter, added = spool.Spool(np.dtype([("time", "i8"), ("row", "i8")])), []
        for times in batches:
            records = [(time, len(added) + row) for row, time in enumerate(times)]
            sorter.add(np.array(records, sorter.dtype))
            added += records
        windows = [sorter.read(window).tolist() for window in sorter.windows()]
    assert [record for window in windows for record in window] == sorted(added)
    assert sum(len(dict(window)) for window in windows) == len(dict(added))


def test_memory_does_not_grow_with_a_tag_by_tag_file(path, monkeypatch):
    monkeypatch.setattr(export_rows, "BATCH_CELLS", 3000)
    monkeypatch.setattr("changedar_plugin.tables.decoding.CHUNK", 2**14)
    for name in ("IN_MEMORY_BYTES", "RUN_BYTES", "WINDOW_BYTES"):
        monkeypatch.setattr(spool, name, 2**15)
    sensors, peaks = [Sensor(f"P{n}", "node:1", "level") for n in range(50)], []
    for ticks in (200, 1600):
        rows = (
            f"2026-03-13T00:{t // 60:02}:{t % 60:02}Z,{s.tag},1\n"
            for s in sensors
            for t in range(ticks)
        )
        path.write_text("time,tag,value\n" + "".join(rows))
        tracemalloc.start()
        export = Export(path, sensors, Readings())
        assert sum(len(export.points(window)) for window in export.windows) == 50 * ticks
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 500_000  # the further points alone take 1,400,000 bytes


def endless(start, piece):
    """A gibibyte, as a megabyte of gzip."""
    return gzip.compress(start) + gzip.compress(piece * (2**20 // len(piece))) * 1024


ALIASES = "a0: &a0 {k: v}\n" + "".join(
    f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40)
)
MERGES = ALIASES.replace("[", "{<<: [").replace("]", "]}")
OVERSIZED = [
    ("readings", lambda: endless(CLEAN.encode(), b"1"), "a line is over 8 MiB long"),
    ("readings", lambda: endless(b"", b"\n"), "blank lines in a row"),
    ("readings", lambda: b"time" + b",a" * 10**6, "over 200,000 columns"),
    (
        "map",
        lambda: MAP.encode() + b"".join(b"%d,bus,0,x\n" % n for n in range(1000, 101_000)),
        "over 100,000 sensors",
    ),
    ("topology", lambda: endless(b'{"bus": "', b"a"), "over 128 MiB"),
    ("topology", lambda: b'{"bus": [' + b"[]," * 6 * 10**6, "more than 10,000,000 values"),
    ("topology", lambda: b"[" * 10**6, "nested more than 50 deep"),
    ("topology", lambda: b"[" * 51 + b"]" * 51, "nested more than 50 deep"),
    ("yaml", lambda: endless(b"", b"# a\n"), "over 256 KiB"),
    ("yaml", lambda: b"a: " + b"[" * 60 + b"]" * 60, "nested too deeply"),
    ("yaml", ALIASES.encode, "more than 100,000 values"),
    ("yaml", MERGES.encode, "more than 100,000 values"),
]
UNDER_A_CAP = """
import resource, sys
from pathlib import Path
from test_limits import READERS, InputError
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
for name in sys.argv[1:]:
    try:
        READERS[Path(name).suffix[1:]](Path(name))
    except InputError as error:
        print(error)
"""


def test_past_a_limit_the_refusal_is_clear_within_half_a_gibibyte(tmp_path):
    paths = [tmp_path / f"{n}.{kind}" for n, (kind, _, _) in enumerate(OVERSIZED)]
    for path, (_, content, _) in zip(paths, OVERSIZED, strict=True):
        path.write_bytes(content())
    command = [sys.executable, "-c", UNDER_A_CAP, *paths]
    found = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run(command, env=found, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    for line, (_, _, message) in zip(result.stdout.splitlines(), OVERSIZED, strict=True):
        assert message in line


def test_size_is_judged_before_anything_is_unpacked(path, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 2**20)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**21))
    with pytest.raises(InputError, match="over 1 MiB"):
        load_topology(path)
    monkeypatch.setattr(limits, "TOPOLOGY_BYTES", 2**20)
    packed = zlib.compress(bytes(2**21))
    path.write_bytes(
        b"MATLAB 5.0".ljust(126) + b"IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    with pytest.raises(InputError, match="over 1 MiB"):
        load_topology(path)


def test_a_clock_that_stands_still_is_refused_before_the_end_of_the_file(path, monkeypatch):
    monkeypatch.setattr(limits, "READINGS_AT_ONE_TIME", 1000)
    path.write_text(CLEAN + "2026-03-14,1,2\n" * 100_000 + "never reached,1,2")
    with pytest.raises(InputError, match="over 1,000 readings have the same time"):
        READERS["readings"](path)


def test_the_longest_span_costs_no_more_than_its_readings(path):
    path.write_text(CLEAN + "1970-01-01T00:00:00Z,7,7\n2199-12-31T23:59:00Z,8,8\n")
    values = np.concatenate([block.values for block in READERS["readings"](path)])
    assert (values[0, 0], values[-1, 0]) == (7, 8)
    assert len(values) < 1000
