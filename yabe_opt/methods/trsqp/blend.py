"""Step 3: a blend of the two directions with half the decrease of steepest descent."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...globalization.linearisation import Linearisation
from ...globalization.trust_region import BLENDS, best_length
from ...linalg.matrices import Hessian
from ...linalg.vectors import Array, clip, smallest
from ...problem.significance import CLEARLY

AT_BOUND = 1e-12  # a step length within which a bound counts as met already


@dataclass(slots=True)
class ModelStep:
    """The step s = alpha d, and the change in F_q over it."""

    s: Array
    change: float
    alpha: float


@dataclass
class Model:
    """F_q at one point, with the G of the linear system."""

    here: Linearisation
    hessian: Hessian
    shift: float
    rho: float

    def blend(
        self, steepest: Array, newton: Array | None, longest: Callable[[Array], float], noise: float
    ) -> ModelStep:
        """The first that passes, for nu = 0, 0.1, ..., 1. `longest` bounds alpha by the radius."""
        cauchy = self.best_along(steepest, longest(steepest))
        if newton is not None:
            for nu in BLENDS:
                d = newton + nu * (steepest - newton) if nu else newton
                step = self.best_along(d, longest(d))
                if step.alpha and step.change <= 0.5 * cauchy.change + noise / CLEARLY:
                    return step
        return cauchy

    def change(self, s: Array) -> float:
        """The change in F_q over the step."""
        here = self.here
        smooth = s.dot(here.point.gradient + 0.5 * self._times(s))
        return float(smooth + self.rho * (here.linear_violation(s) - here.violation))

    def best_along(self, d: Array, longest: float) -> ModelStep:
        """The step alpha* d. It stays within the bounds, as every evaluation must."""
        n, (lower, upper) = d.size, self.here.step_bounds
        room = np.where(d < 0, lower[:n], upper[:n]) / d
        to_bound = min(longest, smallest(np.where(np.abs(d) > AT_BOUND, room, np.inf)))
        curvature = float(d.dot(self._times(d)))
        alpha = self._minimiser(d, curvature, to_bound)
        s = clip(alpha * d, lower[:n], upper[:n])
        return ModelStep(s, self.change(s), alpha)

    def _minimiser(self, d: Array, curvature: float, longest: float) -> float:
        """alpha*. F_q is a parabola whose slope rises wherever a constraint passes a bound."""
        here, n = self.here, d.size
        if not longest > 0:
            return 0.0
        lower, upper = here.step_bounds
        rate = here.point.jacobian.dot(d)
        passes = np.concatenate((lower[n:] / rate, upper[n:] / rate))
        inside = ((passes > AT_BOUND) & (passes < longest * (1 - AT_BOUND))).nonzero()[0]
        first = min(longest, smallest(passes[inside]))
        slope = here.point.gradient.dot(d)
        slope += self.rho * (here.linear_violation(first * d) - here.violation) / first
        if not inside.size:
            return best_length(slope, curvature, longest)
        inside = inside[passes[inside].argsort()]
        edges = np.concatenate(([0.0], passes[inside], [longest]))
        rises = self.rho * np.abs(rate[inside % rate.size])
        slopes = slope + np.concatenate(([0.0], rises.cumsum()))
        # On each piece the least value is at the vertex, or else at an end.
        alphas = clip(-slopes / curvature, edges[:-1], edges[1:]) if curvature > 0 else edges[1:]
        widths = edges[1:] - edges[:-1]
        linear = (slopes * widths).cumsum() - slopes * (edges[1:] - alphas)
        return float(alphas[(linear + 0.5 * curvature * alphas**2).argmin()])

    def _times(self, s: Array) -> Array:
        product = self.hessian.dot(s)
        return product + self.shift * s if self.shift else product
