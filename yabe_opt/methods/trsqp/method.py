"""The loop of TRSQP."""

from __future__ import annotations

import numpy as np

from ...globalization.linearisation import Linearisation
from ...globalization.trust_region import Radius, as_decrease
from ...linalg.matrices import DiagonalMaker, Hessian
from ...linalg.vectors import Array, clip, norm_2, norm_inf
from ...subproblems.active_set import ActiveSetSolver
from ...subproblems.programs import Solution
from ..method import Context, Start, Step
from ..options import HESSIAN, QP_SOLVER, count, initial_penalty, initial_radius, number
from ..safeguards import PENALTY_KEPT, shared
from ..sqp import NEGLIGIBLE_STEP, RADIUS_AFTER_STALL, SQPMethod, least_penalty
from .blend import Model
from .newton import Newton, NewtonSteps

_RADIUS_GROWTH, _RADIUS_FLOOR = 2.0, 1e-6
# The floor on D: its range, its share of residual / radius, and its factors after a step.
_LEAST_DIAGONAL, _MOST_DIAGONAL, _RESIDUAL_SHARE = 1e-3, 1e4, 0.1
_DIAGONAL_RISE, _DIAGONAL_FALL = 4.0, 0.5
# A step below these shares of its direction and of the radius was cut short by curvature.
_CUT_SHORT, _WELL_INSIDE = 0.3, 0.4


class TRSQP(SQPMethod):
    """Trust-region SQP from a convex QP and a linear system (Dan and Yamashita).

    For sparse problems with exact, perhaps indefinite Hessians, when the answer should lie exactly
    on its active constraints.
    """

    name = "TRSQP"
    options = (
        HESSIAN,
        QP_SOLVER,
        initial_radius(10.0),
        initial_penalty(1.0),
        number("step_ratio", 1e10, "(1, inf)", "M: the longest Newton step, in QP steps."),
        count("active_set_rounds", 4, 1, "Tries at the Newton step's active set; the paper has 1."),
    )
    safeguards = {
        "active_set_search": "A diagonal QP finds the active set of a stiff problem slowly.",
        "best_multipliers": "The linear system's multipliers are poor while its set is wrong.",
        **shared(
            "scaled_diagonal", "correction", "elastic", "penalty_decrease", "quick_radius",
            "relative_radius", "pull_back", "infeasibility_cap", "bfgs_sizing", "conjugate_updates",
            "computed_hessian", "measured_start", "residual_correction",
        ),
    }  # fmt: skip

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        form, settings = self.form, self.settings
        self.rho: float = settings.initial_constr_penalty
        self.radius = Radius(
            settings.initial_tr_radius, self.enabled, _RADIUS_GROWTH, _RADIUS_FLOOR
        )
        self._diagonal, self._least_diagonal = DiagonalMaker(form.n, form.small), _LEAST_DIAGONAL
        self._scales_diagonal = "scaled_diagonal" in self.enabled
        rounds = settings.active_set_rounds if "active_set_search" in self.enabled else 1
        system = ActiveSetSolver(form.n, form.m, form.problem.meter)
        self._newton_steps = NewtonSteps(system, rounds, settings.step_ratio)
        self._steepest: Solution | None = None
        self._newton: Newton | None = None
        self._scale = form.scale_at(start.point.x)
        self._hessian = context.curvature.at(start.point, self.iterate.y)
        self._solve_for_directions()

    def parameters(self) -> dict[str, float]:
        return {"tr_radius": self.radius.value, "constr_penalty": self.rho}

    def refresh(self) -> None:
        self.radius.widen_to(RADIUS_AFTER_STALL)
        super().refresh()

    def solve_subproblems(self) -> None:
        self._scale = self.form.scale_at(self.here.point.x)
        self._hessian = self.context.curvature.at(self.here.point, self.iterate.y)
        self._solve_for_directions()

    def _solve_for_directions(self) -> None:
        """Step 1: the convex QP, and the linear system on its active set.

        Step 2, the KKT check with the system's multipliers, is the driver's.
        """
        here, hessian = self.here, self._hessian
        convex = here.program(self._positive_diagonal(hessian))
        self._steepest = steepest = self.qp.convex(convex, self.price_of_violation())
        if steepest is None:
            self.adopt(None, self.multipliers)
            return
        program = here.program(hessian)
        if steepest.relaxed:  # aim only for what the linearised constraints allow
            reached = program.activities(steepest.d)
            shortfall = reached - clip(reached, program.lower, program.upper)
            program.lower, program.upper = program.lower + shortfall, program.upper + shortfall
        self._newton = newton = self._newton_steps.solve(program, steepest)
        if newton is None:
            self.adopt(steepest.d, steepest.multipliers)
        elif "best_multipliers" in self.enabled:
            self.adopt(newton.d, newton.multipliers * newton.signed, steepest.multipliers)
        else:
            self.adopt(newton.d, newton.multipliers)

    def step(self) -> Step:
        """Steps 3 to 5, until a step is accepted."""
        here, steepest, newton, radius = self.here, self._steepest, self._newton, self.radius
        if steepest is None or self.is_futile(steepest):
            return Step.BLOCKED
        self._update_penalty(steepest)
        noise = here.merit_noise(self.rho)
        level, first_try = here.merit(self.rho) + noise, True
        newton_d, shift = (None, 0.0) if newton is None else (newton.d, newton.shift)
        model = Model(here, self._hessian, shift, self.rho)
        while not radius.collapsed:
            step = model.blend(steepest.d, newton_d, self._longest, noise)  # step 3
            length = self._length(step.s)
            if length < NEGLIGIBLE_STEP or step.change > noise:
                break
            predicted = as_decrease(step.change, noise)
            trial, corrected = self._trial(step.s, level)
            actual = np.inf if trial is None else trial.merit(self.rho) - level
            if trial is not None and actual <= 0 and self.form.differentiate(trial.point):  # step 5
                self._adapt_diagonal(step.alpha, length)
                radius.accept(length, actual, predicted, first_try)  # step 4
                rule = "correction" if corrected else self._rule()
                return self.move(trial, rule, step.alpha, steepest.relaxed)
            radius.reject(length, first_try and 0 < actual < np.inf)  # step 4
            first_try = False
        radius.widen_to(RADIUS_AFTER_STALL)
        return Step.FAILED

    def _rule(self) -> str:
        return "active_set_search" if self._newton and self._newton.revised else "trust_region"

    def _length(self, step: Array) -> float:
        if "relative_radius" in self.enabled:
            return norm_inf(step / self._scale)
        return norm_2(step)

    def _longest(self, direction: Array) -> float:
        """The largest alpha <= 1 within the radius."""
        length = self._length(direction)
        return 1.0 if length <= self.radius.value else self.radius.value / length

    def _update_penalty(self, steepest: Solution) -> None:
        least = max(least_penalty(steepest.y), least_penalty(self.iterate.y))
        kept = PENALTY_KEPT if self.penalty_may_fall(self.rho, least) else 1.0
        self.rho = max(least, kept * self.rho)

    def _positive_diagonal(self, hessian: Hessian) -> Hessian:
        """D. It is I until curvature cuts a step short, which shows that I does not suit G."""
        if not self._scales_diagonal:
            return self._diagonal(np.ones(self.form.n))
        least = _RESIDUAL_SHARE * min(self.iterate.residual, 1.0) / self.radius.value
        least = max(least, self._least_diagonal) / self._scale**2
        return self._diagonal(np.maximum(np.abs(hessian.diagonal()), least))

    def _adapt_diagonal(self, alpha: float, length: float) -> None:
        """If curvature cut the step short, D was too small to pick the active set well."""
        cut_short = alpha < _CUT_SHORT and length < _WELL_INSIDE * self.radius.value
        self._scales_diagonal |= cut_short
        factor = _DIAGONAL_RISE if cut_short and not self._newton_steps.settled else _DIAGONAL_FALL
        least = factor * self._least_diagonal
        self._least_diagonal = min(max(least, _LEAST_DIAGONAL), _MOST_DIAGONAL)

    def _trial(self, step: Array, goal: float) -> tuple[Linearisation | None, bool]:
        """The trial point, and whether it missed the goal and was corrected to second order."""
        trial = self.stepper.trial(self.here, step)
        if trial is None or trial.merit(self.rho) <= goal or not trial.violation:
            return trial, False
        if "correction" in self.enabled:
            better = self.stepper.corrected(self.here, trial, step, self.multipliers)
            if better and better.merit(self.rho) < trial.merit(self.rho):
                return better, True
        return trial, False
