"""The safeguards `predictor`, `corrector` and `centrality_correctors`."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from ...linalg.vectors import Array, clip, inner, larger, largest, norm_1, smaller, smallest
from ...problem.slacks import step_to_boundary
from .directions import Direction, Equations

_DEEPEST_CUT = 1e-4  # of the mean gap, until the paper's superlinear rule allows more
_LEAD = 1e-3  # how far complementarity may run ahead of the other residuals
_SHORTER = 0.9  # a corrected step below this share of the predictor's is no gain
# Gondzio's correctors.
_COSTLY = 4  # solves for one factorisation, from which they pay
_CORRECTORS = 2
_LONG_ENOUGH, _AIM, _LEAST_GAIN = 0.95, 0.3, 0.02  # step lengths
_SPREAD = 10  # products within this factor of mu are left alone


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
    """The direction for mu, with whichever correctors lengthen it and still descend."""
    direction, targets = None, prediction.second_order + mu
    if "corrector" in enabled:
        direction = equations.direction(mu, targets)
    if not (
        direction and direction.longest >= _SHORTER * prediction.length and direction.descends(rho)
    ):
        targets, direction = np.full(targets.size, mu), equations.direction(mu)
    costly = equations.system.kkt.solves_per_factorisation() > _COSTLY
    if costly and "centrality_correctors" in enabled:
        return _centred(direction, targets, rho)
    return direction


def _centred(direction: Direction, targets: Array, rho: float) -> Direction:
    """Gondzio's correctors: lengthen the step by moving stray products back towards mu."""
    equations, mu = direction.equations, direction.mu
    w = equations.w
    primal, dual = direction.longest, step_to_boundary(w.z, direction.dz, equations.gamma)
    for _ in range(_CORRECTORS):
        if min(primal, dual) > _LONG_ENOUGH:
            break
        d = w.trial.d + min(primal + _AIM, 1.0) * direction.dd
        products = d * (w.z + min(dual + _AIM, 1.0) * direction.dz)
        stray = clip(products, mu / _SPREAD, _SPREAD * mu) - products
        targets = targets + np.maximum(stray, -_SPREAD * mu)
        better = equations.direction(mu, targets)
        longer = better.longest, step_to_boundary(w.z, better.dz, equations.gamma)
        if sum(longer) < primal + dual + _LEAST_GAIN or not better.descends(rho):
            break
        direction, (primal, dual) = better, longer
    return direction
