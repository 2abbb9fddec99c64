"""The top level of the configuration."""

from datetime import timedelta, tzinfo
from pathlib import Path

from pydantic import Field, field_validator

from ..times import parse_zone
from .base import Duration, File, Name, Section, Time
from .detection import Detection
from .forecast import Forecasting
from .influxdb import InfluxDB
from .maintenance import Window
from .outputs import Metrics, Outputs
from .readings import Readings


class Settings(Section):
    """All that `detect` can use; it needs no server, and takes its files from the command line."""

    name: Name = "grid"
    topology: File | None = None
    sensors: File | None = None
    interval: Duration | None = None
    start: Time | None = None
    settle: Duration = timedelta(seconds=15)
    state: File = Field(Path("state"), validate_default=True)
    readings: Readings = Readings()
    detection: Detection = Detection()
    forecast: Forecasting = Forecasting()
    maintenance: list[Window] = Field(default_factory=list)

    @property
    def zone(self) -> tzinfo | None:
        """That of the site's wall clocks, if it is named."""
        name = self.forecast.timezone or self.readings.timezone
        return parse_zone(name) if name else None

    @field_validator("interval")
    @classmethod
    def _whole_milliseconds(cls, interval: timedelta | None) -> timedelta | None:
        if interval is not None and (not interval or interval % timedelta(milliseconds=1)):
            raise ValueError("must be a whole number of milliseconds, and at least one")
        return interval


class Config(Settings):
    """All that the service needs."""

    topology: File
    sensors: File
    interval: Duration
    influxdb: InfluxDB
    outputs: Outputs = Outputs()
    metrics: Metrics | None = None
