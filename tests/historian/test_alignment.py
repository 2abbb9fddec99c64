"""From points to ticks: the rules that InfluxDB and files share."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from changedar_plugin.config.readings import Readings
from changedar_plugin.errors import InputError
from changedar_plugin.grid.quantities import model_factor
from changedar_plugin.grid.sensors import Sensor
from changedar_plugin.historian import alignment
from changedar_plugin.historian.alignment import Aligner
from changedar_plugin.historian.points import Points
from changedar_plugin.historian.quality import is_good
from changedar_plugin.historian.rhythm import usual_interval
from changedar_plugin.times import Timeline

MINUTE = 60 * 10**9
TIMELINE = Timeline(timedelta(minutes=1))
NAN = float("nan")


def sensor(quantity="voltage", unit="", scale=1.0, **extra):
    held = extra.get("held") == "yes"
    return Sensor("a", "bus:0", quantity, unit, scale, held, tuple(extra.items()))


def points(rows):
    """From (minutes, column, value) rows."""
    minutes, columns, values = np.array(rows, dtype=float).T
    return Points(np.rint(minutes * MINUTE).astype(np.int64), columns.astype(np.int64), values)


def table(blocks):
    return {t: row.tolist() for b in blocks for t, row in zip(b.ticks, b.values, strict=True)}


def beside_a_steady_one(subject, readings, first=0, end=1000, **settings):
    """The subject's ticks, while another sensor shows that the collector is alive."""
    rows = [(tick, 1, 1) for tick in range(end)] + [(at, 0, value) for at, value in readings]
    aligner = Aligner([subject, sensor()], TIMELINE, Readings(**settings))
    found = table(aligner.align([points(rows)], first, end))
    return {tick: row[0] for tick, row in found.items() if row[0] == row[0]}


def test_of_two_points_at_one_time_the_later_written_counts():
    assert beside_a_steady_one(sensor(), [(0.5, 1), (0.2, 5), (0.5, 9), (0.7, 7)], end=1) == {0: 7}


def test_the_median_of_angles_is_taken_round_the_circle():
    readings = [(0.1, 179), (0.2, 20), (0.3, -179)]  # by plain order, the spike is in the middle
    assert beside_a_steady_one(sensor("va_degree"), readings, end=1) == {0: 179}


def test_radians_are_refused_with_the_remedy():
    with pytest.raises(InputError, match=r'"a" is in radians.*57\.29578'):
        Aligner([sensor("voltage_angle", "rad")], TIMELINE, Readings())


@pytest.mark.parametrize("nonsense", [3.4e38, -1e15, 1e-41, 65535, -32768, float("inf"), NAN, 2e5])
def test_an_impossible_value_is_missing(nonsense):
    readings = [(0, 1101), (1, nonsense), (2, 1103), (2.1, nonsense), (2.2, nonsense)]
    found = beside_a_steady_one(sensor(unit="kV", scale=0.1), readings, end=3)
    assert found == pytest.approx({0: 110.1, 2: 110.3})


def test_a_steady_sensor_is_not_held_over_its_gaps():
    ticks = [*range(100), 101, 102, *range(130, 200)]
    assert list(beside_a_steady_one(sensor(), [(t, 1 + t) for t in ticks])) == ticks


def test_a_slow_sensor_is_held_over_one_missed_poll_and_no_longer():
    found = beside_a_steady_one(sensor(), [(t, 1 + t) for t in range(0, 201, 5)])
    assert found == {t: 1 + min(t - t % 5, 200) for t in range(211)}


def test_a_sensor_whose_pauses_vary_is_held_until_it_is_stale():
    ticks = [*range(0, 200, 10), *range(1, 200, 10), *range(4, 200, 10), 201, 202, 203, 204]
    assert max(beside_a_steady_one(sensor(), [(t, 1 + t) for t in ticks])) == 204 + 120


def test_a_point_a_second_before_the_window_is_held_until_it_is_stale():
    found = beside_a_steady_one(sensor(), [(100 - 1 / 60, 7), (640, 9)], 100, 642)
    assert found == dict.fromkeys(range(100, 220), 7) | {640: 9, 641: 9}
    assert beside_a_steady_one(sensor(), [(0, 7)], stale_after="2m") == {0: 7, 1: 7, 2: 7}
    assert beside_a_steady_one(sensor(), [(0, 7)], stale_after="0") == {0: 7}


def test_what_is_held_is_the_last_point_of_the_tick_and_not_its_median():
    assert beside_a_steady_one(sensor(), [(0.1, 1), (0.2, 1), (0.9, 5)], end=2) == {0: 1, 1: 5}


def test_a_deadbanded_current_that_collapses_and_falls_silent_stays_there():
    readings = [(t, 200 + t % 2) for t in range(100)] + [(100, 0.3)]
    found = beside_a_steady_one(sensor("current"), readings, 100, 130)
    assert found == dict.fromkeys(range(100, 130), 0.3)


def test_a_point_without_a_reading_ends_the_hold():
    found = beside_a_steady_one(sensor(held="yes"), [(0, 7), (3, NAN), (6, 8)], end=8)
    assert found == {0: 7, 1: 7, 2: 7, 6: 8, 7: 8}


def test_the_map_overrides_what_the_rhythm_suggests():
    steady = [(t, 1 + t) for t in range(50)]
    assert max(beside_a_steady_one(sensor(held="yes"), steady)) == 49 + 120
    assert list(beside_a_steady_one(sensor(held="no"), steady[::5])) == list(range(0, 50, 5))


def test_rows_fill_the_pauses_of_a_quiet_grid_but_stop_at_its_newest_point():
    aligner = Aligner([sensor()], TIMELINE, Readings())
    found = table(aligner.align([points([(0, 0, 1), (30, 0, 2)])], 0, 100))
    assert found == {tick: [1] for tick in range(30)} | {30: [2]}


def test_nothing_is_held_while_a_steady_collector_is_down():
    ticks = [*range(50), *range(70, 90)]
    aligner = Aligner([sensor(), sensor(held="yes")], TIMELINE, Readings())
    rows = [(0, 1, 5), *((tick, 0, 1) for tick in ticks)]
    assert table(aligner.align([points(rows)], 0, 100)) == {tick: [1, 5] for tick in ticks}


@pytest.mark.parametrize(("offset", "shift"), [("7m ahead", 7), ("2m behind", -2), ("-1h", -60)])
def test_a_wrong_clock_is_put_right(offset, shift):
    readings = [(t + shift, 1 + t) for t in range(20)]
    found = beside_a_steady_one(sensor(clock_offset=offset), readings)
    assert found == {t: 1 + t for t in range(20)}


def test_a_clock_offset_is_read_as_a_spreadsheet_user_writes_it():
    subject = sensor(**{"clock offset": "1,5 min Ahead"})
    assert beside_a_steady_one(subject, [(1.5, 7)], end=1) == {0: 7}


def test_points_decades_apart_cost_nothing():
    aligner = Aligner([sensor()], Timeline(timedelta(milliseconds=1)), Readings(stale_after="2ms"))
    found = table(aligner.align([points([(0, 0, 1), (3e7, 0, 2)])], -(2**62), 2**62))
    assert list(found) == [0, 1, 2, 3e7 * 60_000]


def test_a_sensor_that_is_never_usable_is_reported_once(caplog):
    beside_a_steady_one(sensor(unit="kV"), [(t, 110_000) for t in range(50)])
    assert [record.args for record in caplog.records] == [(1, "a")]


def rough_points(seed):
    """Steady, slow and deadbanded sensors, with bad points, repeated times and long gaps."""
    rng = np.random.default_rng(seed)
    rows = []
    for column, chance in enumerate(rng.choice([0.01, 0.1, 0.5, 0.75, 0.97], 4)):
        for tick in np.flatnonzero(rng.random(900) < chance):
            for _ in range(rng.choice([1, 1, 1, 3])):
                value = rng.choice([rng.random(), 0, NAN], p=[0.94, 0.03, 0.03])
                rows.append((tick + rng.integers(4) / 4, column, value))
    start, length = rng.integers(600), rng.choice([0, 5, 130, 300])
    rows = [row for row in rows if not start <= row[0] < start + length]
    return points(sorted(rows, key=lambda row: row[0]))


ROUGH = [sensor(), sensor("va_degree"), sensor(held="yes"), sensor(clock_offset="90s ahead")]
CUTS = st.lists(st.integers(1, 899), max_size=6).map(sorted)


@given(st.integers(0, 999), CUTS, st.sampled_from([None, "7m", "0"]))
def test_no_cut_into_batches_or_restarts_changes_a_row_or_lets_it_see_ahead(seed, cuts, stale):
    everything, readings = rough_points(seed), Readings(stale_after=stale)
    whole = table(Aligner(ROUGH, TIMELINE, readings).align([everything], 0, 900))

    places = [0, *(len(everything) * cut // 900 for cut in cuts), len(everything)]
    batches = [everything[np.arange(*span)] for span in pairwise(places)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(alignment, "BLOCK_VALUES", 100)
        batched = table(Aligner(ROUGH, TIMELINE, readings).align(batches, 0, 900))
    assert repr(batched) == repr(whole)  # as text, so that NaN equals NaN

    resumed = {}
    for end in [*cuts, 900]:
        aligner = Aligner(ROUGH, TIMELINE, readings)
        so_far = everything[aligner.ticks_of(everything) < end]
        resumed |= table(aligner.align([so_far], max(resumed, default=-1) + 1, end))
    assert repr(resumed) == repr(whole)


def test_batches_out_of_order_are_a_fault_and_not_a_loss():
    batches = [points([(0, 0, 1), (9, 0, 1)]), points([(3, 0, 1), (10, 0, 1)])]
    with pytest.raises(ValueError, match="reaches back"):
        table(Aligner([sensor()], TIMELINE, Readings()).align(batches, 0, 20))


GOOD = [None, "", "OK (0x0)", "The operation succeeded. StatusGood (0x0)", "Good", "good_clamped"]
GOOD += [192, 192.0, "192", "0xC0", 216, 0x40C0, "0x00000000", 0x00960000, True]
BAD = ["StatusBadUserAccessDenied (0x801F0000)", "Bad (0x0)", "Uncertain", "not good", "Comm Fail"]
BAD += [0, "0", 24, 64, "0x18", 0x80000000, -2147483648, 0x40900000, False]


def test_qualities_of_opc_ua_and_da():
    assert [quality for quality in GOOD if not is_good(quality)] == []
    assert [quality for quality in BAD if is_good(quality)] == []
    assert is_good(0.0, ("0",)) and is_good("Substituted", ("substituted",))
    assert is_good("StatusUncertainLastUsableValue (0x40900000)", ("0x40900000",))


@pytest.mark.parametrize(
    ("kind", "value", "unit", "expected"),
    [
        ("voltage", 110_000, "V", 1),
        ("voltage", 121, "KV", 1.1),
        ("voltage", 63.5085, "kV L-N", 1),
        ("voltage", 63_508.5, "V (phase-to-ground)", 1),
        ("voltage", 110, "kV ph-ph", 1),
        ("voltage", 98, "%", 0.98),
        ("voltage", 0.98, "p.u.", 0.98),
        ("current", 212, "A", 0.212),
        ("current", 500, "mA", 0.0005),
        ("active power", 1500, "kW", 1.5),
        ("active power", 2, "mw", 2),
        ("reactive power", 3e6, "var", 3),
        ("voltage angle", np.pi, "rad", 180),
    ],
)
def test_units_lead_to_pandapowers(kind, value, unit, expected):
    assert value * model_factor(kind, unit, 110) == pytest.approx(expected, rel=1e-5)


def test_a_unit_of_another_quantity_or_without_a_nominal_voltage_has_no_factor():
    assert model_factor("current", "kV", 110) is model_factor("voltage", "kV") is None


def test_the_interval_is_found_through_jitter_deadbands_and_mixed_rates():
    rng, ticks = np.random.default_rng(0), np.arange(300.0)

    def interval(*series):
        return usual_interval(points([(t, n, 1) for n, own in enumerate(series) for t in own]))

    assert interval(ticks + rng.uniform(-0.2, 0.2, 300)) == timedelta(minutes=1)
    assert interval(ticks[rng.random(300) < 0.4]) == timedelta(minutes=1)
    assert interval(ticks, ticks[::5], ticks[::15]) == timedelta(minutes=1)
    assert interval(ticks * 7 / 60) == timedelta(seconds=7)
    assert interval([1]) is None
