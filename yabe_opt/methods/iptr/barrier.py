"""Step 1 of the outer loop: the choice of mu, and with it the Newton direction."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ...linalg.vectors import Array, clip, inner, larger, largest, norm_1, smaller, smallest
from ...problem.slacks import step_to_boundary
from .directions import Direction, Equations

_LARGEST_MU = 1e3
_CORRECTORS = 2
_COSTLY = 4  # solves for one factorisation, from which correctors pay


class Barrier:
    """Holds mu. It changes after a whole Newton step, or once |r(w, mu)| <= M_c mu."""

    def __init__(self, settings: SimpleNamespace, mu: float) -> None:
        self.mu = mu
        self.after_newton_step = True
        self._centring, self._power = settings.centring, 1 + settings.barrier_exponent
        self._adaptive = settings.barrier_update == "adaptive"

    def update(self, equations: Equations, floor: float, rho: float) -> Direction:
        """Choose mu, no lower than `floor`, and return the Newton direction for it."""
        w = equations.w
        if not w.z.size:
            self.mu = floor
            return equations.direction(floor)
        centred = w.residual(self.mu) <= self._centring * self.mu
        if self._adaptive and (centred or self.after_newton_step):
            return self._predict_and_correct(equations, floor, rho, centred)
        if centred:
            superlinear = max(w.residual(0.0) / self._centring, self.mu) ** self._power
            self.mu = max(floor, min(0.2 * self.mu, superlinear))
        return equations.direction(self.mu)

    def _predict_and_correct(
        self, equations: Equations, floor: float, rho: float, centred: bool
    ) -> Direction:
        """Mehrotra's rule, kept near the paper's mu = |r|^(1 + tau) at the end."""
        w = equations.w
        relative = equations.predictor()
        primal, dual = 1 / larger(-smallest(relative), 1.0), 1 / larger(1 + largest(relative), 1.0)
        first = w.gaps * relative
        second = first * relative
        total, linear, square = norm_1(w.gaps), inner(w.gaps, relative), norm_1(second)
        left = (1 - dual) * (total + primal * linear) - dual * (linear + primal * square)
        fraction = larger(left / total, 0.0) if left < total else 1.0
        mean, error = total / w.z.size, larger(w.iterate.violation, w.dual_error)
        superlinear = smaller(larger(error, mean), 1.0) ** self._power
        # Complementarity must not run ahead of the other residuals.
        behind = smaller(1e-3 * error * smaller(error, 1.0) ** (self._power - 1), self.mu)
        mu = larger(fraction**3 * mean, larger(smaller(1e-4 * mean, superlinear), behind))
        self.mu = mu = larger(floor, smaller(mu, 0.5 * self.mu if centred else _LARGEST_MU))

        targets = first + second + mu
        corrected = equations.direction(mu, targets)
        if corrected.longest < 0.9 * primal or not _descends(corrected, rho):
            targets, corrected = np.full(w.z.size, mu), equations.direction(mu)
        if equations.system.kkt.solves_per_factorisation() > _COSTLY:
            return self._centre(equations, corrected, targets, rho)
        return corrected

    def _centre(
        self, equations: Equations, direction: Direction, targets: Array, rho: float
    ) -> Direction:
        """Gondzio's correctors: lengthen the step by moving stray products back towards mu."""
        w, mu = equations.w, self.mu
        primal, dual = direction.longest, step_to_boundary(w.z, direction.dz, equations.gamma)
        for _ in range(_CORRECTORS):
            if min(primal, dual) > 0.95:
                break
            d = w.trial.d + min(primal + 0.3, 1.0) * direction.dd
            products = d * (w.z + min(dual + 0.3, 1.0) * direction.dz)
            targets = targets + np.maximum(clip(products, 0.1 * mu, 10 * mu) - products, -10 * mu)
            better = equations.direction(mu, targets)
            longer = better.longest, step_to_boundary(w.z, better.dz, equations.gamma)
            if sum(longer) < primal + dual + 0.02 or not _descends(better, rho):
                break
            direction, (primal, dual) = better, longer
        return direction


def _descends(direction: Direction, rho: float) -> bool:
    """Corrected directions lack the paper's guarantee of descent, so test it."""
    slope = direction.slope - larger(rho, direction.top) * direction.reduction
    return slope < -0.5 * abs(direction.curvature)
