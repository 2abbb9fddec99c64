"""A generator trips: its power goes to the others, and its bus is no longer regulated."""

from collections.abc import Iterator

import numpy as np

from ...physics.operating_point import GENERATION_ERROR
from ..hypothesis import Hypothesis, Offer
from ..situation import Situation
from ..view import View

NODES = 16


def offers(situation: Situation) -> Iterator[Offer]:
    # A unit that is first seen at rest may just not be wanted.
    if situation.observation.is_assumed.any() or not (view := situation.view):
        return
    units = view.circuit.generators
    running = np.isin(np.arange(view.circuit.size), [unit.node for unit in units.values()])
    nodes = set(situation.shortlist(view).nodes(running, NODES).tolist())
    prior = situation.prior("generator", view.census.units)
    keys = [key for key, unit in units.items() if unit.node in nodes]
    yield from trips(
        situation, view, [Hypothesis("outage", "generator", prior, (k,)) for k in keys]
    )


def trips(situation: Situation, view: View, hypotheses: list[Hypothesis]) -> Iterator[Offer]:
    """Backwards in time, a return. That may be at any power, since a unit starts unloaded."""
    if not hypotheses:
        return
    circuit, signatures = view.circuit, view.signatures
    units = [circuit.generators[one.elements[0]] for one in hypotheses]
    nodes, rated = np.array([u.node for u in units]), np.array([u.power for u in units])
    company = np.bincount([u.node for u in circuit.generators.values()])[nodes]
    output = (signatures.injection + view.point.share * circuit.load - circuit.other_injection)[
        nodes
    ]
    power = output.real * np.where(
        company > 1, rated / (circuit.generation[nodes] + 1e-100), rated != 0
    )
    responses = signatures.injections(nodes) * view.scale[:, None]
    by_power, by_setpoint = signatures.reactive_outputs(nodes).T
    # Its bus settles at the voltage at which it would have given no reactive power.
    reactive = responses[..., 1] * ((company == 1) / by_setpoint)[:, None]
    active = responses[..., 0] - reactive * by_power[:, None] - view.redispatch
    power_error = GENERATION_ERROR * np.abs(rated) * view.point.share
    reactive_error = 0.25 * np.abs(output.imag) + 0.003 * np.abs(by_setpoint)
    freedoms = [
        active * (power_error * (0.4 if view.backwards else 1))[:, None],
        reactive * reactive_error[:, None],
        view.redispatch * power[:, None] / 2,
    ]
    loose = situation.unpredicted(view)
    for loaded in (1, 0) if view.backwards else (1,):
        shift = -loaded * active * power[:, None] - reactive * output.imag[:, None]
        stacked = np.stack(freedoms, axis=2)
        yield Offer(
            hypotheses, shift, stacked, False, loose, view.bearings, backwards=view.backwards
        )
