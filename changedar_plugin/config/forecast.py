"""The `forecast` section."""

from datetime import timedelta

from pydantic import Field

from .base import Duration, Section, Zone


class Forecasting(Section):
    timezone: Zone | None = None  # None: that of `readings`, or one that the readings follow
    outlook: Duration = Field(timedelta(hours=24), le=timedelta(hours=48))  # 0: none
