"""A draft as the two files that the user goes on to edit."""

import csv
import io
import os
import re
from pathlib import Path

import yaml

from ..config.influxdb import InfluxDB
from ..grid.network import Grid
from ..tables.spreadsheet import as_index, as_text
from ..times import format_duration
from .draft import Draft, Row

CONFIG_NAME, MAP_NAME = "changedar.yaml", "sensors.csv"
TOKEN_VARIABLE, PASSWORD_VARIABLE = "INFLUX_TOKEN", "INFLUX_PASSWORD"
MAP_COLUMNS = ("tag", "use", "doubt", "element", "index", "quantity", "unit", "scale", "matched")
ADDRESS_COLUMNS = ("measurement", "field", "where", "quality_field")
LAYOUTS = {
    "tag": ("a value of the tag key below", ("measurement", "tag_key", "field")),
    "field": ("the name of a field", ("measurement",)),
    "measurement": ("the name of a measurement", ("field",)),
}


def config_text(draft: Draft, name: str, topology: Path, influxdb: InfluxDB, folder: Path) -> str:
    """Secrets are left to the environment."""
    readings, (meaning, keys) = draft.readings, LAYOUTS[draft.readings.layout]
    near = topology.resolve().is_relative_to(folder.resolve().parent)
    path = os.path.relpath(topology.resolve(), folder.resolve()) if near else topology.resolve()
    lines = [
        "# Drafted by `changedar init`. Paths are relative to this file.",
        f"name: {_scalar(name)}  # tags all that is written",
        f"topology: {_scalar(str(path))}",
        f"sensors: {MAP_NAME}",
        "state: state/  # the cursor, recent readings and undelivered alerts",
        "",
        "# One decision per interval. Faster sensors give their median; slower ones are held.",
        f"interval: {format_duration(draft.interval)}",
        "# How long to wait for a tick's points. Raise it if the log reports late points.",
        f"settle: {format_duration(draft.settle)}",
        "",
        "influxdb:",
        f"  url: {_scalar(influxdb.url)}",
        f"  bucket: {_scalar(influxdb.bucket)}",
        "  # output_bucket: changedar  # by default, events are written beside the readings",
    ]
    if influxdb.username:
        lines.append(f"  username: {_scalar(influxdb.username)}")
    if influxdb.password:
        lines.append(f"  password: ${{{PASSWORD_VARIABLE}}}")
    if influxdb.token:
        lines.append(f"  token: ${{{TOKEN_VARIABLE}}}")
    lines += [
        "",
        "# A row of the sensor map may override these with its own measurement, field or where.",
        "readings:",
        f"  layout: {readings.layout}  # a sensor's tag is {meaning}",
        *(f"  {key}: {_scalar(getattr(readings, key))}" for key in keys),
    ]
    if readings.good_quality:
        lines.append("  good_quality: [0]  # as in OPC UA; remove this if 0 is OPC DA's bad")
    lines += [
        "  # hold_for: 2h  # the longest that a silent sensor's value is held",
        "",
        "# Events always go to InfluxDB. To be paged as well:",
        "# outputs:",
        '#   alertmanager: {urls: ["http://127.0.0.1:9093"]}',
    ]
    return "\n".join(lines) + "\n"


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w./:-]*\w", text) and yaml.safe_load(text) == text
    escaped = text.replace("${", "$${")
    quoted = yaml.safe_dump(escaped, default_style='"', allow_unicode=True, width=float("inf"))
    return text if plain else quoted.strip()


def map_text(draft: Draft, grid: Grid) -> str:
    """The rows that need a look come first."""
    address = [name for name in ADDRESS_COLUMNS if any(name in row.cells for row in draft.rows)]
    text = io.StringIO()
    writer = csv.DictWriter(text, [*MAP_COLUMNS, "typical_value", *address])
    writer.writeheader()
    rows = sorted(draft.rows, key=lambda row: row.sensor.tag)
    for row in sorted(rows, key=lambda row: (not row.doubts, not row.sensor.element)):
        writer.writerow(_cells(row, grid))
    return text.getvalue()


def _cells(row: Row, grid: Grid) -> dict[str, str]:
    sensor = row.sensor
    table, _, index = sensor.element.partition(":")
    words = row.cells | {
        "tag": sensor.tag,
        "doubt": "; ".join(row.doubts),
        "matched": (grid.label(sensor.element) if sensor.element else "")
        + ", one phase of three" * row.is_one_phase,
    }
    return {column: as_text(cell) for column, cell in words.items()} | {
        "use": "yes" if sensor.element else "no",
        "element": table,
        "index": as_index(index),
        "quantity": sensor.quantity,
        "unit": sensor.unit,
        "scale": "" if sensor.scale == 1 else f"{sensor.scale:.7g}",
        "typical_value": f"{row.level:.6g}" if row.level == row.level else "",
    }
