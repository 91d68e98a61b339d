"""The nonmonotone line-search SQP methods of Yabe and Yamashita.

The full step is taken if F(x + d) < omega and the KKT residual is below a falling bound (variant
A), or if F(x + d) - omega <= beta (F(x) - omega) + theta dF (variant B). The paper leaves omega
open. After such a step it is F at the old point if the step passed Armijo's test, and else at the
new one, so that both variants share one rule. The defaults are mild, to let most full steps pass.
"""

from __future__ import annotations

from math import hypot, inf, sqrt

from ..globalization.linearisation import Linearisation
from ..problem.significance import ROUNDING
from ..subproblems.programs import Solution
from .line_search_sqp import LINE_SEARCH_OPTIONS, LINE_SEARCH_SAFEGUARDS, LineSearchSQP, Ray
from .method import Context, Start, Step
from .options import HESSIAN, choice, number
from .safeguards import shared

_FAR_UPHILL = 100  # times rho v: a rise in f that no penalty should be raised to offset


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
    safeguards = LINE_SEARCH_SAFEGUARDS | shared(
        "indefinite_qp", "bfgs_sizing", "conjugate_updates", "computed_hessian",
        "measured_start", "residual_correction",
    )  # fmt: skip

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        self._level = self.here  # a point stands for omega, its F, since rho changes
        self._residual_limit = inf  # delta
        self.solve_subproblems()

    def solve_qp(self) -> Solution | None:
        """Steps 5 and 1: update G, and solve the QP. Step 2, the KKT check, is the driver's."""
        here, curvature, price = self.here, self.context.curvature, self.price_of_violation()
        program = here.program(curvature.at(here.point, self.iterate.y))
        solution = self.solve_with_hessian(self.qp, program, price)
        if solution is not None and curvature.terms:
            uphill = _FAR_UPHILL * self.rho * here.violation + ROUNDING
            if program.gradient.dot(solution.d) > uphill:
                return self.qp.convexified(program, price)
        return solution

    def search(self, ray: Ray) -> Step:
        """Step 3: the full step, if the variant's test allows it. Else step 4: Armijo's rule."""
        full, variant = ray.full, self.settings.variant
        if full is None or variant == "monotone":
            return self.backtrack(ray)
        residual = self._residual() if variant == "A" else inf
        passes = self._passes_a(full, residual) if variant == "A" else self._passes_b(ray, full)
        if not (passes and self.form.differentiate(full.point)):
            return self.backtrack(ray)
        self._residual_limit = self.settings.residual_decay * residual
        self._level = self.here if self.passes_armijo(ray, full) else full  # cases (i) and (ii)
        return self.move_along(ray, full, "nonmonotone")

    def _passes_a(self, full: Linearisation, residual: float) -> bool:
        omega = self._level.merit(self.rho)
        return residual <= self._residual_limit and full.merit(self.rho) < omega

    def _passes_b(self, ray: Ray, full: Linearisation) -> bool:
        omega, settings = self._level.merit(self.rho), self.settings
        allowed = settings.level_decay * (ray.merit - omega) + settings.armijo * ray.slope
        return bool(full.merit(self.rho) - omega <= allowed)

    def _residual(self) -> float:
        """The length of r = (the Lagrangian's gradient, v, y.g), with the QP's multipliers."""
        dual, products = self.here.residuals(self.multipliers)
        return hypot(sqrt(dual.dot(dual)), self.here.violation, products.sum())
