"""The `readings` section."""

from datetime import timedelta
from typing import Literal

from pydantic import AliasChoices, Field, field_validator

from ..tables.table import parse_encoding
from .base import Duration, Name, Section, Zone


class Readings(Section):
    """`layout` says what a sensor's tag is in InfluxDB: a tag value, a field or a measurement."""

    layout: Literal["tag", "field", "measurement"] = "tag"
    measurement: Name = "scada"
    tag_key: Name = "tag"
    field: Name = "value"
    where: dict[Name, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    quality_field: str | None = None  # None: "Quality" or "quality", if there is one
    good_quality: tuple[Name, ...] = ()
    hold_for: Duration | None = Field(
        None, validation_alias=AliasChoices("hold_for", "stale_after")
    )

    # For files only.
    time_column: Name | None = None
    timezone: Zone | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @property
    def stale_after(self) -> timedelta | None:
        """The former name of `hold_for`."""
        return self.hold_for

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        return None if name is None else parse_encoding(name)
