"""The main loop of PFSQP, and its two phases."""

from __future__ import annotations

import numpy as np

from ...globalization.linearisation import Linearisation
from ...globalization.trust_region import Radius, as_decrease
from ...linalg.vectors import EPS, Array, norm_1, norm_2, norm_inf, smallest
from ...problem.significance import CLEARLY, ERRORS
from ...subproblems.highs import LPSolver
from ...subproblems.programs import Program, Solution
from ..method import Context, Start, Step
from ..options import HESSIAN, QP_SOLVER, initial_radius, number
from ..safeguards import shared
from ..sqp import NEGLIGIBLE_STEP, RADIUS_AFTER_STALL, SQPMethod
from .programs import boxed, combined, own_multipliers

_LP_SECONDS = (1e-3, 5.0)  # the least and the most that one LP is given
_BOX_FACTORS = (1.0, 10.0, 1000.0)  # of the full QP's box, until it is feasible
_SHORTEST = 1e-8  # step of the feasibility phase, as a share of the full one


def infeasibility(at: Linearisation) -> float:
    """|g|, with each slack as near to its constraint as its bounds allow."""
    return norm_2(at.excess)


class PFSQP(SQPMethod):
    """Trust-region SQP with no penalty function and no filter (Yabe and Yamashita).

    It alternates between bringing the violation below a shrinking bound delta and minimising the
    objective within that bound, so it never weighs one against the other.
    """

    name = "PFSQP"
    options = (
        HESSIAN,
        QP_SOLVER,
        initial_radius(5.0),
        number(
            "tolerance_decay", 0.2, "(0, 1)", "tau: delta is at most tau times the KKT residual."
        ),
        number("backtrack", 0.5, "(0, 1)", "beta: the factor of both backtracking searches."),
        number(
            "armijo", 1e-4, "(0, 1)", "epsilon_0: the share of the violation a step must remove."
        ),
    )
    safeguards = {
        "qp_multipliers": "The LP's multipliers can be poor.",
        "natural_residual": "Large multipliers inflate XZe, and with it the violation allowed.",
        **shared(
            "correction", "elastic", "indefinite_qp", "quick_radius", "relative_radius",
            "pull_back", "bfgs_sizing", "conjugate_updates",
            "computed_hessian", "measured_start", "residual_correction",
        ),
    }  # fmt: skip

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        self._lp, self._tangential_qp = LPSolver(), self.new_qp_solver()
        self.radius = Radius(self.settings.initial_tr_radius, self.enabled, 1.0, 0.0)
        self.delta = np.inf  # the bound on the violation
        self._hessian = context.curvature.at(start.point, self.iterate.y)
        self._full: Solution | None = None
        self._estimate_multipliers()
        self._renew_delta(self._residual())

    def parameters(self) -> dict[str, float]:
        """delta is shown as the bound that it puts on the user's constraints."""
        bound = self.delta / smallest(self.form.c_factors) if self.form.m else self.delta
        return {"tr_radius": self.radius.value, "violation_bound": bound}

    def step(self) -> Step:
        """The main loop. Its step 4, the KKT check, is the driver's."""
        here, residual = self.here, self._residual()
        if residual <= self.delta:
            self._renew_delta(residual)  # step 1
        if infeasibility(here) >= self.delta:
            return self._feasibility_step()  # step 2
        return self._minimisation_step()  # step 3

    def _renew_delta(self, residual: float) -> None:
        """Start an outer iteration: delta = tau |r|, but no less than rounding allows."""
        point, factors = self.here.point, self.form.scaling.constraints
        rounding = ERRORS * EPS * (norm_1(point.c) + norm_1(point.x))
        negligible = self.context.least_mu * min(smallest(factors), 1.0) / CLEARLY
        self.delta = max(self.settings.tolerance_decay * residual, rounding, negligible)

    def refresh(self) -> None:
        self.radius.widen_to(RADIUS_AFTER_STALL)
        super().refresh()

    def solve_subproblems(self) -> None:
        self._hessian = self.context.curvature.at(self.here.point, self.iterate.y)
        self._estimate_multipliers()

    def _estimate_multipliers(self) -> None:
        """Solve the full QP and, within delta, the LP: step 1 of the minimisation phase."""
        here, estimates = self.here, [self.multipliers]
        self._full = full = self._full_step()
        if infeasibility(here) < self.delta:
            seconds = self.form.problem.meter.seconds_left()
            seconds = min(max(seconds, _LP_SECONDS[0]), _LP_SECONDS[1])
            linear = self._lp.solve(boxed(here.tangential(None), np.ones(self.form.n)), seconds)
            if linear is not None:
                estimates.append(own_multipliers(here, linear))
        if "qp_multipliers" not in self.enabled:
            estimates = estimates[-1:]
        elif full is not None and not full.relaxed:
            estimates.insert(0, own_multipliers(here, full))
        self.adopt(None if full is None else full.d, *estimates)

    def _residual(self) -> float:
        """|r|*, the largest of the lengths of the Lagrangian's gradient, g and XZe."""
        if "natural_residual" in self.enabled:
            return max(self.iterate.residual, infeasibility(self.here))
        n = self.form.n
        dual, products = self.here.residuals(self.multipliers)
        products[n : n + self.form.equalities] = 0.0
        products[n:][self.here.excess != 0] = 0.0  # a violated constraint's slack is on its bound
        return max(norm_2(dual), infeasibility(self.here), norm_2(products))

    def _feasibility_step(self) -> Step:
        """Backtrack along the full QP's step until |g| falls."""
        here, full, settings = self.here, self._full, self.settings
        if full is None or self.is_futile(full):
            return Step.BLOCKED
        alpha, before = 1.0, infeasibility(here)
        while alpha > _SHORTEST:
            trial, rule = self.stepper.trial(here, alpha * full.d), "feasibility"
            goal = max(self.delta, (1 - settings.armijo * alpha) * before)
            missed = trial is not None and infeasibility(trial) >= goal
            if trial and missed and alpha == 1.0 and "correction" in self.enabled:
                trial = self.stepper.corrected(here, trial, full.d, full.multipliers)
                rule = "correction"
            if trial and infeasibility(trial) < goal and self.form.differentiate(trial.point):
                self.multipliers = own_multipliers(here, full)
                return self.move(trial, rule, alpha, full.relaxed)
            alpha *= settings.backtrack
        return Step.BLOCKED

    def _minimisation_step(self) -> Step:
        """Steps 3 to 6 of the minimisation phase, until a step is accepted."""
        here, radius, sizes = self.here, self.radius, self._sizes()
        noise, first_try = here.merit_noise(0.0), True
        while not radius.collapsed:
            program = boxed(here.tangential(self._hessian), radius.value * sizes)
            along = self._tangential_step(program)  # step 3
            if along is None:
                break
            full, step = self._full if first_try else self._full_step(), along.d
            if full is not None:
                step = combined(program, along.d, full.d, self.settings.backtrack)  # step 4
            length, predicted = norm_inf(step / sizes), program.value(step)
            if length < NEGLIGIBLE_STEP or predicted > noise:
                break
            trial, rule = self._within_delta(step, along.multipliers)
            actual = np.inf if trial is None else trial.point.f - here.point.f - noise
            if trial is not None and actual <= 0 and self.form.differentiate(trial.point):  # step 6
                radius.accept(length, actual, as_decrease(predicted, noise), first_try)  # step 5
                self.multipliers = own_multipliers(here, along)
                return self.move(trial, rule, 1.0, False)
            radius.reject(length, first_try)  # step 5
            first_try = False
        radius.widen_to(RADIUS_AFTER_STALL)
        return Step.FAILED

    def _within_delta(self, step: Array, multipliers: Array) -> tuple[Linearisation | None, str]:
        """The trial point, or None if |g| is not below delta there, and its rule."""
        here, delta, rule = self.here, self.delta, "minimisation"
        trial = self.stepper.trial(here, step)
        if trial is None:
            return None, rule
        worse = trial.point.f > here.point.f and trial.violation > here.violation
        if (worse or infeasibility(trial) >= delta) and "correction" in self.enabled:
            better = self.stepper.corrected(here, trial, step, multipliers)
            if better is not None:
                trial, rule = better, "correction"
        return trial if infeasibility(trial) < delta else None, rule

    def _sizes(self) -> Array:
        """What the radius is relative to."""
        x = self.here.point.x
        return self.form.scale_at(x) if "relative_radius" in self.enabled else np.ones(x.size)

    def _full_step(self) -> Solution | None:
        """Solve the QP with g + A s = 0, in a box enlarged until it is feasible."""
        program, solution = self.here.program(self._hessian), None
        widths = max(self.radius.value, 2 * norm_inf(self.here.excess)) * self._sizes()
        for factor in _BOX_FACTORS:
            price = self.price_of_violation() if factor == _BOX_FACTORS[-1] else None
            solution = self.solve_with_hessian(self.qp, boxed(program, factor * widths), price)
            if solution is not None:
                break
        return solution

    def _tangential_step(self, program: Program) -> Solution | None:
        solution = self.solve_with_hessian(self._tangential_qp, program, None)
        if solution is not None and program.value(solution.d) > 0:  # a poor local solution
            return self._tangential_qp.convexified(program)
        return solution
