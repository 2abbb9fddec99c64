"""Record what a release offers and stores, for test_promises.py. Run it with that release's code:

    mkdir RELEASE && git archive dfc9654 | tar -x -C RELEASE
    PYTHONPATH=RELEASE:tests .venv/bin/python tests/promises/record_release.py \\
        RELEASE tests/promises/released/dfc9654
"""

import csv
import gzip
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from surface import surface

from servers import Influxd, direct, free_port

TICKS_INTO_THE_OUTAGE = 12


def rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def upload(url, bucket, readings):
    lines = [
        f"scada,tag={tag} value={value} {datetime.fromisoformat(row['time']).timestamp():.0f}"
        for row in readings
        for tag, value in row.items()
        if value and tag != "time"
    ]
    direct.open(f"{url}/write?db={bucket}&precision=s", "\n".join(lines).encode()).close()


def configure(folder, url, bucket, alertmanager, start):
    content = {
        "name": "north",
        "topology": "grid.json",
        "sensors": "sensors.csv",
        "interval": "1m",
        "start": start,
        "influxdb": {"url": url, "bucket": bucket},
        "outputs": {"alertmanager": {"urls": [alertmanager]}, "stale_after": "9000d"},
    }
    (folder / "changedar.yaml").write_text(yaml.safe_dump(content))
    return folder / "changedar.yaml"


def record(release, kept, work):
    def changedar(*arguments):
        command = [sys.executable, "-m", "changedar_plugin", *map(str, arguments)]
        subprocess.run(command, cwd=release, check=False)

    options = "--metered 0.3 --ticks 180 --outages 1 --seed 1".split()  # noqa: SIM905
    if kept.name != "dfc9654":  # which has no other simulator
        options.append("--no-operated")
    changedar("simulate", "--topology", "topology/region.json", "--out", work, *options)
    readings, began = rows(work / "readings.csv"), rows(work / "truth.csv")[0]["time"]
    until = [row["time"] for row in readings].index(began) + TICKS_INTO_THE_OUTAGE
    (work / "influxd").mkdir()
    influxd = Influxd(work / "influxd").start()
    try:
        influxd.rows("CREATE DATABASE scada")
        upload(influxd.url, "scada", readings[:until])
        # Alertmanager is down, so that the state also holds a message that is still to be sent.
        down = f"http://127.0.0.1:{free_port()}"
        config = configure(work, influxd.url, "scada", down, readings[0]["time"])
        changedar("run", "--once", "--config", config)
    finally:
        influxd.stop()
    kept.mkdir(parents=True, exist_ok=True)
    for name in ("grid.json", "readings.csv", "state/changedar.sqlite"):
        packed = gzip.compress((work / name).read_bytes(), mtime=0)
        (kept / f"{Path(name).name}.gz").write_bytes(packed)
    for path in (work / "sensors.csv", work / "truth.csv", *release.glob("packaging/*/*.py")):
        shutil.copy(path, kept)
    (kept / "surface.txt").write_text("\n".join(surface()) + "\n")


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        record(Path(sys.argv[1]).resolve(), Path(sys.argv[2]), Path(folder))
