"""One entry of the `maintenance` list."""

from typing import Self

from pydantic import Field, model_validator

from .base import Name, Section, Time


class Window(Section):
    start: Time
    end: Time
    # Required, with "all" spelled out: a forgotten key must not silence the whole grid.
    elements: list[Name] = Field(min_length=1)
    note: Name

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.end <= self.start:
            raise ValueError('"end" must be after "start"')
        return self
