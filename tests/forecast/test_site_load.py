"""One site's load, and its what-if."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d
from seasons import files, hump, times

SENSORS = [
    ("P", "Works", "active_power", 1),
    ("I", "Works", "current", 1),
    ("U", "Works", "voltage", 1),
    ("T", "Town", "temperature", 1),
    ("other", "Town", "current", 1),
]


def works(folder, impedance=1.0, cooling=3.0, heating=0.0, source=0.0):
    """`source` is how far its own load pulls its voltage down; else the grid moves it."""
    index, rng = times(28), np.random.default_rng(0)
    weather = gaussian_filter1d(rng.standard_normal(len(index)), 8)
    temperature = (
        16 + 8 * hump(index, 15) + 4 * weather / weather.std() + rng.normal(0, 0.2, len(index))
    )
    load = 100 + 30 * hump(index, 11) + 0.3 * rng.standard_normal(len(index))
    load += cooling * (temperature - 20).clip(0) + heating * (20 - temperature).clip(0)
    voltage = 1 + (source * (1 - load / load.mean()) if source else rng.normal(0, 0.01, len(index)))
    current = load * voltage**impedance
    values = np.column_stack([current * voltage, current, 20 * voltage, temperature, load])
    return *files(folder, index, values, SENSORS), "--site", "works"


def forecast(result):
    return pd.read_csv(io.StringIO(result.out)).pivot(index="time", columns="tag", values="value")


@pytest.mark.parametrize("impedance", [1, 0, -1])
def test_a_higher_voltage_moves_the_load_as_its_history_shows(changedar, tmp_path, impedance):
    options = works(tmp_path, impedance)
    plain, raised = (
        changedar("forecast", *options),
        changedar("forecast", *options, "--if-voltage", "+5%"),
    )
    ratios = (forecast(raised) / forecast(plain)).mean().to_dict()
    expected = {"P": 1.05 ** (1 + impedance), "I": 1.05**impedance, "U": 1.05, "T": 1}
    assert ratios == pytest.approx(expected, abs=0.008) and raised.err == ""


def test_a_load_that_moves_its_own_voltage_shows_nothing_and_that_is_said(changedar, tmp_path):
    options = works(tmp_path, source=0.05)
    plain, raised = (
        changedar("forecast", *options),
        changedar("forecast", *options, "--if-voltage", 5),
    )
    assert (forecast(raised).I / forecast(plain).I).mean() == pytest.approx(1, abs=1e-3)
    assert "a constant current is assumed" in raised.err
    changedar("forecast", *options, "--if-voltage", 5, "--out", tmp_path)
    assert "peak of P by +5.0% and I by +0.0%." in (tmp_path / "forecast.html").read_text()


@pytest.mark.parametrize(("cooling", "heating"), [(3, 0), (0, 2)])
def test_ten_degrees_warmer(changedar, tmp_path, cooling, heating):
    options = works(tmp_path, cooling=cooling, heating=heating)
    plain = forecast(changedar("forecast", *options))
    warmer = forecast(changedar("forecast", *options, "--if-warmer", 10))

    def weather(degrees):
        return cooling * (degrees - 20).clip(0) + heating * (20 - degrees).clip(0)

    expected = weather(plain["T"] + 10) - weather(plain["T"])
    assert expected.abs().max() > 4
    assert (warmer.I - plain.I).to_numpy() == pytest.approx(expected.to_numpy(), abs=1.5)


def test_what_cannot_be_answered_is_refused(changedar, tmp_path):
    options = works(tmp_path, cooling=0)[:-2]
    for more, cause in (
        (("--site", "Works", "--if-warmer", 10), "no dependence on temperature"),
        (("--if-voltage", 5), "Name it with --site"),
        (("--site", "Town"), "neither voltage and current, nor active and reactive"),
        (("--site", "Mill"), '"Mill" is no element'),
        (("--site", "U", "--if-voltage", "nan"), "not a number from -20% to +20%"),
        (("--site", "node:Works", "--tag", "other"), '"other" is not among'),
    ):
        result = changedar("forecast", *options, *more)
        assert (result.status, cause in result.err) == (2, True), result.err
