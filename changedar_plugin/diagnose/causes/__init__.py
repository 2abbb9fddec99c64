"""One file for each cause. Its `offers` gives the hypotheses that could explain a situation."""

from collections.abc import Callable, Iterable

from ..hypothesis import Offer
from ..situation import Situation
from . import (
    branch,
    capacitor,
    echo,
    gateway,
    generator,
    habit,
    hindsight,
    load,
    nothing,
    open_point,
    phase,
    restoration,
    sensor,
    supply,
    tap,
    unknown,
)

Offers = Callable[[Situation], Iterable[Offer]]

WITHOUT_THE_MODEL: tuple[Offers, ...] = (nothing.offers, unknown.offers, habit.offers)
CAUSES: tuple[Offers, ...] = (
    *WITHOUT_THE_MODEL,
    echo.offers,
    sensor.offers,
    gateway.offers,
    load.offers,
    capacitor.offers,
    tap.offers,
    branch.offers,
    hindsight.offers,
    generator.offers,
    open_point.offers,
    restoration.offers,
    phase.offers,
    supply.offers,
)
# These need a second state estimate, and seldom win.
FROM_AFTER: tuple[Offers, ...] = (capacitor.offers_from_after, branch.offers_from_after)
