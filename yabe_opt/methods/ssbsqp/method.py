"""SQP with the sized, structured Broyden updates of Ogasawara and Yabe."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from ...globalization.linearisation import Linearisation
from ...linalg.vectors import Array
from ...problem.standard_form import Point
from ...subproblems.programs import Solution
from ..line_search_sqp import LINE_SEARCH_OPTIONS, LineSearchSQP
from ..method import WarmStart
from ..options import choice, number
from .sized_broyden import Member, SizedBroyden

_LARGEST_R = 1.0


class SSBSQP(LineSearchSQP):
    """SQP with sized, structured Broyden updates (Ogasawara and Yabe).

    A dense quasi-Newton method for up to 2,000 variables. It learns the Hessian of an augmented
    Lagrangian, and never uses second derivatives.
    """

    name = "SSBSQP"
    most_variables = 2000
    options = (
        choice("form", ("B", "H"), "Update the matrix, or its inverse."),
        number("phi", None, "(-inf, inf)", "0 is BFGS, 1 is DFP, and below 0 is preconvex."),
        number(
            "psi", None, "(-inf, inf)",
            "In place of phi: 1 is BFGS, 0 is DFP, and above 1 is preconvex. With neither, 1.5.",
        ),
        choice("sizing", ("selective", "first", "always", "never"), "When the matrix is sized."),
        choice("sizing_factor", ("OL", "IOL"), "Oren-Luenberger's factor, or its inverse form."),
        choice(
            "secant", ("A", "S", "A-sizing"),
            "The secant vector: y^A, y^S, or y^A in the sizing factor alone.",
        ),
        number(
            "augmentation", None, "[0, inf)",
            "r. By default, each update takes the least r that makes s.y safely positive.",
        ),
        *LINE_SEARCH_OPTIONS,
    )  # fmt: skip

    @classmethod
    def check(cls, settings: SimpleNamespace) -> None:
        if settings.phi is not None and settings.psi is not None:
            raise ValueError('options "phi" and "psi" name the same choice: give one, got both')

    def reset(self, warm: WarmStart | None) -> None:
        super().reset(warm)
        settings = self.settings
        psi = 1.5 if settings.phi is None and settings.psi is None else settings.psi
        self._member = Member(
            settings.form, settings.phi, psi, settings.sizing_factor, settings.sizing
        )
        earlier = None if warm is None else warm.memory.get("matrix")
        self._start_matrix(np.eye(self.form.n) if earlier is None else earlier)
        self._model.updates = int(earlier is not None)

    def _start_matrix(self, matrix: Array) -> None:
        self._model = SizedBroyden(self._member, matrix)
        self._previous: Point | None = None

    def memory(self) -> dict[str, Any]:
        return {"matrix": self._model.hessian}

    def solve_qp(self) -> Solution | None:
        point = self.here.point
        if self._previous is not None and self._previous is not point:
            self._update(self._previous, point)
        self._previous = point
        return self.qp.convex(self.here.program(self._model.hessian), self.price_of_violation())

    def _update(self, old: Point, new: Point) -> None:
        """The rows with multipliers, and the equalities, take the place of the paper's h."""
        settings, multipliers = self.settings, self.iterate.y
        s = new.x - old.x
        y = new.gradient - old.gradient
        y += old.jacobian.T.dot(multipliers) - new.jacobian.T.dot(multipliers)
        active = multipliers != 0
        active[: self.form.equalities] = True
        across = new.jacobian.dot(s) * active
        r = settings.augmentation
        if r is None:
            r = self._least_augmentation(s, y, float(across.dot(across)))
        if not r:
            self._model.update(s, y, y)
            return
        structured = augmented = y + r * new.jacobian.T.dot(across)
        if settings.secant != "S":
            limit = np.where(multipliers < 0, self.form.row_upper, self.form.row_lower)
            h = np.where(active, new.c - limit, 0.0)
            augmented = structured + r * (new.jacobian.T.dot(h) - old.jacobian.T.dot(h))
        self._model.update(s, augmented if settings.secant == "A" else structured, augmented)

    def _least_augmentation(self, s: Array, y: Array, across: float) -> float:
        missing = 0.05 * s.dot(self._model.hessian.dot(s)) - s.dot(y)
        # For a step along the constraints no r helps, and damping takes over.
        if missing <= 0 or across <= 1e-2 * s.dot(s):
            return 0.0
        return min(float(missing) / across, _LARGEST_R)

    def forget_curvature(self) -> bool:
        learnt = self._model.updates > 0
        self._start_matrix(np.eye(self.form.n))
        return learnt

    def full_step(self, trial: Linearisation, slope: float, passed: bool) -> Linearisation | None:
        """A second-order correction stands in for what the paper leaves open."""
        here, solution = self.here, self.solution
        if passed or solution is None or trial.violation <= here.violation:
            return trial if passed else None
        better = self.stepper.corrected(here, trial, solution.d, solution.multipliers)
        goal = here.merit(self.rho) + self.settings.armijo * slope
        return better if better is not None and better.merit(self.rho) <= goal else None

    def at_saddle(self) -> bool:
        return False
