"""The `influxdb` section."""

from datetime import timedelta

from pydantic import Field

from .base import Duration, Name, Url
from .server import Server


class InfluxDB(Server):
    url: Url
    bucket: Name
    output_bucket: Name | None = None
    timeout: Duration = Field(timedelta(seconds=30), gt=timedelta())
