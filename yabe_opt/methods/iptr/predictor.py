"""The safeguards `predictor` and `corrector` (Mehrotra, 1992; Nocedal and Wright, 14.2)."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass

from ...linalg.vectors import Array, inner, larger, largest, norm_1, smaller, smallest
from .directions import Direction, Equations

_DEEPEST_CUT = 1e-4  # of the mean gap, until the paper's superlinear rule allows more
_LEAD = 1e-3  # how far complementarity may run ahead of the other residuals
_SHORTER = 0.9  # a corrected step below this share of the predictor's is no gain


@dataclass(slots=True)
class Prediction:
    """What Newton's step for mu = 0 shows."""

    mu: float
    second_order: Array  # what the linearised products d z miss
    length: float  # of the step in u, up to the bounds


def predict(equations: Equations, mu: float, power: float) -> Prediction:
    """Mehrotra's rule, kept near the paper's mu = |r|^power at the end."""
    w = equations.w
    relative = equations.predictor()
    primal, dual = 1 / larger(-smallest(relative), 1.0), 1 / larger(1 + largest(relative), 1.0)
    first = w.gaps * relative
    second = first * relative
    total, linear, square = norm_1(w.gaps), inner(w.gaps, relative), norm_1(second)
    left = (1 - dual) * (total + primal * linear) - dual * (linear + primal * square)
    fraction = larger(left / total, 0.0) if left < total else 1.0
    mean, error = total / w.z.size, larger(w.iterate.violation, w.dual_error)
    superlinear = smaller(larger(error, mean), 1.0) ** power
    behind = smaller(_LEAD * error * smaller(error, 1.0) ** (power - 1), mu)
    least = larger(smaller(_DEEPEST_CUT * mean, superlinear), behind)
    return Prediction(larger(fraction**3 * mean, least), first + second, primal)


def corrected_direction(
    equations: Equations, prediction: Prediction, mu: float, rho: float, enabled: Set[str]
) -> Direction:
    """The direction for mu, with the second-order term if that keeps it long and downhill."""
    if "corrector" in enabled:
        direction = equations.direction(mu, prediction.second_order + mu)
        if direction.longest >= _SHORTER * prediction.length and direction.descends(rho):
            return direction
    return equations.direction(mu)
