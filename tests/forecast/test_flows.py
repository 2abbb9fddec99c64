"""The forecast of all sensors together."""

from collections import deque
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from seasons import HOURS, flows, hump, past_of, times

from changedar_plugin.forecast.clock import followed_zone
from changedar_plugin.forecast.disturbances import undisturbed
from changedar_plugin.forecast.forecaster import Forecaster
from changedar_plugin.forecast.oddities import find_oddities
from changedar_plugin.forecast.past import DAY, Thinner
from changedar_plugin.forecast.projection import project
from changedar_plugin.historian.source import Block
from changedar_plugin.times import Timeline

BERLIN = ZoneInfo("Europe/Berlin")


def error(forecast, truth):
    return np.sqrt(np.mean((forecast - truth) ** 2))


def next_day(index, values, zone=UTC):
    """From all but the last 24 hours."""
    return project(past_of(index[:-24], values[:-24]), DAY, zone)


@pytest.mark.parametrize("days", [34, 36], ids=["saturday", "monday"])
def test_it_knows_the_weekdays_of_signed_flows_with_gaps(days):
    values = flows(index := times(days))
    gappy = np.where(np.random.default_rng(1).random(values.shape) < 0.1, np.nan, values)
    gappy[200:290] = np.nan
    found, truth = next_day(index, gappy), values[-24:]
    assert error(found.value, truth) < 0.35 * error(values[-48:-24], truth)
    assert error(found.methods["SMF"], truth) < error(found.methods["daily shape"], truth)


def test_smf_follows_a_shape_that_drifts():
    index = times(41)
    share = np.linspace(0, 1, len(index)).clip(max=0.5)[:, None] * 2
    shapes = (np.outer(hump(index, hour), np.arange(1, 7)) for hour in (8, 18))
    values = (1 - share) * next(shapes) + share * next(shapes)
    found = next_day(index, values).methods["SMF"]
    assert error(found, values[-24:]) < 0.15 * error(values[:24], values[-24:])


@pytest.mark.parametrize(("days", "ahead"), [(7, 1), (28, 1), (28, 3)])
def test_the_band_holds_nine_in_ten(days, ahead):
    index = times(days + ahead + 3)
    values = flows(index, sensors=60, noise=np.linspace(4, 12, 60))
    known = 24 * (days + 2)
    found = project(past_of(index[48:known], values[48:known]), ahead * DAY, UTC)
    truth = values[known:][: 24 * ahead]
    assert 0.85 < np.mean((found.low <= truth) & (truth <= found.high)) < 0.96


def test_a_sensors_unit_changes_no_other_sensors_forecast():
    values, units = flows(index := times(12)), 10.0 ** np.arange(-6, 6)
    plain, scaled = next_day(index, values), next_day(index, values * units)
    assert np.allclose(scaled.high / units, plain.high, rtol=1e-4)


def test_a_line_that_is_out_stays_out_and_one_that_is_back_is_as_before():
    values = flows(index := times(24))
    truth = values[-24:].copy()
    values[-150:-30, 0] = 0.3  # five days, until six hours ago
    values[-26:, 1] = 0
    values[:, 2] *= (index.hour > 6) & (index.hour < 18)  # as the sun
    found = next_day(index, values)
    assert found.is_out.nonzero()[0].tolist() == [1] and not found.value[:, 1].any()
    assert (found.low[:, 1] < truth[:, 1]).mean() > 0.7
    assert error(found.value[:, [0, 3]], truth[:, [0, 3]]) < 4
    assert error(found.value[:, 2], values[-24:, 2]) < 4


def test_sensors_that_are_constant_new_or_absent_harm_no_other():
    values = flows(index := times(24))
    values[:, 0], values[:, 1], values[:300, 2], values[:, 3] = 7, np.nan, np.nan, 0
    found = next_day(index, values)
    assert np.allclose([found.low[:, 0], found.high[:, 0]], 7) and not found.high[:, 3].any()
    assert np.isnan(found.low[:, 1]).all()
    assert error(found.value[:, 2], values[-24:, 2]) < 8
    assert error(found.value[:, 4:], values[-24:, 4:]) < 3.5


@pytest.mark.parametrize("change", [date(2026, 3, 29), date(2026, 10, 25)])
@pytest.mark.parametrize("hours_after", [-6, 40])
def test_daylight_saving_shifts_no_shape(change, hours_after):
    end = datetime(*change.timetuple()[:3], tzinfo=UTC) + timedelta(hours=hours_after + 24)
    index = times(29, start=end - 29 * DAY)
    values = flows(index, noise=0.5, zone=BERLIN)
    right, wrong = (error(next_day(index, values, z).value, values[-24:]) for z in (BERLIN, UTC))
    assert right < 0.6 * wrong


@pytest.mark.parametrize("zone", [BERLIN, ZoneInfo("America/New_York"), UTC])
def test_a_change_of_the_clocks_is_noticed_without_a_zone(zone):
    index = times(38, start=datetime(2026, 2, 23, tzinfo=UTC))
    assert followed_zone(past_of(index, flows(index, zone=zone))) == zone


def test_the_state_does_not_grow_with_the_days():
    def size(thing):
        if isinstance(thing, dict) or hasattr(thing, "__dict__"):
            thing = list((thing if isinstance(thing, dict) else vars(thing)).values())
        return sum(map(size, thing)) if isinstance(thing, list | deque) else np.size(thing)

    days = flows(times(80), sensors=3).reshape(80, 24, 3)
    forecaster, sizes = Forecaster(days[:3], 2), []
    for day in days[3:]:
        forecaster.learn(day, day)
        sizes.append(size(forecaster))
    assert sizes[0] < sizes[40] == sizes[-1]


@given(st.lists(st.integers(1, 399), max_size=5, unique=True), st.integers(1, 399))
def test_thinning_is_the_same_however_the_ticks_come(cuts, stop):
    ticks, values = 7 + np.arange(400), np.random.default_rng(0).random((400, 2))
    values[100:140], values[390, 0] = np.nan, 3.4e38
    whole, minutes = Block(ticks, values), Timeline(timedelta(minutes=1))

    def thinner():
        return Thinner(minutes, 2, timedelta(hours=5))

    edges, resumed = [0, *sorted(cuts), 500], thinner()
    parts = (whole.within(a, b) for a, b in pairwise(edges))
    first = resumed.resume(thinner().add([whole.within(0, 7 + stop)]).past())
    for past in (thinner().add(parts).past(), resumed.add([whole.within(first, 500)]).past()):
        assert (past.end, past.next_tick, len(past.levels) <= 20) == (28, 407, True)
        assert np.allclose(past.levels[-3], np.median(values[375 - 7 : 390 - 7], axis=0))
        assert np.array_equal(past.levels, thinner().add([whole]).past().levels, equal_nan=True)
        assert np.nanmax(past.samples) < 1


def test_a_stray_old_reading_is_not_started_from():
    ticks = np.append(5, np.arange(500, 700))
    past = Thinner(HOURS, 1, 56 * DAY).add([Block(ticks, np.ones((201, 1)))]).past()
    assert (past.first, past.end) == (500, 700)


def test_smf_a_names_the_day_and_its_sensors():
    values = flows(index := times(30))
    assert find_oddities(past_of(index, values), UTC).odd_days == []
    values[24 * 23 + 14 : 24 * 23 + 22, [2, 4]] += 70
    oddities = find_oddities(past_of(index, values), UTC)
    odd = oddities.odd_days[0]
    assert (odd.day, {*odd.sensors[:2]}) == (date(2026, 3, 25), {2, 4})
    at_work = max(oddities.components, key=lambda component: np.ptp(component.weekdays))
    assert {*np.argsort(np.abs(at_work.weekdays - np.median(at_work.weekdays)))[-2:]} == {5, 6}


def test_a_past_outage_is_left_out_and_weekends_and_a_new_state_are_not():
    values = flows(index := times(14))
    values[200:206, :2] *= 1.8
    values[-90:, 5] *= 2
    left_out = np.isnan(undisturbed(past_of(index, values)).levels)
    assert left_out[200:206, :2].all() and left_out.sum() < 16
