"""The Newton direction, the steepest-descent direction, and blends of the two."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...globalization.trust_region import best_length
from ...linalg.matrices import Hessian, zeros_like
from ...linalg.vectors import Array, inner, larger, norm_1, norm_inf, smallest
from ...problem.slacks import SlackForm, step_to_boundary
from ...problem.standard_form import Point
from ...subproblems.barrier_system import BarrierSystem
from .points import PrimalDual

_BLENDS = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97)


@dataclass(slots=True)
class Direction:
    """A direction in w, and the terms of the model F_q along it."""

    du: Array
    minus_dy: Array
    dd: Array
    dz: Array
    longest: float  # step in u that the fraction-to-boundary rule allows
    slope: float  # of the barrier function
    curvature: float  # du . Q du
    reduction: float  # of |g|_1, by the linearised constraints
    top: float  # |y + dy|_inf

    def model(self, alpha: float, rho: float) -> float:
        """The change in F_q over the step alpha du."""
        return alpha * (self.slope - rho * self.reduction + 0.5 * alpha * self.curvature)


class Equations:
    """The paper's linear system at one point, with G or with a diagonal D in its place."""

    w: PrimalDual
    hessian: Hessian
    gamma: float

    def __init__(self, slacks: SlackForm) -> None:
        self.slacks = slacks
        self.system = BarrierSystem(slacks)
        self.softness = self.shift = 0.0

    def factor(self, w: PrimalDual, hessian: Hessian, softness: float = 0.0) -> bool:
        self.w, self.hessian, self.softness = w, hessian, softness
        self.ratios = w.z / w.trial.d
        factored = self.system.factor(hessian, w.trial.point.jacobian, self.ratios, softness)
        self.shift = self.system.kkt.shift
        return factored

    def curves_down(self, tolerance: float) -> bool:
        """Whether the last G needed more than this added to its diagonal."""
        if self.shift <= tolerance:
            return False
        jacobian, shift = self.w.trial.point.jacobian, np.full(self.slacks.n, tolerance)
        return not self.system.factor(self.hessian, jacobian, self.ratios, 0.0, shift, False)

    def sizes(self) -> Array:
        """What the trust region's norm divides x by."""
        return np.maximum(np.abs(self.w.trial.point.x), 1.0)

    def length(self, du: Array) -> float:
        return norm_inf(du[: self.slacks.n] / self.sizes())

    def predictor(self) -> Array:
        """The change in d for mu = 0, relative to d. That in z is then -1 minus this."""
        w = self.w
        return (
            self.slacks.gather(self.system.solve(w.force, w.trial.shortfall, True)[0]) / w.trial.d
        )

    def direction(self, mu: float, targets: Array | None = None) -> Direction:
        """The direction towards products d z of mu, or of `targets`."""
        w, slacks, trial = self.w, self.slacks, self.w.trial
        force, dd, dz, longest, barrier_slope = w.force, w.z, w.z, 1.0, 0.0
        if slacks.count:
            pull = (mu if targets is None else targets) / trial.d
            force = slacks.spread(pull) + force
        du, minus_dy = self.system.solve(force, trial.shortfall)
        if slacks.count:  # without bounds, dd and dz are as empty as z
            dd = slacks.gather(du)
            relative = dd / trial.d
            dz = pull - w.z - w.z * relative
            longest = self.gamma / larger(-smallest(relative), self.gamma)
            barrier_slope = mu * inner(relative, slacks.ones)
        top = norm_inf(w.y - minus_dy)
        change, reduction = trial.shortfall, trial.infeasibility
        if self.softness or top > 1e4 or not self.system.kkt.is_exact():
            change = slacks.linear_change(trial.point, du)
            reduction -= norm_1(change - trial.shortfall)
        slope = inner(trial.point.gradient, du) - barrier_slope
        curvature = inner(force, du) - inner(change, minus_dy)
        return Direction(du, minus_dy, dd, dz, longest, slope, curvature, reduction, top)

    def least_squares_multipliers(self, point: Point, z: Array, like: Hessian) -> Array | None:
        """The y that makes the Lagrangian's gradient smallest, for this z."""
        slacks, jacobian = self.slacks, point.jacobian
        if not self.system.factor(
            zeros_like(like), jacobian, slacks.ones, 0, np.ones(slacks.n), False
        ):
            return None
        slope = -slacks.spread(z)
        slope[: slacks.n] += point.gradient
        return self.system.solve(slope, np.zeros(slacks.form.m), True)[1]

    def steepest_descent(self, mu: float, newton: Direction, radius: float) -> Blend | None:
        """Solve with a D so large that the step along the constraints is about the radius.

        This replaces the factors of the Newton system.
        """
        weight = max(newton.curvature / (self.length(newton.du) * radius), 1e-8)
        diagonal = np.abs(self.hessian.diagonal()) + weight / self.sizes() ** 2
        zero, jacobian = zeros_like(self.hessian), self.w.trial.point.jacobian
        if not self.system.factor(zero, jacobian, self.ratios, self.softness, diagonal, False):
            return None
        steepest, n = self.direction(mu), self.slacks.n
        dx, stiff = steepest.du[:n], self.ratios * steepest.dd
        image = self.hessian.dot(dx) + self.shift * dx
        steepest.curvature = float(image.dot(dx) + stiff.dot(steepest.dd))
        cross = float(image.dot(newton.du[:n]) + stiff.dot(newton.dd))
        return Blend(self, newton, steepest, cross) if abs(cross) < np.inf else None


@dataclass
class Blend:
    """The directions nu du_SD + (1 - nu) du_N."""

    equations: Equations
    newton: Direction
    steepest: Direction
    cross: float  # du_N . Q du_SD

    def step(self, radius: float, rho: float) -> tuple[Direction, float]:
        """The blend nearest to Newton's whose best step gains half as much as steepest descent."""
        cauchy, length = self._along(1.0, radius, rho)
        goal = 0.5 * cauchy.model(length, rho)
        for nu in _BLENDS:
            mix, alpha = self._along(nu, radius, rho)
            if alpha > 0 and mix.model(alpha, rho) <= goal:
                return mix, alpha
        return cauchy, length

    def _along(self, nu: float, radius: float, rho: float) -> tuple[Direction, float]:
        a, b, rest, equations = self.steepest, self.newton, 1 - nu, self.equations
        dd = nu * a.dd + rest * b.dd
        mix = Direction(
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
        longest = min(mix.longest, radius / max(equations.length(mix.du), 1e-300))
        return mix, best_length(mix.slope - rho * mix.reduction, mix.curvature, longest)
