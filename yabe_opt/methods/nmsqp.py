"""The nonmonotone line-search SQP methods of Yabe and Yamashita."""

from __future__ import annotations

from ..derivatives.hessians.quasi_newton import BFGS
from ..globalization.linearisation import Linearisation
from ..subproblems.programs import Solution
from .line_search_sqp import LINE_SEARCH_OPTIONS, LineSearchSQP
from .method import WarmStart
from .options import HESSIAN, choice, number


class NMSQP(LineSearchSQP):
    """Nonmonotone line-search SQP (Yabe and Yamashita).

    For small and medium problems whose functions are costly. It avoids the Maratos effect with no
    extra evaluation, by comparing a full step with a level omega above the current merit.
    """

    name = "NMSQP"
    options = (
        choice("variant", ("A", "B", "monotone"), "The test for a full step."),
        HESSIAN,
        *LINE_SEARCH_OPTIONS,
        number(
            "residual_decay", 0.9, "(0, 1)", "nu: in variant A, how fast the residual must fall."
        ),
        number(
            "level_decay", 0.5, "(0, 1)", "beta: in variant B, the share of the margin to keep."
        ),
    )

    def reset(self, warm: WarmStart | None) -> None:
        super().reset(warm)
        # A point stands for the level omega, since rho changes.
        self._level = self.here
        self._residual_limit = float("inf")

    def solve_qp(self) -> Solution | None:
        here, curvature, price = self.here, self.context.curvature, self.price_of_violation()
        program = here.program(curvature.at(here.point, self.iterate.y))
        if not curvature.terms:
            return self.qp.convex(program, price)
        solution = self.qp.local(program, price)
        uphill = 100 * self.rho * here.violation + 1e-14
        if solution is not None and program.gradient.dot(solution.d) > uphill:
            return self.qp.convexified(program, price)
        return solution

    def forget_curvature(self) -> bool:
        model = self.context.curvature.model
        if model is None or (isinstance(model, BFGS) and not model.updates):
            return False
        self.context.curvature.forget()
        return True

    def full_step(self, trial: Linearisation, slope: float, passed: bool) -> Linearisation | None:
        settings, here, rho = self.settings, self.here, self.rho
        if settings.variant == "monotone":
            return trial if passed else None
        now = here.merit(rho)
        new, omega = trial.merit(rho), max(self._level.merit(rho), now)
        if settings.variant == "A":
            accepted = self.iterate.residual <= self._residual_limit and new < omega
            if accepted:
                self._residual_limit = settings.residual_decay * self.iterate.residual
        else:
            accepted = new - omega <= settings.level_decay * (now - omega) + settings.armijo * slope
        if accepted:
            self._level = here if passed else trial
        return trial if accepted or passed else None
