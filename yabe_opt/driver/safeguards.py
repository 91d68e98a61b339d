"""What the driver adds to every method, and why. docs/methods.md says what each does."""

from __future__ import annotations

from ..methods.method import Method

_SHARED = {
    "restoration": "Steps can be pinned by the bounds far from any feasible point.",
    "restoration_restarts": "A local minimum of the violation does not prove infeasibility.",
    "unit_free_scaling": "Gradients that look ordinary may be so only in the user's units.",
    "kink_search": "At a kink no one gradient vanishes, and smooth steps only zigzag.",
    "rescaling": "Scales taken at a distant start may not suit the solution.",
    "saddle_escape": "A maximum or a saddle passes a check of first order.",
}


# Of earlier releases. They are accepted, and have no effect.
RETIRED = frozenset((
    "active_set_finish", "anchored_steps", "held_limits", "least_squares_multipliers",
    "matrix_reset", "separable_hessian", "warm_active_set", "widening",
))  # fmt: skip


def all_safeguards(method: type[Method]) -> dict[str, str]:
    """The method's own and the driver's, each with its reason."""
    return method.safeguards | _SHARED
