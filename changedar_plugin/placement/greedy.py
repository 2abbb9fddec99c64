"""GridWatch-S: choose sites greedily, for the outages that they add to those already noticed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Integers
from ..events.wording import count
from ..grid.network import Grid
from .coverage import Coverage, Site


@dataclass(frozen=True)
class Choice:
    site: Site
    cost: float
    detectable: float  # the share of outages, with this site and all before it
    twice: float  # the share that two sites or more then notice


@dataclass(frozen=True)
class Placement:
    coverage: Coverage
    choices: list[Choice]
    before: Integers  # how many sites notice each outage
    after: Integers
    reachable: float  # the share of outages if every allowed site were metered
    is_saturated: bool  # no further site would add anything, whatever the budget

    @property
    def at_first(self) -> float:
        return float((self.before > 0).mean())

    @property
    def at_last(self) -> float:
        return float((self.after > 0).mean())

    @property
    def has_costs(self) -> bool:
        return any(choice.cost != 1 for choice in self.choices)

    @property
    def summary(self) -> str:
        outages, chosen = count(len(self.before), "simulated outage"), len(self.choices)
        text = f"Of {outages}, {self.at_first:.1%} can be detected now"
        if chosen:
            text += f" and {self.at_last:.1%} with {chosen} more bus{'es' * (chosen > 1)} metered"
        if self.is_saturated:
            return f"{text}. No further bus would add any."
        ceiling = f"Metering every allowed bus would reach {self.reachable:.1%}."
        return f"{text}. {'' if chosen else 'The budget buys no bus that would help. '}{ceiling}"

    def to_json(self, grid: Grid) -> dict[str, Any]:
        choices = [
            {
                "bus": choice.site.buses[0],
                "name": grid.name(choice.site.buses[0]),
                "sensors": len(choice.site.sensors),
                "cost": choice.cost,
                "detectable": round(choice.detectable, 4),
                "twice": round(choice.twice, 4),
            }
            for choice in self.choices
        ]
        return {
            "outages": len(self.before),
            "detectable_now": round(self.at_first, 4),
            "reachable": round(self.reachable, 4),
            "choices": choices,
            "unseen": [self.coverage.outages[n] for n in np.flatnonzero(self.after == 0)],
        }


def place(coverage: Coverage, budget: float, costs: Floats | None = None) -> Placement:
    """`costs` has one for each site, infinite where it is excluded; by default each costs one.

    With equal costs the result is within 1 − 1/e of the best. Otherwise choosing by gain, or by
    gain for the money, can each be arbitrarily bad, but the better of the two is within half of
    that bound.
    """
    costs = np.ones(len(coverage.sites)) if costs is None else costs
    tries = [_greedy(coverage, budget, costs, divisor) for divisor in (costs, 1.0)]
    return max(tries, key=lambda placement: placement.at_last)


def _greedy(coverage: Coverage, budget: float, costs: Floats, divisor: Floats | float) -> Placement:
    added = (coverage.seen - coverage.seen_now).astype(np.int64)
    before = witnesses = coverage.seen_now.astype(np.int64).sum(axis=0)
    is_open, choices = np.isfinite(costs), list[Choice]()
    reachable = float((before + is_open @ added > 0).mean())
    left = budget * (1 + 1e-9)  # three costs of 0.1 fit into 0.3
    while True:
        # A second witness breaks ties, and is all that is left to gain at the end.
        worth = (witnesses == 0) + (witnesses == 1) / (len(witnesses) + 1)
        useful = (added @ worth) * is_open
        gains = useful * (costs <= left) / divisor
        if not gains.any():
            return Placement(coverage, choices, before, witnesses, reachable, not useful.any())
        best = int(gains.argmax())
        witnesses, is_open[best] = witnesses + added[[best]].toarray()[0], False
        left -= costs[best]
        shares = (float((witnesses > least).mean()) for least in (0, 1))
        choices.append(Choice(coverage.sites[best], float(costs[best]), *shares))
