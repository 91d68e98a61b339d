"""Step 3: an iteration of algorithm TR, at fixed mu."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from ...globalization.trust_region import BLENDS, Radius, best_length
from ...linalg.vectors import TINY, Array, norm_2, norm_inf, smallest
from ...problem.significance import POOR
from ...problem.slacks import step_to_boundary
from .attempts import Attempt, Merit, Taken
from .directions import Direction

_RADIUS_GROWTH, _RADIUS_FLOOR = 4.0, 1e-3
# Newton's direction serves for this many tries, and while the radius leaves this share of it.
_NEWTON_TRIES, _NEWTON_SHARE = 2, 0.1
_LEAST_DIAGONAL = 1e-8


class TrustRegion:
    """Holds the radius."""

    def __init__(self, merit: Merit, settings: SimpleNamespace) -> None:
        enabled = settings.safeguards
        self._merit, self._dual_range = merit, settings.dual_range
        self.radius = Radius(settings.initial_tr_radius, enabled, _RADIUS_GROWTH, _RADIUS_FLOOR)
        self.newton_first = "newton_first" in enabled
        self._relative, self._scaled = "relative_radius" in enabled, "scaled_diagonal" in enabled

    def step(self, newton: Direction, attempt: Attempt | None) -> Taken | None:
        """TR's steps 2 to 5, until a step is accepted. `attempt` is the outer loop's, if any."""
        equations, radius = newton.equations, self.radius
        if not equations.convex:  # step 2 may replace G
            if not equations.factor():
                return None
            newton, attempt = equations.direction(newton.mu), None
            self._merit.update_penalty(newton)
        blend, tries = None, 0
        while not radius.collapsed:
            if blend is None and not self._newton_serves(newton, tries):
                blend = self._blend(newton)  # step 2
            if blend is not None:
                direction, alpha = blend.step(self._longest, self._merit.rho)  # step 3
                attempt = Attempt(self._merit, direction, alpha, False)
            elif tries or attempt is None:
                attempt = self._within_radius(newton)
            lowers_f = attempt.actual <= 0  # step 5
            taken = self._accepted(attempt, blend is None) if lowers_f else None
            if taken is not None:
                self.follow(attempt, not tries)  # step 4
                return taken
            length = attempt.alpha * self._length(attempt.direction)
            radius.reject(length, not tries and 0 < attempt.actual < np.inf)  # step 4
            tries += 1
        return None

    def newton_attempt(self, newton: Direction) -> Attempt:
        """The outer loop's step 2.2. With `newton_first` it is also TR's first try."""
        if self.newton_first:
            return self._within_radius(newton)
        return Attempt(self._merit, newton, newton.longest, True)

    def follow(self, attempt: Attempt, first_try: bool = True) -> None:
        """Update the radius after an accepted step."""
        radius, actual, predicted = self.radius, attempt.actual, attempt.predicted
        if self._relative and actual <= POOR * predicted:
            length = norm_inf(attempt.direction.du)  # a bound on it, which is cheaper and will do
        else:
            length = self._length(attempt.direction)
        if actual <= 0:
            radius.accept(attempt.alpha * length, actual, predicted, first_try)
        elif self.newton_first:
            radius.widen_to(2 * attempt.alpha * length)

    def _length(self, direction: Direction) -> float:
        du, slacks = direction.du, self._merit.slacks
        if not self._relative:
            return norm_2(du)
        return norm_inf(du[: slacks.n] / slacks.form.scale_at(direction.equations.w.trial.point.x))

    def _longest(self, direction: Direction) -> float:
        """The longest step that the bounds and the radius allow."""
        alpha, radius = direction.longest, self.radius.value
        if self._relative and norm_inf(direction.du) <= radius:
            return alpha
        length = self._length(direction)
        return alpha if alpha * length <= radius else radius / length

    def _within_radius(self, newton: Direction) -> Attempt:
        alpha = self._longest(newton)
        return Attempt(self._merit, newton, alpha, alpha == newton.longest)

    def _newton_serves(self, newton: Direction, tries: int) -> bool:
        return self.newton_first and (
            tries < _NEWTON_TRIES or self._longest(newton) >= _NEWTON_SHARE * newton.longest
        )

    def _blend(self, newton: Direction) -> Blend | None:
        """Solve for the steepest-descent direction. None if that fails."""
        equations = newton.equations
        if not equations.factor_diagonal(self._diagonal(newton)):
            return None
        steepest = equations.direction(newton.mu)
        steepest = replace(steepest, curvature=equations.product(steepest, steepest))
        cross = equations.product(steepest, newton)
        if not abs(cross) < np.inf:
            return None
        if steepest.top > self._merit.rho:
            self._merit.update_penalty(steepest)
        return Blend(newton, steepest, cross)

    def _diagonal(self, newton: Direction) -> Array:
        """D. If scaled, it is so large that the step along the constraints is about the radius."""
        equations, form = newton.equations, self._merit.slacks.form
        if not self._scaled:
            return np.ones(form.n)
        reach = max(self._length(newton) * self.radius.value, TINY)
        weight = max(newton.curvature / reach, _LEAST_DIAGONAL)
        sizes = form.scale_at(equations.w.trial.point.x)
        return np.abs(equations.hessian.diagonal()) + weight / sizes**2

    def _accepted(self, attempt: Attempt, along_newton: bool) -> Taken | None:
        """The next point, with the paper's step in y and z unless it is a whole Newton step."""
        rule = "newton_first" if along_newton and self.newton_first else "trust_region"
        if attempt.whole:
            return attempt.taken(rule)
        assert attempt.trial is not None
        z, dz = attempt.direction.equations.w.z, attempt.direction.dz
        centre, spread = attempt.direction.mu / attempt.trial.d, self._dual_range
        edge = np.where(dz > 0, np.maximum(centre * spread, z), np.minimum(centre / spread, z))
        alpha_z = min(1.0, smallest(np.where(dz != 0, (edge - z) / dz, 1.0)))
        w = attempt.with_multipliers(attempt.alpha if rule == "newton_first" else alpha_z, alpha_z)
        return None if w is None else Taken(attempt, w, rule)


@dataclass
class Blend:
    """The directions nu du_SD + (1 - nu) du_N."""

    newton: Direction
    steepest: Direction
    cross: float  # du_N . Q du_SD

    def step(self, longest: Callable[[Direction], float], rho: float) -> tuple[Direction, float]:
        """The blend nearest to Newton's with half the decrease of steepest descent."""
        cauchy, length = self.along(1.0, longest, rho)
        goal = 0.5 * cauchy.model(length, rho)
        for nu in BLENDS:
            mix, alpha = self.along(nu, longest, rho)
            if alpha > 0 and mix.model(alpha, rho) <= goal:
                return mix, alpha
        return cauchy, length

    def along(
        self, nu: float, longest: Callable[[Direction], float], rho: float
    ) -> tuple[Direction, float]:
        """One blend, and its alpha*."""
        a, b, rest, equations = self.steepest, self.newton, 1 - nu, self.newton.equations
        dd = nu * a.dd + rest * b.dd
        mix = Direction(
            equations,
            b.mu,
            nu * a.du + rest * b.du,
            nu * a.minus_dy + rest * b.minus_dy,
            dd,
            nu * a.dz + rest * b.dz,
            step_to_boundary(equations.w.trial.d, dd, equations.gamma),
            nu * a.slope + rest * b.slope,
            nu * nu * a.curvature + 2 * nu * rest * self.cross + rest * rest * b.curvature,
            nu * a.reduction + rest * b.reduction,
            max(a.top, b.top),
        )
        return mix, best_length(mix.slope - rho * mix.reduction, mix.curvature, longest(mix))
