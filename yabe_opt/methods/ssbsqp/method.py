"""The loop of SSBSQP, and its structured secant vectors."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ...linalg.vectors import Array
from ...problem.standard_form import Point
from ...subproblems.programs import Solution
from ..line_search_sqp import LINE_SEARCH_OPTIONS, LINE_SEARCH_SAFEGUARDS, LineSearchSQP, Ray
from ..method import Context, Start, Step
from ..options import choice, number
from ..safeguards import shared
from .sized_broyden import Member, SizedBroyden

_DEFAULT_PSI = 1.5
_FIXED_R = 1.0
_SAFELY_POSITIVE = 0.05  # s.y, as a share of s.Bs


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
    safeguards = {
        "least_augmentation": "A large fixed r costs evaluations.",
        "damping": "Skipping each update with s.y <= 0 leaves a wrong matrix in place.",
        "phi_margin": "Near -phi*, the updated matrix is close to singular.",
        **shared("correction", "computed_hessian", "measured_start"),
        **LINE_SEARCH_SAFEGUARDS,
    }

    @classmethod
    def check(cls, settings: SimpleNamespace) -> None:
        if settings.phi is not None and settings.psi is not None:
            raise ValueError('options "phi" and "psi" name the same choice: give one, got both')

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        settings = self.settings
        psi = _DEFAULT_PSI if settings.phi is None and settings.psi is None else settings.psi
        member = Member(settings.form, settings.phi, psi, settings.sizing_factor, settings.sizing)
        self._model = SizedBroyden(member, context.curvature.model.matrix, self.enabled)
        self._model.updates = context.curvature.model.updates
        context.curvature.model, context.curvature.updates_model = self._model, False
        self._previous: Point | None = None
        self.solve_subproblems()

    def solve_qp(self) -> Solution | None:
        """Steps 3 and 1: update B by the last step, and solve the QP."""
        point = self.here.point
        if self._previous is not None and self._previous is not point:
            self._model.update(*self._secant(self._previous, point))
        self._previous = point
        self.context.curvature.forget_last_point()
        program = self.here.program(self.context.curvature.at(point, self.iterate.y))
        return self.qp.convex(program, self.price_of_violation())

    def search(self, ray: Ray) -> Step:
        """Step 2: the line search."""
        corrected = self._corrected(ray) if "correction" in self.enabled else None
        return corrected or self.backtrack(ray)

    def _corrected(self, ray: Ray) -> Step | None:
        here, full, solution = self.here, ray.full, ray.solution
        if full is None or self.passes_armijo(ray, full) or full.violation <= here.violation:
            return None
        better = self.stepper.corrected(here, full, solution.d, solution.multipliers)
        if better and self.passes_armijo(ray, better) and self.form.differentiate(better.point):
            return self.move_along(ray, better, "correction")
        return None

    def _secant(self, old: Point, new: Point) -> tuple[Array, Array, Array]:
        """s, and y for the secant condition and for the sizing factor: formulas (9), (10), (14).

        The equalities, and the constraints with multipliers, take the place of the paper's h.
        """
        settings, multipliers = self.settings, self.iterate.y
        s = new.x - old.x
        y = new.gradient - old.gradient
        y += old.jacobian.T.dot(multipliers) - new.jacobian.T.dot(multipliers)
        active = multipliers != 0
        active[: self.form.equalities] = True
        across = new.jacobian.dot(s) * active
        r = self._augmentation(s, y, float(across.dot(across)))
        if not r:
            return s, y, y
        structured = augmented = y + r * new.jacobian.T.dot(across)
        if settings.secant != "S":
            bound = np.where(multipliers < 0, self.form.c_upper, self.form.c_lower)
            h = np.where(active, new.c - bound, 0.0)
            augmented = structured + r * (new.jacobian.T.dot(h) - old.jacobian.T.dot(h))
        return s, augmented if settings.secant == "A" else structured, augmented

    def _augmentation(self, s: Array, y: Array, across: float) -> float:
        if self.settings.augmentation is not None:
            return self.settings.augmentation
        if "least_augmentation" not in self.enabled:
            return _FIXED_R
        missing = _SAFELY_POSITIVE * s.dot(self._model.hessian.dot(s)) - s.dot(y)
        if missing <= 0 or not across:
            return 0.0
        return min(float(missing) / across, _FIXED_R)
