"""The trust-region SQP method of Dan and Yamashita."""

from __future__ import annotations

import numpy as np

from ..globalization.linearisation import Linearisation
from ..globalization.trust_region import best_length, next_radius
from ..knobs import K
from ..linalg.matrices import DiagonalMaker
from ..linalg.vectors import Array, clip, norm_inf, smallest
from ..subproblems.active_set import ActiveSetSolver, sides_of
from ..subproblems.programs import Program, Solution
from .method import Context, Step, WarmStart
from .options import HESSIAN, QP_SOLVER, count, initial_penalty, initial_radius, number
from .sqp import SQPMethod

DEBUG = K("debug", 0)


class TRSQP(SQPMethod):
    """Trust-region SQP from a convex QP and a linear system (Dan and Yamashita).

    For sparse problems with exact, perhaps indefinite Hessians, when the answer should lie exactly
    on its active constraints.
    """

    name = "TRSQP"
    options = (
        HESSIAN,
        QP_SOLVER,
        initial_radius(K("trrad", 10.0)),
        initial_penalty(1.0),
        number("step_ratio", K("M", 1e6), "(1, inf)", "M: the Newton step is at most M steepest-descent steps."),
        count("active_set_rounds", int(K("trrounds", 10)), 1, "Linear systems for one Newton step; the paper's is 1."),
    )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        form = self.form
        self._diagonal = DiagonalMaker(form.n, form.small)
        self._linear_system = ActiveSetSolver(form.n, form.m)

    def reset(self, warm: WarmStart | None) -> None:
        self.rho, self.radius = self.settings.initial_constr_penalty, self.settings.initial_tr_radius
        self._typical_curvature = 1.0
        self._newton: Solution | None = None

    def parameters(self) -> dict[str, float]:
        return {"tr_radius": self.radius, "constr_penalty": self.rho}

    def solve_subproblems(self) -> None:
        """Steps 1 to 3: the convex QP, the linear system on its active set, and the multipliers."""
        here = self.here
        self._hessian = hessian = self.context.curvature.at(here.point, self.iterate.y)
        least = max(K("tc", 1.0) * self._typical_curvature, K("dres", 1.0) * min(self.iterate.residual, 1.0) / self.radius, K("dmin", 1e-6))
        diagonal = np.maximum(np.abs(hessian.diagonal()), least / self.sizes() ** 2)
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
            signed = (self._linear_system.sides * newton.multipliers > 0) | (here.lower == here.upper)
            self.adopt(newton.multipliers * signed, steepest.multipliers)
            if K("usenewton", 1) and self._settled and not steepest.relaxed and self.iterate.residual > 1e-5:
                self.adopt(newton.multipliers * signed)

    def _newton_step(self, program: Program, steepest: Solution) -> Solution | None:
        system, settings = self._linear_system, self.settings
        sides = sides_of(program, steepest)
        guesses = [sides] if self._newton is None or not self._settled else [system.sides, sides]
        self._settled = False
        longest = settings.step_ratio * norm_inf(steepest.d)
        if settings.active_set_rounds > 1:
            for guess in guesses:
                newton = system.optimise(program, guess, steepest.y, settings.active_set_rounds, True)
                if newton is not None and norm_inf(newton.d) <= longest:
                    self._settled = True
                    return newton
        shift = 0.0
        for _ in range(8):
            newton = system.solve(program, sides, steepest.y, True, shift)
            if newton is None or norm_inf(newton.d) <= longest + 1e-12:
                break
            shift = 100 * shift or 1e-6
        if newton is not None and K("walk", 1):
            newton = self._walk(program, steepest, newton, shift)
        return newton

    def _walk(self, program: Program, steepest: Solution, newton: Solution, shift: float) -> Solution:
        """Go from the QP's step towards Newton's, holding each limit met on the way."""
        system, d = self._linear_system, steepest.d
        for _ in range(self.settings.active_set_rounds - 1):
            start, end = program.activities(d), program.activities(newton.d)
            stop = clip(end, program.lower, program.upper)
            broken = (np.abs(stop - end) > 1e-11) & (system.sides == 0)
            if not broken.any():
                return newton
            shares = np.where(broken, np.maximum((stop - start) / (end - start), 0.0), np.inf)
            share = smallest(shares)
            d = d + share * (newton.d - d)
            met = shares <= share * K("near", 1.0) + 1e-9
            sides = np.where(met, np.sign(stop - end), system.sides).astype(np.int8)
            further = system.solve(program, sides, newton.y, True, shift)
            if further is None or not system.holds(program, further):
                return Solution(d, newton.multipliers)
            newton = further
        return newton

    def advance(self) -> Step:
        """Steps 4 and 5: the blend and the radius rule."""
        here, steepest = self.here, self._steepest
        if steepest is None:
            return Step.BLOCKED
        if steepest.relaxed and here.linear_violation(steepest.d) > 0.999 * here.violation:
            return Step.BLOCKED
        top = max(norm_inf(steepest.y), norm_inf(self.iterate.y))
        self.rho = max(1.1 * top + 1e-6, K("trfall", 0.2) * self.rho)
        noise, merit = here.merit_noise(self.rho), here.merit(self.rho)
        self._sizes = self.sizes()
        for attempt in range(60):
            step, predicted, length = self._blend(steepest.d, noise)
            size = norm_inf(step / self._sizes)
            if size < 1e-16 or predicted > noise:
                break
            predicted = min(predicted, -1e-3 * noise)
            trial = self.stepper.trial(here, step)
            actual = np.inf if trial is None else trial.merit(self.rho) - merit - noise
            if trial and actual > 0.25 * predicted and trial.violation > 0 and attempt < K("socs", 2):
                trial, actual = self._corrected(trial, step, actual, merit + noise)
            self.radius = next_radius(self.radius, size, actual, predicted)
            if trial is not None and actual <= 0 and self.form.differentiate(trial.point):
                if DEBUG: print(f"f={trial.point.f:.8e} v={trial.violation:.1e} res={self.iterate.residual:.1e} rho={self.rho:.1e} rad={self.radius:.1e} |sd|={norm_inf(steepest.d):.1e} |s|={size:.1e} a={length:.1e} nu={self._nu} set={self._settled} sh={self._linear_system.kkt.shift:.0e} r={actual/predicted:.2f} rel={steepest.relaxed}")
                scaled = step / self._sizes
                self._typical_curvature = abs(step.dot(self._hessian.dot(step))) / scaled.dot(scaled)
                self.radius = max(self.radius * (1 if attempt else K("trgrow", 2)), 1e-6)
                return self.move(trial, length, actual > -2 * noise, steepest.relaxed)
            if attempt or not 0 < actual < np.inf:
                self.radius = min(self.radius, 0.25 * size)
        self.radius = max(self.radius, 1e-3)
        return Step.STALLED

    def _corrected(
        self, trial: Linearisation, step: Array, actual: float, level: float
    ) -> tuple[Linearisation, float]:
        better = self.stepper.corrected(self.here, trial, step, self.multipliers)
        change = np.inf if better is None else better.merit(self.rho) - level
        return (better, change) if better is not None and change < actual else (trial, actual)

    def _blend(self, steepest: Array, noise: float) -> tuple[Array, float, float]:
        """The first blend that gains half as much as steepest descent, with that gain and alpha."""
        cauchy = self._best_along(steepest)
        self._nu = 1
        if self._newton is not None:
            for tenths in range(10):
                found = self._best_along(self._newton.d + 0.1 * tenths * (steepest - self._newton.d))
                if found[1] <= 0.5 * cauchy[1] + 0.1 * noise and found[2] > 0:
                    self._nu = tenths / 10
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
