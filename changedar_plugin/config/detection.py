"""The `detection` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .base import Section

PAPER_KEYS = ("variance", "model", "order", "season")
ADAPTIVE_KEYS = ("false_alarms_per_month", "transients")


class Detection(Section):
    mode: Literal["adaptive", "paper"] = "adaptive"
    window: int = Field(5, ge=1, le=1000)
    false_alarms_per_month: float = Field(1.0, ge=0.001, le=1000)
    transients: bool = True
    variance: float = Field(0.05, gt=0)
    model: Literal["mean", "ar", "seasonal"] = "mean"
    order: int = Field(1, ge=0, le=20)
    season: int | None = Field(None, ge=2, le=20_000)
    repetitions: int = Field(10, ge=0, le=10_000)
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _keys_fit_the_mode(self) -> Self:
        given = self.model_fields_set
        if self.mode == "adaptive":
            if stray := [key for key in PAPER_KEYS if key in given]:
                raise ValueError(f'"{stray[0]}" applies only with "mode: paper"')
            if not 2 <= self.window <= 15:
                raise ValueError('"window" must be from 2 to 15 ticks in adaptive mode')
        elif stray := [key for key in ADAPTIVE_KEYS if key in given]:
            raise ValueError(f'"{stray[0]}" applies only with "mode: adaptive"')
        if (self.model == "seasonal") != (self.season is not None):
            raise ValueError('"model: seasonal" and "season" (its length in ticks) go together')
        if self.model == "mean" and "order" in given:
            raise ValueError('"order" applies only with "model: ar" or "model: seasonal"')
        return self
