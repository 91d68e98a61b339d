"""The trust-region SQP method of Dan and Yamashita."""

from __future__ import annotations

import numpy as np

from ..globalization.linearisation import Linearisation
from ..globalization.trust_region import best_length, next_radius
from ..linalg.matrices import DiagonalMaker
from ..linalg.vectors import Array, clip, norm_inf, smallest
from ..subproblems.active_set import ActiveSetSolver, sides_of
from ..subproblems.programs import Program, Solution
from .method import Context, Step, WarmStart
from .options import HESSIAN, QP_SOLVER, count, initial_penalty, initial_radius, number
from .sqp import SQPMethod

_LEAST_DIAGONAL = 1e-3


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
        number("step_ratio", 1e6, "(1, inf)", "M: the longest Newton step, in QP steps."),
        count("active_set_rounds", 4, 1, "Tries at the Newton step's active set; the paper has 1."),
    )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        form = self.form
        self._diagonal = DiagonalMaker(form.n, form.small)
        self._system = ActiveSetSolver(form.n, form.m)

    def reset(self, warm: WarmStart | None) -> None:
        self.rho = self.settings.initial_constr_penalty
        self.radius = self.settings.initial_tr_radius
        self._least_diagonal = _LEAST_DIAGONAL
        self._settled = False  # whether the last Newton step solved its whole QP

    def parameters(self) -> dict[str, float]:
        return {"tr_radius": self.radius, "constr_penalty": self.rho}

    def solve_subproblems(self) -> None:
        """Steps 1 to 3: the convex QP, the linear system on its active set, and the multipliers."""
        here = self.here
        self._hessian = hessian = self.context.curvature.at(here.point, self.iterate.y)
        self._sizes = self.sizes()
        least = max(0.1 * min(self.iterate.residual, 1.0) / self.radius, self._least_diagonal)
        diagonal = np.maximum(np.abs(hessian.diagonal()), least / self._sizes**2)
        convex = here.program(self._diagonal(diagonal))
        self._steepest = steepest = self.qp.convex(convex, self.price_of_violation())
        if steepest is None:
            self.adopt(self.multipliers)
            return
        program = here.program(hessian)
        if steepest.relaxed:  # aim only for what the linearised rows allow
            reached = program.activities(steepest.d)
            shortfall = reached - clip(reached, program.lower, program.upper)
            program.lower, program.upper = program.lower + shortfall, program.upper + shortfall
        self._newton = newton = self._newton_step(program, steepest)
        if newton is None:
            self.adopt(steepest.multipliers)
        else:
            signed = (self._system.sides * newton.multipliers > 0) | (here.lower == here.upper)
            self.adopt(newton.multipliers * signed, steepest.multipliers)

    def advance(self) -> Step:
        """Steps 4 and 5: the blend and the radius rule."""
        here, steepest = self.here, self._steepest
        if steepest is None or self.is_futile(steepest):
            return Step.BLOCKED
        top = max(norm_inf(steepest.y), norm_inf(self.iterate.y))
        self.rho = max(1.1 * top + 1e-6, 0.2 * self.rho)
        noise = here.merit_noise(self.rho)
        level = here.merit(self.rho) + noise
        for attempt in range(60):
            step, predicted, length = self._blend(steepest.d, noise)
            size = norm_inf(step / self._sizes)
            if size < 1e-16 or predicted > noise:
                break
            predicted = min(predicted, -1e-3 * noise)
            trial = self._trial(step, level + 0.25 * predicted)
            actual = np.inf if trial is None else trial.merit(self.rho) - level
            self.radius = next_radius(self.radius, size, actual, predicted)
            if trial is not None and actual <= 0 and self.form.differentiate(trial.point):
                self._adapt_diagonal(length < 0.3 and size < 0.4 * self.radius)
                self.radius = min(max(self.radius * (1 if attempt else 2), 1e-6), 1e20)
                return self.move(trial, length, actual > -2 * noise, steepest.relaxed)
            if attempt or not 0 < actual < np.inf:
                self.radius = min(self.radius, 0.25 * size)
        self.radius = max(self.radius, 1e-3)
        return Step.STALLED

    def _adapt_diagonal(self, overshot: bool) -> None:
        """If curvature cut the step short, D was too small to pick the active set well."""
        factor = 4.0 if overshot and not self._settled else 0.5
        self._least_diagonal = min(max(factor * self._least_diagonal, _LEAST_DIAGONAL), 1e4)

    def _newton_step(self, program: Program, steepest: Solution) -> Solution | None:
        system, rounds = self._system, self.settings.active_set_rounds
        sides = sides_of(program, steepest)
        longest = self.settings.step_ratio * norm_inf(steepest.d) + 1e-12
        guesses = [system.sides, sides] if self._settled else [sides]
        self._settled = False
        for guess in guesses if rounds > 1 else ():
            newton = system.optimise(program, guess, steepest.y, rounds, convexify=True)
            if newton is not None and norm_inf(newton.d) <= longest:
                self._settled = True
                return newton
        for shift in (0.0, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4, 1e6):
            newton = system.solve(program, sides, steepest.y, True, shift)
            if newton is None or norm_inf(newton.d) <= longest:
                break
        return newton and system.walk(program, steepest.d, newton, shift, rounds - 1)

    def _trial(self, step: Array, goal: float) -> Linearisation | None:
        """The trial point, with a second-order correction if it misses the goal and that helps."""
        trial = self.stepper.trial(self.here, step)
        if trial is None or trial.merit(self.rho) <= goal or not trial.violation:
            return trial
        better = self.stepper.corrected(self.here, trial, step, self.multipliers)
        return better if better and better.merit(self.rho) < trial.merit(self.rho) else trial

    def _blend(self, steepest: Array, noise: float) -> tuple[Array, float, float]:
        """The first blend that gains half as much as steepest descent, as from `_best_along`."""
        cauchy = self._best_along(steepest)
        if self._newton is not None:
            newton = self._newton.d
            for tenths in range(10):
                found = self._best_along(newton + 0.1 * tenths * (steepest - newton))
                if found[1] <= 0.5 * cauchy[1] + 0.1 * noise:
                    return found
        return cauchy

    def _best_along(self, d: Array) -> tuple[Array, float, float]:
        """The step alpha* d, cut off at the bounds; the change in F_q over it; and alpha*."""
        here, n = self.here, self.form.n
        longest = min(1.0, self.radius / max(norm_inf(d / self._sizes), 1e-300))
        change = np.concatenate((d, here.point.jacobian.dot(d)))
        room = np.where(change < 0, here.lower, here.upper) / change
        kink = min(longest, smallest(np.where(room > 1e-12, room, np.inf)))
        # F_q is a parabola up to the first limit that the step meets.
        slope = here.point.gradient.dot(d)
        slope += self.rho * (here.linear_violation(kink * d) - here.violation) / kink
        vertex = best_length(slope, d.dot(self._hessian.dot(d)), longest)
        candidates = []
        for alpha in dict.fromkeys((longest, vertex or longest, min(kink, vertex) or longest)):
            step = clip(alpha * d, here.lower[:n], here.upper[:n])
            model = step.dot(here.point.gradient + 0.5 * self._hessian.dot(step))
            model += self.rho * (here.linear_violation(step) - here.violation)
            candidates.append((step, float(model), alpha))
        return min(candidates, key=lambda candidate: candidate[1])
