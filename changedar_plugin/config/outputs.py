"""The `outputs` section."""

from .base import Section


class Outputs(Section):
    pass
