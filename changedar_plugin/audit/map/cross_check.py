"""What all the other meters say that each should read, during one stretch.

With the grid's equations taken as linear, the readings are jointly Gaussian. Their precision
matrix P is dense, but a product with it is one sparse solve. A meter's *pull* is its entry of
P × (readings − expected), and the pull over P's diagonal is its leave-one-out residual.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...arrays import Flags, Floats, Integers
from .electrical import Electrical, Estimate
from .equations import IMPEDANCE_ERROR, linearised

FLOW_ERROR, VOLTAGE_ERROR = 0.02, 0.005  # of a sound meter
FLOOR_SHARE = 0.2  # of a typical flow: the least that a meter's error is a share of
DISTRUST = 1e3  # times its error, for a place whose reading shall have no say
# In standard deviations of impedances: one that is grossly wrong; and a branch that is open unseen,
# which leaves all of its flow to a twin.
GROSS, OPENING = 7.0, 2.5 / IMPEDANCE_ERROR
SAMPLES, SOLVED_TOGETHER = 16, 8


class CrossCheck:
    """`levels` is windows × meters. Raises `RuntimeError` if the equations are singular."""

    def __init__(
        self, electrical: Electrical, estimate: Estimate, levels: Floats, trusted: Flags
    ) -> None:
        equations, points = linearised(electrical, estimate), electrical.points
        self.places = places = len(points.node)
        unmetered = (0, places - len(trusted))
        is_read = np.pad(np.isfinite(levels[0]), unmetered) & estimate.supplied[points.node]
        self.levels = np.where(is_read, np.pad(levels, [(0, 0), unmetered]), equations.readings)
        self.relative = np.where(points.is_voltage, VOLTAGE_ERROR, FLOW_ERROR)
        self.floor = FLOOR_SHARE * equations.typical_flow * points.unit * ~points.is_voltage
        size = np.maximum(np.abs(np.median(self.levels, axis=0)), points.is_voltage)
        is_trusted = np.pad(trusted, unmetered) & is_read
        self.noise = self.relative * (size + self.floor) * np.where(is_trusted, 1, DISTRUST)

        # A branch is taken as open on its meters' word, so they cannot be checked against that.
        self.is_checked: Flags = is_read & (points.is_voltage | estimate.closed[points.row])
        self.is_doubted: Flags = self.is_checked & ~is_trusted

        rows = equations.slopes.shape[0]
        self._branch_errors, self._overall = (
            equations.branch_errors.T.tocsr(),
            equations.overall_errors,
        )
        self._is_unmetered = ~np.isin(np.arange(len(estimate.closed)), points.row[is_trusted])
        own = sparse.diags_array(self.noise, shape=(rows, places))
        errors = sparse.hstack([own, equations.branch_errors, equations.node_errors], format="csr")
        system = [[errors @ errors.T, equations.slopes], [equations.slopes.T, None]]
        self._factors = splu(sparse.block_array(system, format="csc"))
        self._followed = self._plain_solve(self._overall)

        imbalance = np.repeat(equations.imbalance[:, None], len(levels), axis=1)
        pulls = self._solve(np.vstack([(self.levels - equations.readings).T, imbalance]))
        self.pulls: Floats = pulls[:places].T
        rng = np.random.default_rng(0)
        chance = self._solve(errors @ rng.standard_normal((errors.shape[1], SAMPLES)))
        self.chance_pulls: Floats = chance[: len(trusted)].copy()  # meters × samples
        self.usual_pull = np.sqrt((chance[:places] ** 2).mean(axis=1))
        impedances = self._branch_errors[: len(estimate.closed)]
        self.chance_strain: Floats = impedances @ chance  # branches × samples
        usual = np.sqrt((self.chance_strain**2).mean(axis=1))
        # In standard deviations; positive where a branch carries less than its model says.
        self.strain: Floats = -np.median(impedances @ pulls, axis=1) / (usual + 1e-6)

    def precision(self, places: Integers) -> tuple[Floats, Floats]:
        """Those rows of P; and how far down and up a wrong model can put each place's reading."""
        rows, reach = np.empty((len(places), self.places)), np.empty((len(places), 2))
        for start in range(0, len(places), SOLVED_TOGETHER):
            part = slice(start, start + SOLVED_TOGETHER)
            own = places[part], np.arange(len(places[part]))
            units = np.zeros((len(self._overall), len(own[0])))
            units[own] = 1
            solved = self._solve(units)
            rows[part] = solved[: self.places].T
            effects = self._branch_errors @ solved / solved[own]
            opened = -OPENING * effects[: len(self._is_unmetered)][self._is_unmetered]
            furthest = [-opened.min(axis=0, initial=0), opened.max(axis=0, initial=0)]
            reach[part] = np.maximum(furthest, GROSS * np.linalg.norm(effects, axis=0)).T
        return rows, reach

    def _plain_solve(self, right: Floats) -> Floats:
        whole = np.zeros((self._factors.shape[0], right.shape[1]), order="F")
        whole[: len(right)] = right
        return np.asarray(self._factors.solve(whole)[: len(right)])

    def _solve(self, right: Floats) -> Floats:
        """What all loads do together would fill the matrix, so it comes in by Woodbury."""
        plain, overall = self._plain_solve(right), self._overall
        core = np.eye(overall.shape[1]) + overall.T @ self._followed
        return np.asarray(plain - self._followed @ np.linalg.solve(core, overall.T @ plain))
