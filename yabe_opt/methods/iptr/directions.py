"""Newton's equations (1.3) and the steepest-descent equations (2.1)."""

from __future__ import annotations

from dataclasses import dataclass

from ...linalg.matrices import Hessian, zeros_like
from ...linalg.vectors import Array, inner, larger, norm_1, norm_inf, smallest
from ...subproblems.barrier_system import BarrierSystem
from .points import PrimalDual

_HUGE_MULTIPLIER = 1e4  # from here, a solve may not have met the linearised constraints


@dataclass(slots=True)
class Direction:
    """A direction in w, and the terms of the model F_q along it."""

    equations: Equations
    mu: float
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

    def descends(self, rho: float) -> bool:
        """Whether F_q falls as the paper's theorem 1 promises for Newton's direction."""
        return self.slope - larger(rho, self.top) * self.reduction < -0.5 * abs(self.curvature)


class Equations:
    """The paper's linear system at one point, with G or with a diagonal D in its place."""

    __slots__ = ("convex", "gamma", "hessian", "ratios", "shift", "slacks", "system", "w")

    def __init__(
        self, system: BarrierSystem, w: PrimalDual, hessian: Hessian, gamma: float
    ) -> None:
        self.system, self.slacks = system, system.slacks
        self.w, self.hessian, self.gamma = w, hessian, gamma
        self.ratios = w.z / w.trial.d
        self.shift = 0.0  # added to G's diagonal
        self.convex = True  # whether G, with that shift, is so along the constraints

    def factor(self, any_inertia: bool = False) -> bool:
        """Factor with G, shifted until it is convex or, with `any_inertia`, regular."""
        system, jacobian = self.system, self.w.trial.point.jacobian
        done = system.factor(self.hessian, jacobian, self.ratios, 0.0, None, True, any_inertia)
        self.shift, self.convex = system.kkt.shift, system.kkt.convex
        return done

    def factor_diagonal(self, diagonal: Array) -> bool:
        """Factor with D. This replaces the factors of the Newton system."""
        zero, jacobian = zeros_like(self.hessian), self.w.trial.point.jacobian
        return self.system.factor(zero, jacobian, self.ratios, 0.0, diagonal, False)

    def product(self, a: Direction, b: Direction) -> float:
        """a . Q b, with Q = G + Z / X."""
        n = self.slacks.n
        image = self.hessian.dot(a.du[:n]) + self.shift * a.du[:n]
        return float(image.dot(b.du[:n]) + (self.ratios * a.dd).dot(b.dd))

    def predictor(self) -> Array:
        """The change in d for mu = 0, relative to d. That in z is then -1 minus this."""
        w = self.w
        du = self.system.solve(w.descent, w.trial.shortfall, True)[0]
        return self.slacks.gather(du) / w.trial.d

    def direction(self, mu: float, targets: Array | None = None) -> Direction:
        """The direction towards products d z of mu, or of `targets`."""
        w, slacks, trial = self.w, self.slacks, self.w.trial
        descent, dd, dz, longest, barrier_slope = w.descent, w.z, w.z, 1.0, 0.0
        if slacks.count:
            pull = (mu if targets is None else targets) / trial.d
            descent = slacks.spread(pull) + descent
        du, minus_dy = self.system.solve(descent, trial.shortfall)
        if slacks.count:  # without bounds, dd and dz are as empty as z
            dd = slacks.gather(du)
            relative = dd / trial.d
            dz = pull - w.z - w.z * relative
            longest = self.gamma / larger(-smallest(relative), self.gamma)
            barrier_slope = mu * inner(relative, slacks.ones)
        top = norm_inf(w.y - minus_dy)
        change, reduction = trial.shortfall, trial.infeasibility
        if top > _HUGE_MULTIPLIER or not self.system.kkt.is_exact():
            change = slacks.linear_change(trial.point, du)
            reduction -= norm_1(change - trial.shortfall)
        slope = inner(trial.point.gradient, du) - barrier_slope
        curvature = inner(descent, du) - inner(change, minus_dy)
        return Direction(self, mu, du, minus_dy, dd, dz, longest, slope, curvature, reduction, top)
