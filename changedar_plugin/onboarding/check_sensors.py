"""The sensor map against what InfluxDB holds: coverage, units, rates and clocks."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from statistics import median_low

import numpy as np

from ..grid.ratings import unit_fault
from ..historian.addresses import Address
from ..historian.catalogue import policy_advice
from ..historian.columns import mistyped_columns
from ..historian.connection import InfluxError
from ..historian.influxdb import InfluxHistorian
from ..pipeline.passes import Site
from ..times import EPOCH, epoch_nanoseconds, format_duration, format_time
from . import discovery, survey
from .checkup import Checkup
from .profile import SECOND, Profile, lateness, profiles, sample

MANY_FIELDS = 200
OVERDUE_PERIODS = 3
STOPPED = 3600 * SECOND


class SensorCheck:
    def __init__(self, site: Site, now: datetime, on_progress: Callable[[float], None]) -> None:
        self._site, self._sensors, self._now = site, site.sensors, epoch_nanoseconds(now)
        self._source = InfluxHistorian(
            site.connection, site.config.readings, site.sensors, site.timeline
        )
        self._series: dict[int, list[survey.Series]] = defaultdict(list)
        self._unmapped: list[survey.Series] = []
        self._survey(on_progress)
        offsets = self._source.aligner.offsets.tolist()
        self._newest = {
            column: max(one.newest for one in own) - offsets[column]
            for column, own in sorted(self._series.items())
        }

    def _survey(self, on_progress: Callable[[float], None]) -> None:
        connection, book = self._site.connection, self._source.book
        mapped = Counter((address.measurement, address.field) for address in book.addresses)
        measurements, readings = {name for name, _ in mapped}, self._site.config.readings
        self._fields = survey.list_fields(connection)
        nearby = {
            (measurement, name): types
            for (measurement, name), types in self._fields.items()
            if (measurement, name) in mapped
            or (measurement in measurements and discovery.holds_readings(name))
            or (readings.layout == "measurement" and name == readings.field)
        }
        # With a field and a series for each node, seeking each field in all series is slow.
        widths = Counter(measurement for measurement, _ in mapped)
        only = {
            (address.measurement, address.field): address.where
            for address in book.addresses
            if widths[address.measurement] > MANY_FIELDS
            and mapped[address.measurement, address.field] == 1
        }
        for one in survey.list_series(connection, nearby, self._now, on_progress, only):
            columns = book.columns(one.measurement, one.field, dict(one.tags))
            for column in columns:
                self._series[column].append(one)
            if not columns and readings.where.items() <= set(one.tags):
                self._unmapped.append(one)
        silent = set(range(len(self._sensors))) - self._series.keys()
        places = {(book.addresses[n].measurement, book.addresses[n].field) for n in silent}
        wanted = {place: types for place, types in self._fields.items() if place in places}
        with suppress(InfluxError):  # InfluxDB 3 Core may refuse to look at all times
            for one in survey.list_series(connection, wanted, None):
                for column in silent.intersection(
                    book.columns(one.measurement, one.field, dict(one.tags))
                ):
                    self._series[column].append(one)

    def report(self, checkup: Checkup) -> None:
        self._report_coverage(checkup)
        if not self._newest:
            return
        newest = list(self._newest.values())
        points, _ = sample(self._source.queries, len(self._sensors), newest, self._now)
        known = profiles(points)
        usable = points.columns[~np.isnan(self._source.aligner.readings_of(points))]
        self._report_values(checkup, known, set(usable.tolist()))
        self._report_rates(checkup, known)
        self._report_clocks(checkup, known)

    def _report_coverage(self, checkup: Checkup) -> None:
        addresses = self._source.book.addresses
        silent = {
            sensor.tag: f'"{sensor.tag}", read from {addresses[column]}'
            for column, sensor in enumerate(self._sensors)
            if column not in self._newest
        }
        advice = "Check influxdb.bucket, the readings section and the map."
        lacking = [address for n, address in enumerate(addresses) if n not in self._newest]
        elsewhere = policy_advice(self._site.connection, lacking)
        checkup.warn_of("without_data", "Sensors with no data", silent, elsewhere or advice)
        if elsewhere and not self._newest:
            bucket = self._site.config.influxdb.bucket
            checkup.problems.append(f'No sensor has any data in "{bucket}". {elsewhere}')
        elif not self._newest:
            names = sorted({measurement for measurement, _ in self._fields})
            holds = f"has the measurements {', '.join(names[:8])}" if names else "is empty"
            # An empty bucket may be waiting for its collector; a full one is being misread.
            (checkup.problems if names else checkup.warnings).append(
                f"No sensor has any data. The bucket {holds}."
            )
        unmapped = {
            str(place): str(place)
            for one in self._unmapped
            if isinstance(one.value, int | float) and not isinstance(one.value, bool)
            for place in [Address(one.measurement, one.field, one.tags)]
        }
        checkup.warn_of("unmapped", "Series that no sensor in use reads", unmapped)
        doubts = {
            s.tag: f'"{s.tag}": {s.column("doubt")}' for s in self._sensors if s.column("doubt")
        }
        advice = 'Settle each, and empty its "doubt" cell.'
        checkup.warn_of("doubtful", "Rows of the map still in doubt", doubts, advice)

        for name, meant in mistyped_columns(self._sensors).items():
            checkup.warnings.append(f'The map\'s column "{name}" is not read. Is it "{meant}"?')

    def _report_values(self, checkup: Checkup, known: dict[int, Profile], usable: set[int]) -> None:
        units, unusable, mixed = {}, {}, {}
        for column, profile in known.items():
            sensor = self._sensors[column]
            if fault := unit_fault(self._site.grid, sensor, profile.level):
                units[sensor.tag] = f'"{sensor.tag}" {fault}'
            elif column not in usable:
                unusable[sensor.tag] = f'"{sensor.tag}"'
            if keys := _mixed_by(self._series.get(column, ()), profile):
                mixed[sensor.tag] = f'"{sensor.tag}", whose series differ in {", ".join(keys)}'
        checkup.warn_of("wrong_units", "Units that look wrong", units)
        what = "Sensors whose recent points are all text, impossible or of bad quality"
        advice = "If quality 0 means good, set readings.good_quality to [0]."
        checkup.warn_of("unusable", what, unusable, advice)
        advice = 'Name that tag in the map\'s "where" column.'
        checkup.warn_of("mixed", "Sensors that mix several live series", mixed, advice)

    def _report_rates(self, checkup: Checkup, known: dict[int, Profile]) -> None:
        interval = self._site.timeline.nanoseconds
        periods = [profile.period for profile in known.values() if profile.period]
        if not periods:
            return
        usual = median_low(periods)
        checkup.facts |= {
            "period_seconds": usual / SECOND,
            "slow_sensors": sum(period > 1.5 * interval for period in periods),
            "irregular_sensors": sum(not profile.regular for profile in known.values()),
        }
        if checkup.facts["slow_sensors"] > 0.75 * len(periods):
            checkup.warnings.append(
                f"Most sensors report every {_spoken(usual)}, but the interval is "
                f"{_spoken(interval)}. Set interval to {_spoken(usual)}."
            )

    def _report_clocks(self, checkup: Checkup, known: dict[int, Profile]) -> None:
        interval = self._site.timeline.nanoseconds
        settle = self._site.config.settle // timedelta(microseconds=1) * 1000
        ages = {column: self._now - newest for column, newest in self._newest.items()}
        usual = sorted(ages.values())[len(ages) // 4]
        checkup.facts["newest_reading"] = _moment(self._now - usual)
        stopped = usual > max(STOPPED, OVERDUE_PERIODS * interval)
        if stopped:
            checkup.warnings.append(
                f"The readings end at {_moment(self._now - usual)}. Has the collector stopped, or "
                "is its clock behind? `changedar backfill` looks at the past."
            )
        elif (late := lateness(ages, known)) is not None:
            checkup.facts["lateness_seconds"] = round(late / SECOND, 1)
            if late > settle:
                checkup.warnings.append(
                    f"Points arrive at least {_spoken(late)} late, but settle is "
                    f"{_spoken(settle)}. They will be missed unless you raise it."
                )
        ahead, behind = {}, {}
        stale = self._source.aligner.stale_ticks * interval
        for column, age in ages.items():
            tag, profile = self._sensors[column].tag, known.get(column)
            polled = profile and profile.regular and profile.period
            patience = settle + max(
                OVERDUE_PERIODS * max(polled or 0, interval), stale * (not polled)
            )
            if age < -max(interval, settle):
                ahead[tag] = f'"{tag}" by about {_spoken(max(usual, 0) * (not stopped) - age)}'
            elif age - max(usual, 0) > patience:
                behind[tag] = f'"{tag}" since {_moment(self._now - age)}'
        advice = 'Correct a wrong clock, or give the map a clock_offset such as "{}".'
        what = "Sensors with points dated in the future"
        checkup.warn_of("clock_ahead", what, ahead, advice.format("1h ahead"))
        what = "Sensors that have fallen silent, or whose clock is behind"
        advice = advice.format("1h behind") + " If they report by exception, raise hold_for."
        checkup.warn_of("overdue", what, behind, advice)


def _mixed_by(series: Sequence[survey.Series], profile: Profile) -> list[str]:
    """The tag keys that tell apart a sensor's series that are all still being written."""
    recent = max((one.newest for one in series), default=0) - OVERDUE_PERIODS * (
        profile.period or 0
    )
    live = [set(one.tags) for one in series if one.newest >= recent]
    differing = {pair for tags in live for pair in tags ^ live[0]}
    return sorted({key for key, _ in differing} - set(discovery.NOT_READINGS))


def _spoken(nanoseconds: int) -> str:
    unit = 60 * SECOND if nanoseconds > 600 * SECOND else SECOND if nanoseconds >= SECOND else 10**6
    return format_duration(timedelta(microseconds=round(nanoseconds / unit) * unit // 1000))


def _moment(nanoseconds: int) -> str:
    return format_time(EPOCH + timedelta(seconds=nanoseconds // SECOND))
