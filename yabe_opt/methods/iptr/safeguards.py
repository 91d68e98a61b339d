"""What IPTR adds to its paper, and why. docs/methods.md says what each does."""

from __future__ import annotations

from ..safeguards import shared

SAFEGUARDS = {
    "predictor": "Choosing mu from a predictor step takes fewer iterations than lowering it.",
    "corrector": "Mehrotra's corrector lengthens the step at the cost of one solve.",
    "scaled_residual": "Large multipliers or many variables would keep mu from falling.",
    "inertia_correction": "Newton's direction may lead to a maximum where G is not convex.",
    "newton_first": "Newton's step usually works, and the blend needs a second factorisation.",
    "lagrangian_test": "F alone crawls along curved constraints.",
    "slack_reset": "Moving a slack to its constraint's value removes violation for free.",
    "bound_relaxation": "Inequalities may leave no interior.",
    "crossover": "Near a solution, the barrier only holds x off its active bounds.",
    "move_inside": "Callers test an inequality at the answer with no tolerance.",
    "near_start": "A solve from the last answer should not begin by moving away from it.",
    **shared(
        "correction", "quick_radius", "relative_radius", "scaled_diagonal",
        "bfgs_sizing", "conjugate_updates", "computed_hessian", "measured_start",
        "infeasibility_cap", "residual_correction",
    ),
}  # fmt: skip
