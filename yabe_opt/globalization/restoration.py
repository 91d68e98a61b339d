"""Regain feasibility, or show that it cannot be had nearby. All five methods share this phase.

It minimises |g|^2 / 2 - mu sum(log d) by damped primal-dual Newton steps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..linalg.matrices import DiagonalMaker, Hessian
from ..linalg.vectors import Array, clip, norm_inf
from ..problem.significance import CLEARLY
from ..problem.slacks import SlackForm, pushed_inside, step_to_boundary
from ..problem.standard_form import Iterate, Point, StandardForm
from ..subproblems.barrier_system import BarrierSystem

_STATIONARY = 1e-10  # a predicted decrease this small, relative to |g|^2, ends the phase
_FLAT = 1e-3  # a projected gradient that suggests a local minimum, as its square does in a decrease
_SLIGHT = 0.01  # the share of |g| that a margin from the bounds may take, and of |g|^2 the barrier
_MOST_REVISIONS = 40  # of mu and the damping, for one step
# Levenberg and Marquardt's damping: first, least, and the level that no longer shortens steps.
_FIRST_DAMPING, _LEAST_DAMPING, _UNDAMPED = 1e-4, 1e-12, 1e-6
_EASING, _BACKTRACK = 0.2, 0.4  # factors: on it after a whole step, and on a refused step
_ARMIJO = 0.1  # large, since Gauss-Newton steps overshoot where the residuals curve
_SLOW = 0.64  # of |g|^2 left by a step; Gauss-Newton is the faster while it falls towards zero
_CRAWLS = ((30, 0.01), (5, 1e-7))  # in so many steps, |g|^2 must change by this share
_STRAY = 1e8  # the furthest that a product d z may be from mu, as a factor


class Restoration:
    """The damping and the barrier, from one starting point."""

    def __init__(
        self, form: StandardForm, curvature: Callable[[Point, Array], Hessian] | None, point: Point
    ) -> None:
        self.form, self._curvature = form, curvature
        self.slacks = slacks = SlackForm(form)
        self._system = BarrierSystem(slacks)
        self._flat: Hessian = DiagonalMaker(form.n, form.small)(np.zeros(form.n))
        margin = min(_FLAT, _SLIGHT * norm_inf(form.violations(point.c)))
        point = form.probe(pushed_inside(point.x, form.lower, form.upper, margin, margin)) or point
        self.point, self._u = point, slacks.start(point, margin)
        self._d, self._g = slacks.distances(self._u), -slacks.shortfall(point, self._u)
        self._mu = self._largest_mu()
        self._z = self._mu / self._d
        self._damping = _FIRST_DAMPING
        self._second_order = False
        self._little_to_gain = False

    def _move(self, point: Point, u: Array) -> None:
        self.point, self._u = point, u
        self._d, self._g = self.slacks.distances(u), -self.slacks.shortfall(point, u)

    @property
    def square(self) -> float:
        """|g|^2."""
        return float(self._g.dot(self._g))

    def _largest_mu(self) -> float:
        return _SLIGHT * self.square / max(self.slacks.count, 1)

    @property
    def iterate(self) -> Iterate:
        return self.form.without_multipliers(self.point)

    def is_stationary(self) -> bool:
        """Whether the point is a local minimum of the violation, as far as can be told."""
        form, point = self.form, self.point
        excess = form.violations(point.c)
        gradient = point.jacobian.T.dot(excess) / norm_inf(excess)
        projected = clip(point.x - gradient, form.lower, form.upper) - point.x
        flat = _FLAT * max(norm_inf(excess), 1.0)
        return self._little_to_gain or norm_inf(projected * form.scale_at(point.x)) < flat

    def iterates(self, goal: float, check_limits: Callable[[], None]) -> Iterator[Iterate]:
        """Until the violation reaches the goal, or stops falling."""
        past: list[float] = []
        while not any(len(past) > k and abs(past[-1] / past[-k] - 1) < s for k, s in _CRAWLS):
            check_limits()
            if not self._step():
                return
            yield (iterate := self.iterate)
            if iterate.violation <= goal:
                return
            past.append(self.square)

    def _step(self) -> bool:
        """Take a step. False if none reduces the violation."""
        for _ in range(_MOST_REVISIONS):
            self._mu = min(self._mu, self._largest_mu())
            direction = self._direction()
            if direction is None:
                return False
            du, decrease = direction
            gap = self._mu * self.slacks.count
            if decrease < gap and gap > _STATIONARY * self.square:
                self._mu /= CLEARLY
                if decrease < _SLIGHT * gap:
                    continue
            elif decrease <= _STATIONARY * self.square:
                self._little_to_gain = True
                if self._damping <= _UNDAMPED:
                    return False
                self._damping *= _SLIGHT
                continue
            self._little_to_gain = decrease <= _FLAT**2 * self.square
            if self._search(du, decrease):
                return True
            if self._damping >= _SLIGHT:
                break
            self._damping = _SLIGHT  # errors in a nearly singular Jacobian may have led the step
        return False

    def _direction(self) -> tuple[Array, float] | None:
        slacks, point, g = self.slacks, self.point, self._g
        size = self.square**0.5
        if not size:
            return None
        hessian = self._flat
        if self._second_order and self._curvature is not None:
            hessian = self._curvature(point, -g)
        proximity = self._damping * size / self.form.scale_at(point.x) ** 2
        if not self._system.factor(hessian, point.jacobian, self._z / self._d, 1.0, proximity):
            return None
        pull = slacks.spread(self._mu / self._d)
        du = self._system.solve(pull, -g)[0]
        decrease = pull.dot(du) - g.dot(slacks.linear_change(point, du))
        return (du, decrease) if abs(decrease) < np.inf else None

    def _search(self, du: Array, decrease: float) -> bool:
        slacks, mu, d, z = self.slacks, self._mu, self._d, self._z
        dd = slacks.gather(du)
        length = longest = step_to_boundary(d, dd, 1 - _SLIGHT)
        while length > _LEAST_DAMPING * longest:
            u = self._u + length * du
            point = self.form.evaluate(u[: slacks.n])
            if point.evaluable:
                slacks.reset_slacks(point, u)
                g, moved = slacks.shortfall(point, u), slacks.distances(u)
                change = 0.5 * (g.dot(g) - self.square) - mu * np.log(moved / d).sum()
                if change <= -_ARMIJO * length * decrease and self.form.differentiate(point):
                    self._second_order = g.dot(g) > _SLOW * self.square
                    self._adapt_damping(longest / length)
                    dz = mu / d - z - z / d * dd
                    z = z + step_to_boundary(z, dz, 1 - _SLIGHT) * dz
                    self._z = clip(z, mu / (_STRAY * moved), _STRAY * mu / moved)
                    self._move(point, u)
                    return True
            length *= _BACKTRACK
        return False

    def _adapt_damping(self, cut: float) -> None:
        factor = _EASING if cut == 1 else min(cut / _EASING, 1 / _SLIGHT)
        self._damping = min(max(factor * self._damping, _LEAST_DAMPING), _STRAY)
