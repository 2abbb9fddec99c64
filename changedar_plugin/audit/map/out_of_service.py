"""Branches that the model has in service, and that carry nothing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Integers
from ...detect.levels import quantile
from ...events.wording import listed
from ...grid.sensor_map import SensorMap
from ..finding import Curve, Curves, Finding, amount
from ..history import History
from .survey import Survey

ALWAYS = 0.998  # of the ticks; the rest may be spikes
NOTHING = 1e-3  # of a typical flow of its kind, where there is no model
DECISIVE_BITS = 5.0
STRAINED = 5.0  # standard deviations, in three stretches of four
NEARLY = 0.9  # a branch with this share of the greatest strain could be the one
MOST_TRIED, STRETCHES_TRIED = 6, 4
ACTION = "If it is out of service, say so in the topology"


def idle_without_model(history: History) -> Iterator[Finding]:
    sensor_map, branches = SensorMap(history.grid, history.sensors), defaultdict(list)
    flows = np.flatnonzero(sensor_map.is_flow)
    most = np.full(len(history.sensors), np.nan)
    most[flows] = _most(history, flows)
    is_idle = most <= NOTHING * sensor_map.typical(np.nan_to_num(most))
    for column in flows[np.isfinite(most[flows])].tolist():
        if history.grid[history.sensors[column].element].conducts:
            branches[history.sensors[column].element].append(column)
    for key, columns in branches.items():
        is_reactive = sensor_map.kind[columns] == "reactive power"
        if is_idle[columns].all() and not is_reactive.all():
            yield _idle(history, key, columns, None, 0)


def idle_branches(history: History, survey: Survey) -> Iterator[Finding]:
    """By their own meters. Those that only lack supply behind another are left out."""
    electrical, switchboard = survey.electrical, survey.switchboard
    sizes = np.where(np.isnan(survey.levels).all(axis=(0, 1)), np.nan, 1.0)
    sizes *= _most(history, electrical.columns) / survey.gains
    dead, told = switchboard.dead_branches(sizes), set[str]()
    for key in (key for key in dead if key not in told):
        own, rows = switchboard.on[key], list(electrical.circuit.rows[key])
        ends = electrical.circuit.ends[rows]
        if not any(estimate.supplied[ends].any() for estimate, _ in survey.states.values()):
            continue
        modelled = float(electrical.nominal[own[0]] * survey.gains[own[0]])
        # Two meters do not die together.
        bits = np.inf if len(own) > 1 else np.mean(_savings(survey, key) or [0])
        finding = _idle(history, key, electrical.columns[own].tolist(), modelled, float(bits))
        others = [
            one for one in electrical.in_series(key) if one in dead or one not in switchboard.on
        ]
        if others and finding.kind == "out_of_service":
            labels = listed([history.grid.label(one) for one in others])
            evidence = (
                f"{finding.evidence} What is open could as well be {labels}, in series with it."
            )
            told.update(others)
            finding = replace(finding, elements=(key, *others), evidence=evidence)
        yield finding


def strained_branches(history: History, survey: Survey, ticks: Integers) -> Iterator[Finding]:
    """Those without a meter, by the flows around them."""
    electrical, strain, grid = survey.electrical, survey.strain, history.grid
    rows = [
        row
        for row in np.argsort(-strain).tolist()
        if strain[row] > STRAINED and (key := electrical.branches[row])
        if key not in survey.switchboard.on and not key.startswith("switch:")
    ]
    told: set[int] = set()
    for row in rows[:MOST_TRIED]:
        key = electrical.branches[row]
        savings = [] if row in told else _savings(survey, key)
        if not savings or min(savings) <= 0 or np.mean(savings) < DECISIVE_BITS:
            continue
        # Branches in series strain alike, and the readings cannot tell which of them is open.
        alike = [other for other in rows if NEARLY < strain[other] / strain[row] < 1 / NEARLY]
        alike = [other for other in alike if survey.strain_together(row, other) > NEARLY]
        told.update(alike)
        keys = list(dict.fromkeys([key, *(electrical.branches[other] for other in alike)]))
        meter, curves = _witness(history, survey, row)
        others = (
            f" It could as well be {listed([grid.label(k) for k in keys[1:]])}." if keys[1:] else ""
        )
        yield Finding(
            "out_of_service",
            tuple(keys),
            (),
            f"{_capital(grid.label(key))} seems to carry nothing.",
            f"It has no meter, but the readings around it, above all {history.named(meter)}, fit "
            f"better with it open.{others}",
            f"{ACTION}; if not, check its impedance.",
            float(np.mean(savings)),
            Curves(ticks, history.sensors[meter].shown_unit, curves),
        )


def _savings(survey: Survey, key: str) -> list[float]:
    """In bits, for a few stretches, of having a branch open. Empty if that would cut supply."""
    electrical, savings = survey.electrical, []
    for stretch in list(survey.states)[:: max(len(survey.states) // STRETCHES_TRIED, 1)]:
        state, readings = survey.states[stretch][1], survey.trusted_readings(stretch)
        states = state.closing([key]), state.opening([key])
        if np.array_equal(electrical.supplied(states[0]), electrical.supplied(states[1])):
            closed, opened = (electrical.estimate(readings, one) for one in states)
            savings += [closed.bits - opened.bits] if closed and opened else []
    return savings


def _witness(history: History, survey: Survey, row: int) -> tuple[int, list[Curve]]:
    meter, expected = survey.witness(row)
    column, gain = int(survey.electrical.columns[meter]), survey.gains[meter]
    return column, [
        Curve(history.sensors[column].tag, gain * survey.levels[..., meter].ravel()),
        Curve("expected with the branch in service", gain * expected.ravel(), "expected"),
    ]


def _idle(
    history: History, key: str, columns: Sequence[int], modelled: float | None, bits: float
) -> Finding:
    """`bits` say how much better the other meters fit with the branch open."""
    first, label = history.sensors[columns[0]], _capital(history.grid.label(key))
    tags, read = history.tags(columns), history.values[:, columns[0]]
    evidence = f"{listed(tags)} read{'s' * (len(tags) == 1)} next to nothing throughout"
    curves = [Curve(first.tag, read)]
    if modelled is not None:
        evidence += f", where the model has {amount(modelled, first.shown_unit)}"
        curves.append(Curve("the model", np.full(len(read), modelled), "expected"))
    plot = Curves(history.ticks, first.shown_unit, curves)
    if bits < -DECISIVE_BITS:
        title, evidence = (
            f"{label} has a meter that is not on it.",
            f"{evidence}, yet the flows around it show it closed.",
        )
        action = "The meter is dead, or belongs on a branch that is out: check the bay."
        return Finding("wrong_place", (key,), tags, title, evidence, action, 0, plot)
    if bits > DECISIVE_BITS:
        title, action = f"{label} carries nothing.", "Take it out of service in the topology."
    else:
        title, action = (
            f"{label} carries nothing, or its meter is dead.",
            f"{ACTION}; if not, check the meter.",
        )
    return Finding("out_of_service", (key,), tags, title, f"{evidence}.", action, bits, plot)


def _most(history: History, columns: Integers) -> Floats:
    parts = np.array_split(columns, len(columns) // 256 + 1)
    return np.concatenate([quantile(np.abs(history.values[:, part]), ALWAYS) for part in parts])


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
