"""All the methods side by side, day after day, each with the say that its record has earned."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats
from .band import Band
from .baselines import Baselines
from .blend import Blend
from .gaps import mean
from .smf import DAILY, WEEKLY, SeasonalFactors

BLEND, SMF = "blend", "SMF"
FADES_IN = 0.25  # days
FIRST_STEPS = (0, 1, 2, 4, 8, 16, 32, 64)  # of the next day's stretches that have their own weights


class Method(Protocol):
    def learn(self, day: Floats) -> None: ...

    def predict(self, ahead: int) -> dict[str, Floats]:
        """By name. 1 is the next day."""
        ...


@dataclass(frozen=True)
class Issue:
    """The forecasts of one day."""

    methods: dict[str, Floats]
    hints: Floats


class Forecaster:
    """It forecasts before it learns each day, and its state does not grow with their number."""

    def __init__(self, days: Floats, ahead: int, others: Sequence[Method] = ()) -> None:
        self._factors, self._others = SeasonalFactors(days, DAILY), [Baselines(days), *others]
        self._weekly = SeasonalFactors(days, WEEKLY)
        first = [self._issue(days[-1], day + 1) for day in range(ahead)]
        sensors, steps, hints = first[0].hints.shape
        starts = [step for step in FIRST_STEPS if step < steps]
        self._blends = [
            Blend([0] if day else starts, _guess(day, steps, hints), sensors)
            for day in range(ahead)
        ]
        self._bands = [Band(steps, sensors) for _ in range(ahead)]
        self._issues = deque([self._blended(first)], maxlen=ahead)  # the newest first
        self._squares: dict[str, Floats] = defaultdict(lambda: np.zeros(sensors))

    def learn(self, day: Floats, samples: Floats) -> None:
        for age, issues in enumerate(self._issues):
            due = issues[age]
            self._blends[age].learn(due.hints, day - due.methods[SMF])
            self._bands[age].learn(samples - due.methods[BLEND])
        methods = self._issues[0][0].methods
        is_fair = ~np.isnan(day + sum(methods.values()))
        for name, forecast in methods.items():
            self._squares[name] += np.square(day - forecast).sum(axis=0, where=is_fair)
        self._factors.learn(day)
        self._weekly.learn(day)
        for other in self._others:
            other.learn(day)
        issues = [self._issue(day, ahead + 1) for ahead in range(len(self._blends))]
        self._issues.appendleft(self._blended(issues))

    def forecast(self, method: str = BLEND) -> Floats:
        """Days × steps × sensors."""
        return np.array([issue.methods[method] for issue in self._issues[0]])

    def half_width(self) -> Floats:
        return np.array([band.half_width() for band in self._bands])

    def record(self) -> dict[str, Floats]:
        """Each method's squared errors a day ahead, summed for each sensor."""
        return dict(self._squares)

    def _issue(self, today: Floats, ahead: int) -> Issue:
        base = self._factors.predict(ahead)
        methods = {SMF: base, "weekly SMF": self._weekly.predict(ahead)}
        for other in self._others:
            methods |= other.predict(ahead)
        # The latest reading may last as it is, or as its distance from the usual.
        hints: list[Floats] = [forecast - base for forecast in list(methods.values())[1:]]
        hints += [_latest(today) - base, _latest(today - self._factors.predict(0))]
        stacked = np.nan_to_num(np.stack(np.broadcast_arrays(*hints), axis=2), copy=False)
        return Issue(methods, stacked.transpose(1, 0, 2))

    def _blended(self, issues: list[Issue]) -> list[Issue]:
        for issue, blend in zip(issues, self._blends, strict=True):
            issue.methods[BLEND] = issue.methods[SMF] + blend.correction(issue.hints)
        return issues


def _guess(day: int, steps: int, hints: int) -> Floats:
    """Before there is a record: the methods count alike, and the latest surprise fades."""
    lasting = np.exp(-(day + (np.arange(steps) + 1) / steps) / FADES_IN)
    methods = hints - 1  # two hints are no method, and SMF is no hint
    return np.column_stack([*[(1 - lasting) / methods] * (methods - 1), 0 * lasting, lasting])


def _latest(day: Floats) -> Floats:
    return np.where(np.isnan(day[-1]), mean(day[-4:]), day[-1])
