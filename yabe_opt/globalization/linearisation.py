"""The problem linearised at a point, and trial points, for the methods that may touch bounds."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.matrices import DiagonalMaker, Hessian
from ..linalg.vectors import Array, clip, norm_1, norm_inf
from ..problem.significance import CLEARLY, ROUNDING
from ..problem.standard_form import Iterate, Point, StandardForm
from ..subproblems.active_set import ActiveSetSolver
from ..subproblems.programs import Program

_PULLS = 6  # Newton steps back inside the `keep_feasible` constraints
_OVERSHOOT = 1.1  # of each, so that a curved constraint ends up satisfied

Correction = Callable[[Point, Point], Point]  # of the trial point, given the iterate and that point


class Linearisation:
    """A point with its violation, and the bounds on a step from it."""

    __slots__ = ("_step_bounds", "excess", "form", "point", "violation")

    def __init__(self, form: StandardForm, point: Point) -> None:
        self.form, self.point = form, point
        self.excess = form.violations(point.c)
        self.violation = norm_1(self.excess)  # the papers' v(x)
        self._step_bounds: tuple[Array, Array] | None = None  # a refused point needs none

    @property
    def step_bounds(self) -> tuple[Array, Array]:
        """The least and the most change allowed in the variables, then in the constraints."""
        if self._step_bounds is None:
            values = np.concatenate((self.point.x, self.point.c))
            self._step_bounds = self.form.all_lower - values, self.form.all_upper - values
        return self._step_bounds

    def program(self, hessian: Any) -> Program:
        """The usual QP."""
        point = self.point
        return Program(
            hessian, point.gradient, point.jacobian, *self.step_bounds, self.form.equalities
        )

    def tangential(self, hessian: Any) -> Program:
        """The QP in which each constraint keeps its violation, or stays within its bounds."""
        program, shift = self.program(hessian), np.concatenate((0 * self.point.x, self.excess))
        program.lower, program.upper = program.lower + shift, program.upper + shift
        return program

    def linear_violation(self, step: Array) -> float:
        """v after the step, by the linearised constraints."""
        point = self.point
        return norm_1(self.form.violations(point.c + point.jacobian.dot(step)))

    def merit(self, rho: float) -> float:
        return self.point.f + rho * self.violation

    def merit_noise(self, rho: float) -> float:
        """A change in the merit function this small means nothing."""
        return self.form.merit_noise(self.point, rho)

    def iterate(self, multipliers: Array) -> Iterate:
        """The point with these multipliers, of the variables and then the constraints."""
        point, n = self.point, self.form.n
        z, y = multipliers[:n], multipliers[n:]
        dual = norm_inf(point.lagrangian_gradient(y) - z)
        # Zero only if every bound holds, and is met wherever it has a multiplier of its sign.
        primal = norm_inf(clip(-multipliers, *self.step_bounds))
        return Iterate(point, y, z, norm_inf(self.excess), max(dual, primal))

    def residuals(self, multipliers: Array) -> tuple[Array, Array]:
        """The Lagrangian's gradient, and each multiplier times the distance to its bound."""
        point, n = self.point, self.form.n
        dual = point.lagrangian_gradient(multipliers[n:]) - multipliers[:n]
        distances = -np.where(multipliers > 0, *self.step_bounds)
        return dual, multipliers * np.where(np.isfinite(distances), distances, 1.0)


class Stepper:
    """Evaluates trial points, and corrects steps to follow curved constraints."""

    def __init__(
        self, form: StandardForm, pulls_back: bool, cap: float = np.inf,
        correct: Correction | None = None,
    ) -> None:  # fmt: skip
        """`pulls_back` brings a point that breaks a `keep_feasible` constraint back inside it."""
        self.form, self._cap, self._correct = form, cap, correct
        self._guarded = form.guarded if pulls_back else None

    @cached_property
    def _projector(self) -> tuple[ActiveSetSolver, Hessian]:
        form = self.form
        identity = DiagonalMaker(form.n, form.small)(np.ones(form.n))
        return ActiveSetSolver(form.n, form.m, form.problem.meter), identity

    def trial(self, here: Linearisation, step: Array) -> Linearisation | None:
        """The point after the step; None where it is undefined, or violates beyond the cap."""
        form = self.form
        point = form.evaluate(here.point.x + step)
        if not point.evaluable and self._guarded is not None:
            point = self._pulled_back(here, point, self._guarded)
        if self._correct is not None:
            point = self._correct(here.point, point)
        trial = Linearisation(form, point) if point.evaluable else None
        return None if trial is None or trial.violation > self._cap else trial

    def corrected(
        self, here: Linearisation, trial: Linearisation, step: Array, multipliers: Array
    ) -> Linearisation | None:
        """The trial point after a second-order correction for the active constraints."""
        n = self.form.n
        active = multipliers != 0
        active[n : n + self.form.equalities] = True
        active[n:] |= trial.excess != 0
        remainder = trial.point.c - here.point.c - here.point.jacobian.dot(step)
        extra = self._shortest(here, active, -remainder)
        if extra is None or not 0 < norm_inf(extra) < norm_inf(step):
            return None
        return self.trial(here, step + extra)

    def _shortest(self, here: Linearisation, active: Array, change: Array) -> Array | None:
        """The shortest step that makes this change in the active constraints, and keeps bounds."""
        form, (solver, identity) = self.form, self._projector
        target = np.concatenate((np.zeros(form.n), change))
        program = Program(identity, np.zeros(form.n), here.point.jacobian, target, target, 0)
        solution = solver.solve(program, active.astype(np.int8), np.zeros(form.m), False)
        return None if solution is None else solution.d

    def _pulled_back(self, here: Linearisation, point: Point, guarded: Array) -> Point:
        """Move a point back inside the `keep_feasible` constraints, by Newton's steps."""
        form = self.form
        broken = np.zeros(form.m, dtype=bool)
        for _ in range(_PULLS):
            excess = np.where(guarded, form.violations(point.c), 0.0)
            if point.evaluable or not 0 < norm_1(excess) < np.inf:
                break
            broken |= excess != 0
            on_bound = (point.x <= form.lower) | (point.x >= form.upper)
            overshoot = _OVERSHOOT * excess + np.sign(excess) * CLEARLY * ROUNDING * (
                1 + np.abs(point.c)
            )
            extra = self._shortest(here, np.concatenate((on_bound, broken)), -overshoot)
            if extra is None or norm_inf(extra) > norm_inf(point.x - here.point.x) + ROUNDING**0.5:
                break
            point = form.evaluate(point.x + extra)
        return point
