"""The map's audit: against the electrical model if there is one, and else by Kirchhoff alone."""

import numpy as np

from ...events.wording import count
from ...grid.quantities import si_factor
from ...grid.sensor_map import SensorMap
from ..finding import Finding, Review
from ..history import History
from .balances import holding, mend_balances, power_balances
from .electrical import Electrical, NoModelError
from .ends import disagreeing_ends
from .out_of_service import idle_branches, idle_without_model, strained_branches
from .stretches import Stretches
from .survey import WELL_KNOWN, Survey
from .telling import Teller
from .units import find_gains

POOR_MISFIT = 2.0
POOR_FIT = " The model fits poorly all over: check its loads, generation and open points."
IDLE_SHARE = 0.02  # of a typical flow: two ends that differ by less are both idle


def review_map(history: History) -> Review:
    stretches = Stretches.of(history.values, history.timeline.interval)
    try:
        return _with_model(history, stretches, Electrical(history.grid, history.sensors))
    except NoModelError as error:
        return _without_model(history, stretches, str(error))


def _with_model(history: History, stretches: Stretches, electrical: Electrical) -> Review:
    gains, findings = find_gains(history, stretches, electrical)
    survey = Survey(electrical, stretches.levels[..., electrical.columns] / gains, gains)
    survey.run()
    if not survey.states:
        raise NoModelError("the readings fit no state of the grid")
    teller = Teller(history, electrical.places, history.ticks[stretches.rows.ravel()])
    findings += [teller.finding(one, gains[one.wirings[0][0].meter]) for one in survey.mistakes]
    sizes = gains * electrical.points.unit[: len(gains)]
    allowances = electrical.idle_flows() + IDLE_SHARE * survey.switchboard.typical_flow
    findings += disagreeing_ends(teller, survey.levels * gains, sizes, allowances)
    findings += idle_branches(history, survey)
    findings += strained_branches(history, survey, teller.ticks)
    used = int(
        np.isfinite(stretches.levels[..., electrical.columns] / gains).any(axis=(0, 1)).sum()
    )
    scope = (
        f"Map: {used:,} of {count(len(history.sensors), 'sensor')} against each other and the "
        f"model, in {count(len(survey.states), 'state')} of the grid. "
        f"{survey.watched():,} are known from the others to within {WELL_KNOWN:.0%}; "
        "a mistake in the rest may not show."
    )
    return Review(findings, scope + POOR_FIT * (survey.misfit > POOR_MISFIT))


def _without_model(history: History, stretches: Stretches, reason: str) -> Review:
    grid, sensors, levels = history.grid, history.sensors, stretches.levels
    teller = Teller(history, sensors, history.ticks[stretches.rows.ravel()])
    balances = power_balances(grid, sensors)
    findings: list[Finding] = [
        teller.finding(mistake, witness="the balance of flows")
        for mistake in mend_balances(levels, balances)
    ]
    # Currents cannot be compared, as a branch may be a transformer.
    told = {tag for finding in findings for tag in finding.tags}
    sizes = np.array(
        [
            1 / (si_factor(one.kind, one.shown_unit) or 1)
            if one.kind == "active power" and one.tag not in told
            else np.nan
            for one in sensors
        ]
    )
    typical = SensorMap(grid, sensors).typical(np.nan_to_num(np.abs(levels)).mean(axis=(0, 1)))
    findings += disagreeing_ends(teller, levels, sizes, IDLE_SHARE * typical / sizes)
    findings += idle_without_model(history)
    watched = {column for balance in holding(levels, balances) for column in balance.signs}
    return Review(
        findings,
        f"Map: only idle branches and balances of active power, because {reason}. "
        f"Balances that hold vouch for {count(len(watched), 'sensor')}.",
    )
