from datetime import UTC, datetime, timedelta

import pytest

from changedar_plugin.config.loading import load_config, load_settings
from changedar_plugin.errors import InputError

MINIMAL = """\
topology: grid.json
sensors: maps/sensors.csv
interval: 1m30s
influxdb:
  url: http://127.0.0.1:8086/
  bucket: 007
"""


@pytest.fixture
def saved(tmp_path):
    def save(more=""):
        (tmp_path / "c.yaml").write_text(MINIMAL + more)
        return tmp_path / "c.yaml"

    return save


def test_values_mean_what_was_typed(saved, tmp_path):
    config = load_config(saved("name: no\nstart: 2026-03-02T01:00:00+01:00\n"))
    assert (config.name, config.influxdb.bucket) == ("no", "007")
    assert (config.sensors, config.state) == (tmp_path / "maps/sensors.csv", tmp_path / "state")
    assert config.interval == timedelta(seconds=90)
    assert config.start == datetime(2026, 3, 2, tzinfo=UTC)


def test_a_secret_comes_from_the_environment_as_text_and_is_never_shown(saved, monkeypatch):
    monkeypatch.setenv("SECRET", "a: b #${c}")
    config = load_config(saved("  token: ${SECRET}\nname: $${literal}\n"))
    assert config.influxdb.token.get_secret_value() == "a: b #${c}"
    assert config.name == "${literal}"
    assert "a: b" not in repr(config)


def test_reading_files_needs_no_secret(saved):
    assert load_settings(saved("  token: ${NOT_SET}\nname: north\n")).name == "north"


def test_overrides_win(saved):
    overrides = ["detection.mode=paper", "detection.variance=1e-5", "interval=10s"]
    config = load_config(saved("detection: {window: 7}\n"), overrides)
    assert (config.detection.window, config.detection.variance) == (7, 1e-5)
    assert config.interval == timedelta(seconds=10)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("detection:\n  windw: 5", 'line 8: unknown key "detection.windw". Did you mean "window"?'),
        ("window: 5", 'line 7: unknown key "window". Did you mean "detection.window"?'),
        ("interval: 5m", 'line 7: "interval" is already set at'),
        ("settle: 15", 'line 7: settle: "15" is not a duration'),
        ("start: yesterday", 'line 7: start: "yesterday" is not a time'),
        ("detection: paper", 'line 7: "detection" is a section'),
        ("detection: {variance: 2}", '"variance" applies only with "mode: paper"'),
        ("detection: {mode: paper, variance: 0}", "detection.variance: must be greater than 0"),
        ("detection: {mode: paper, model: seasonal}", '"season"'),
        ("  token: ${NOT_SET}", "line 7: the environment variable NOT_SET is not set"),
        ("  token: hunter2\n  username: ann", "either a token, or a username"),
        ('  token: "hunter2\n', "not valid YAML"),
        ("name: &a [*a]", "nested too deeply"),
    ],
)
def test_a_mistake_is_named_with_its_place(saved, more, message):
    with pytest.raises(InputError) as error:
        load_config(saved(more))
    assert "c.yaml" in str(error.value)
    assert message in str(error.value)
    assert "hunter2" not in str(error.value)


def test_credentials_in_an_address_are_refused_without_being_repeated(saved):
    with pytest.raises(InputError, match=r"^--set: influxdb\.url: must not hold a user") as error:
        load_config(saved(), ["influxdb.url=http://ann:hunter2@127.0.0.1"])
    assert "hunter2" not in str(error.value)


def test_both_keys_that_were_called_stale_after_still_work(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text(
        "{topology: g.csv, sensors: s.csv, interval: 1m, influxdb: {url: 'http://h', bucket: b},"
        " readings: {stale_after: 8h}, outputs: {late_after: 5m}}"
    )
    config = load_config(path, ["outputs.Stale-After=1h"])
    assert config.readings.hold_for == config.readings.stale_after == timedelta(hours=8)
    assert config.outputs.late_after == timedelta(hours=1)
