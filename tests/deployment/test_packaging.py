"""The files for deployment, as far as they can be tried without systemd, Docker or InfluxDB 3."""

import json
import re
import runpy
import subprocess
import sys
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import yaml

from changedar_plugin.config.loading import load_config
from changedar_plugin.outputs.configured import paging
from changedar_plugin.times import utc_now
from destinations import story, story_end
from servers import ROOT, program

pytest_plugins = ["destinations"]
PACKAGING = ROOT / "packaging"


def test_the_example_of_alerting_loads(monkeypatch):
    path = ROOT / "config/alerting.yaml"
    for name in re.findall(r"\$\{(\w+)\}", path.read_text()):
        monkeypatch.setenv(name, "secret")
    assert [destination.name for destination in paging(load_config(path).outputs, utc_now)] == [
        "Alertmanager at http://alertmanager-1.example.org:9093",
        "Alertmanager at http://alertmanager-2.example.org:9093",
        "Webhook at tickets.example.org",
        "Apprise mailto",
        "Apprise pagerduty",
    ]


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    # It must find the program, which is not installed at its usual place here.
    text = (PACKAGING / "changedar.service").read_text()
    unit = tmp_path / "changedar.service"
    unit.write_text(text.replace("/opt/changedar/bin", str(Path(sys.executable).parent)))
    for question in (["verify"], ["security", "--offline=true", "--threshold=20"]):
        command = [program("systemd-analyze"), *question, unit]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0, result
        assert unit.name not in result.stderr


def test_the_command_of_the_compose_file_runs(desk, influxd, bucket, changedar, monkeypatch):
    services = yaml.safe_load((PACKAGING / "compose.yaml").read_text())["services"]
    monkeypatch.setenv("INFLUX_TOKEN", "a:b")
    here = {
        "/etc/changedar/changedar.yaml": desk.configure(),
        "/var/lib/changedar": desk.folder / "volume",
        "http://influxdb:8086": influxd.url,
        "=scada": f"={bucket}",
        "$$": "$",
    }
    command = " ".join(services["changedar"]["command"])
    for there, local in here.items():
        command = command.replace(there, str(local))
    assert changedar(*command.split(), "--once").status == 0
    assert influxd.rows("SELECT * FROM changedar_health", bucket)
    assert (desk.folder / "volume/changedar.sqlite").exists()


def test_compose_and_the_dockerfile_name_what_exists():
    services = yaml.safe_load((PACKAGING / "compose.yaml").read_text())["services"]
    mounted = [PACKAGING / v.split(":")[0] for v in services["grafana"]["volumes"] if v[0] == "."]
    copies = re.findall(r"^COPY (?!--)(.*) \S+$", (PACKAGING / "Dockerfile").read_text(), re.M)
    copied = [ROOT / name for line in copies for name in line.split()]
    assert mounted and copied and all(path.exists() for path in mounted + copied)
    provisioning = "".join(path.read_text() for path in mounted[0].rglob("*.y*ml"))
    needed = set(re.findall(r"\$\{?(INFLUX_\w+)", provisioning))
    assert needed and needed <= services["grafana"]["environment"].keys()
    assert "/etc/grafana/dashboards" in provisioning
    assert all(port.startswith("127.0.0.1:") for s in services.values() for port in s["ports"])


def test_the_trigger_of_influxdb_3_makes_the_same_pass(desk, morning, influxd, bucket):
    plugin = runpy.run_path(str(PACKAGING / "influxdb3/changedar_trigger.py"))
    (argument,) = json.loads(plugin["__doc__"])["scheduled_args_config"]
    told, errors = [], []
    engine = SimpleNamespace(info=told.append, error=errors.append)
    local_time = datetime.now()  # noqa: DTZ005 (the engine gives no zone)
    morning.upload(influxd.url, bucket, slice(story_end(morning)))
    for _ in range(2):
        plugin["process_scheduled_call"](engine, local_time, {argument["name"]: desk.configure()})
    assert (sorted(told), errors) == (sorted(event.summary for event in story(morning)), [])
    assert len(influxd.rows("SELECT * FROM changedar_events", bucket)) == len(told) > 0
    plugin["process_scheduled_call"](engine, local_time, None)
    assert "--trigger-arguments config=" in errors[0]
