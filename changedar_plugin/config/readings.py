"""The `readings` section."""

from .base import Name, Section


class Readings(Section):
    measurement: Name = "scada"
    tag_key: Name = "tag"
    field: Name = "value"
