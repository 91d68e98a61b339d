"""The safeguards that several methods have. Each method lists those that it uses."""

from __future__ import annotations

from collections.abc import Set
from math import inf

_SHARED = {
    "bfgs_sizing": "BFGS mends a matrix that is too large only slowly.",
    "computed_hessian": "Where BFGS crawls, one measured Hessian is cheaper than more updates.",
    "conjugate_updates": "Each BFGS update undoes part of what the earlier ones learnt.",
    "correction": "A straight step leaves a curved constraint, and is refused for it.",
    "elastic": "Linearised constraints may have no solution where the true ones do.",
    "indefinite_qp": "Making the whole Hessian convex would lose the fast tail.",
    "infeasibility_cap": "F can be unbounded below far from the constraints.",
    "interpolation": "Halving a step that is far too long wastes evaluations.",
    "measured_start": "The identity is a poor first matrix for variables in different units.",
    "penalty_decrease": "An early spike in the multipliers would keep rho high for good.",
    "pull_back": "Steps along a curved `keep_feasible` constraint would all be cut short.",
    "quick_radius": "Halving and doubling take too many tries to find the right radius.",
    "relative_radius": "One absolute radius suits neither large variables nor many of them.",
    "residual_correction": "A fit's straight steps must be short to stay in a curved valley.",
    "scaled_diagonal": "Steepest descent with D = I ignores the problem's curvature.",
    "step_limit": "The first matrix knows nothing of the problem's scale.",
}
OF_THE_DRIVER = {  # which every method has
    "axis_step": "An amplitude that starts decades too low hides the other variables' scales.",
    "restoration": "Steps can be pinned by the bounds far from any feasible point.",
    "restoration_restarts": "A local minimum of the violation does not prove infeasibility.",
    "unit_free_scaling": "Gradients that look ordinary may be so only in the user's units.",
    "kink_search": "At a kink no one gradient vanishes, and smooth steps only zigzag.",
    "rescaling": "Scales taken at a distant start may not suit the solution.",
    "saddle_escape": "A maximum or a saddle passes a check of first order.",
}
# rho stays this factor above the multipliers; and when it may fall, it keeps this share.
PENALTY_FACTOR, PENALTY_KEPT = 1.1, 0.1
_MOST_INFEASIBLE = 1e4  # times |g|_1 at the start


def infeasibility_cap(enabled: Set[str], first: float) -> float:
    """The most that a trial point may violate the constraints, given what the first one does."""
    return _MOST_INFEASIBLE * max(1.0, first) if "infeasibility_cap" in enabled else inf


def shared(*names: str) -> dict[str, str]:
    """These safeguards with their reasons."""
    return {name: _SHARED[name] for name in names}
