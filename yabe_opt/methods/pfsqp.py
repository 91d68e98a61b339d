"""The trust-region SQP method of Yabe and Yamashita that needs no penalty function or filter."""

from __future__ import annotations

from dataclasses import replace
from math import sqrt

import numpy as np

from ..globalization.linearisation import Linearisation
from ..globalization.trust_region import next_radius
from ..linalg.matrices import Hessian
from ..linalg.vectors import EPS, Array, norm_1, norm_inf
from ..problem.optimality import violation_units
from ..subproblems.highs import LPSolver
from ..subproblems.programs import Program, Solution
from ..subproblems.qp import QPSolver
from .method import Context, Step, WarmStart
from .options import HESSIAN, QP_SOLVER, initial_radius, number
from .sqp import SQPMethod

_LP_SECONDS = 5.0
_MOST_WIDENINGS = 10
_WIDEST = 10.0  # delta, unless the start is even less feasible


def _infeasibility(at: Linearisation) -> float:
    """|g|, with each slack as near to its row as its bounds allow."""
    return sqrt(at.excess.dot(at.excess))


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

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._lp = LPSolver()
        self._tangential_qp = self.new_qp_solver()
        self.delta, self._blocked = np.inf, False
        self._inner_steps, self._widenings = 0, _MOST_WIDENINGS
        units = violation_units(self.form, 0.0)
        self._negligible = 0.01 * context.tolerance * float(np.min(units, initial=1.0))

    def reset(self, warm: WarmStart | None) -> None:
        self.radius = self.settings.initial_tr_radius
        # After restoration, a wider bound would let the iterates go back to where they were stuck.
        self._widest = max(self.delta, 2 * _infeasibility(self.here)) if self._blocked else _WIDEST
        self.delta, self._blocked = np.inf, False

    def parameters(self) -> dict[str, float]:
        return {"tr_radius": self.radius, "violation_bound": self.delta}

    def solve_subproblems(self) -> None:
        """Estimate the multipliers, and start the next outer iteration if this one is done."""
        here = self.here
        self._hessian = self.context.curvature.at(here.point, self.iterate.y)
        self._sizes = self.sizes()
        self._full = self._full_step()
        estimates = [self.multipliers]
        if self._full is not None and not self._full.relaxed:
            estimates.insert(0, self._own_multipliers(self._full))
        if _infeasibility(here) < self.delta:
            seconds = min(self.form.problem.meter.seconds_left(), _LP_SECONDS)
            linear = self._lp.solve(
                self._tangential(None, np.ones(self.form.n)), max(seconds, 1e-3)
            )
            if linear is not None:
                estimates.append(self._own_multipliers(linear))
        self.adopt(*estimates)
        residual = max(self.iterate.residual, _infeasibility(here))
        self._inner_steps += 1
        # A small residual beside a saddle sets a delta in which the way down is a crawl.
        outgrown = self._inner_steps > 5 and residual > 30 * self.delta > 30 * _infeasibility(here)
        if outgrown and self._widenings:
            self._widenings -= 1
            self.delta = np.inf
        if residual <= self.delta:
            self._inner_steps = 0
            decay = min(self.settings.tolerance_decay, 100 * sqrt(residual))
            rounding = 4 * EPS * (norm_1(here.point.c) + norm_1(here.point.x))
            widest = max(self._widest, 0.5 * _infeasibility(here))
            self.delta = max(min(decay * residual, widest), rounding, self._negligible)

    def step(self) -> Step:
        outcome = super().step()
        self._blocked = outcome is Step.BLOCKED
        return outcome

    def advance(self) -> Step:
        if _infeasibility(self.here) >= self.delta:
            return self._feasibility_step()
        return self._minimisation_step()

    def _feasibility_step(self) -> Step:
        here, full, settings = self.here, self._full, self.settings
        if full is None or self.is_futile(full):
            return Step.BLOCKED
        alpha, before = 1.0, _infeasibility(here)
        while alpha > 1e-8:
            trial = self.stepper.trial(here, alpha * full.d)
            goal = max(self.delta, (1 - settings.armijo * alpha) * before)
            if trial and alpha == 1.0 and _infeasibility(trial) >= goal:
                trial = self.stepper.corrected(here, trial, full.d, full.multipliers)
            if trial and _infeasibility(trial) < goal and self.form.differentiate(trial.point):
                self.multipliers = self._own_multipliers(full)
                return self.move(trial, alpha, False, full.relaxed)
            alpha *= settings.backtrack
        return Step.BLOCKED

    def _minimisation_step(self) -> Step:
        here = self.here
        noise = here.merit_noise(0.0)
        for attempt in range(40):
            program = self._tangential(self._hessian, self.radius * self._sizes)
            tangential = self._solve(self._tangential_qp, program)
            if tangential is None:
                break
            if attempt:
                self._full = self._full_step()
            step = self._combined(program, tangential.d)
            size, predicted = norm_inf(step / self._sizes), program.value(step)
            if size < 1e-16 or predicted > noise:
                break
            trial = self._within_delta(step, tangential.multipliers)
            actual = np.inf if trial is None else trial.point.f - here.point.f - noise
            self.radius = next_radius(self.radius, size, actual, min(predicted, -1e-3 * noise))
            if trial is not None and actual <= 0 and self.form.differentiate(trial.point):
                self.multipliers = self._own_multipliers(tangential)
                return self.move(trial, 1.0, actual > -2 * noise, False)
            self.radius = min(self.radius, 0.5 * size if not attempt else 0.25 * size)
        self.radius = max(self.radius, 1e-3)
        if _infeasibility(here) > self._negligible:  # the violation may be what stands in the way
            self.delta = 0.5 * _infeasibility(here)
            self._full = self._full_step()
            return self._feasibility_step()
        return Step.STALLED

    def _within_delta(self, step: Array, multipliers: Array) -> Linearisation | None:
        """The trial point, corrected to second order if need be. None if |g| is not below delta."""
        here = self.here
        trial = self.stepper.trial(here, step)
        if trial is None:
            return None
        outside = _infeasibility(trial) >= self.delta
        if outside or (trial.point.f > here.point.f and trial.violation > here.violation):
            trial = self.stepper.corrected(here, trial, step, multipliers) or trial
        return trial if _infeasibility(trial) < self.delta else None

    def _combined(self, program: Program, tangential: Array) -> Array:
        """s_p: as much of the full step as keeps half of the tangential step's gain."""
        if self._full is None:
            return tangential
        full = self._full.d
        full = full * min(1.0, norm_inf(tangential) / max(norm_inf(full), 1e-300))
        goal, share = 0.5 * program.value(tangential), 1.0
        while share > 1e-3:
            step = tangential + share * (full - tangential)
            if program.value(step) <= goal:
                return step
            share *= self.settings.backtrack
        return tangential

    def _full_step(self) -> Solution | None:
        """Solve the QP with g + A s = 0, in a box widened until it is feasible."""
        program, solution = self.here.program(self._hessian), None
        radius = max(self.radius, 2 * norm_inf(self.here.excess))
        for widening in (1.0, 10.0, 1000.0):
            boxed = self._boxed(program, widening * radius * self._sizes)
            price = self.price_of_violation() if widening > 10 else None
            solution = self._solve(self.qp, boxed, price)
            if solution is not None:
                break
        return solution

    def _solve(
        self, solver: QPSolver, program: Program, price: float | None = None
    ) -> Solution | None:
        solve = solver.local if self.context.curvature.terms else solver.convex
        solution = solve(program, price)
        if solution is not None and solver is self._tangential_qp and program.value(solution.d) > 0:
            return solver.convexified(program)
        return solution

    def _tangential(self, hessian: Hessian | None, widths: Array) -> Program:
        """The program with A s = 0: each row keeps its violation, or stays within its bounds."""
        program = self.here.program(hessian)
        shift = np.concatenate((np.zeros(self.form.n), self.here.excess))
        lower, upper = program.lower + shift, program.upper + shift
        return self._boxed(replace(program, lower=lower, upper=upper), widths)

    def _boxed(self, program: Program, widths: Array) -> Program:
        n, lower, upper = self.form.n, program.lower.copy(), program.upper.copy()
        lower[:n], upper[:n] = np.maximum(lower[:n], -widths), np.minimum(upper[:n], widths)
        return replace(program, lower=lower, upper=upper)

    def _own_multipliers(self, solution: Solution) -> Array:
        """The multipliers without those of the box, which is no part of the problem."""
        n, multipliers = self.form.n, solution.multipliers.copy()
        limit = np.where(solution.z > 0, self.here.lower[:n], self.here.upper[:n])
        multipliers[:n] *= np.abs(solution.d - limit) <= 1e-9 + 1e-6 * np.abs(solution.d)
        return multipliers
