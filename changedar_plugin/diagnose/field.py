"""The hypotheses in a contest. A rough fit picks the finalists, and those are fitted exactly."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Floats, zeroed
from .causes import Offers
from .hypothesis import FEW, Hypothesis, Offer
from .likelihood import Fit, Likelihood
from .situation import Situation
from .verdict import Entry

MOST_FINALISTS, LEAST_SWITCHINGS = 32, 10  # of one offer; a large outage is far from linear
MARGIN = 15.0  # bits


class Field:
    """Other causes of the same tick are `beside` it, and make these `steps`."""

    def __init__(
        self,
        situation: Situation,
        likelihood: Likelihood,
        causes: Iterable[Offers],
        beside: tuple[Hypothesis, ...] = (),
        steps: Floats | None = None,
    ) -> None:
        self.whole = situation
        self.situation = situation if steps is None else situation.less(steps)
        self.likelihood, self.beside, self.steps = likelihood, beside, steps
        self.entries: list[Entry] = []
        self._fitted: list[tuple[Offer, Fit]] = []
        self._outsiders: list[tuple[Offer, Floats]] = []
        self._best, self._is_wide = -np.inf, False  # the first is of the rough fits
        self._enter(self._finalists(causes))

    def widen(self, causes: Iterable[Offers]) -> bool:
        """Once: by these, and by the switchings that were far behind to the first order."""
        if self._is_wide:
            return False
        self._is_wide, finalists = True, self._finalists(causes)
        self._enter(finalists + [self._leading(*outsider) for outsider in self._outsiders])
        return True

    @property
    def best_outsider(self) -> float:
        """The bits of the best switching that has only been fitted roughly, with its prior."""
        return max((float(np.nanmax(bits)) for _, bits in self._outsiders), default=-np.inf)

    @property
    def shapes(self) -> tuple[list[Hypothesis], Floats]:
        """All that were offered, with their steps."""
        hypotheses = [one for offer, _ in self._fitted for one in offer.hypotheses]
        return hypotheses, zeroed(np.vstack([fit.steps for _, fit in self._fitted]))

    def _finalists(self, causes: Iterable[Offers]) -> list[Offer]:
        offers = [offer for cause in causes for offer in cause(self.situation)]
        if self.beside:  # those have been weighed on their own
            offers = [offer for offer in offers if offer.hypotheses[0].outcome != "nothing"]
        rough = []
        for offer in (offer for offer in offers if len(offer.hypotheses) > FEW):
            self._fitted.append((offer, fit := self.likelihood.fit([offer], self.steps, True)[0]))
            rough.append((offer, bits := fit.bits + [one.prior for one in offer.hypotheses]))
            self._best = max(self._best, np.nanmax(bits))
        finalists = [offer for offer in offers if len(offer.hypotheses) <= FEW]
        for offer, bits in rough:
            is_switching = offer.hypotheses[0].is_switching
            if np.nanmax(bits) > self._best - (2 if is_switching else 3) * MARGIN:
                finalists.append(self._leading(offer, bits))
            elif is_switching:
                self._outsiders.append((offer, bits))
        return finalists

    def _leading(self, offer: Offer, bits: Floats) -> Offer:
        least = (
            LEAST_SWITCHINGS if offer.hypotheses[0].is_switching and not offer.backwards else FEW
        )
        count = np.clip(np.count_nonzero(bits > self._best - MARGIN), least, MOST_FINALISTS)
        return offer.only(np.argsort(-np.round(bits, 6), kind="stable")[:count])

    def _enter(self, offers: list[Offer]) -> None:
        fitted = (
            list(zip(offers, self.likelihood.fit(offers, self.steps), strict=True))
            if offers
            else []
        )
        self._fitted += fitted
        self.entries += [
            Entry(one, 0.0, float(fit.bits[row]), offer, fit, row, self.situation, self.beside)
            for offer, fit in fitted
            for row, one in enumerate(offer.hypotheses)
        ]
