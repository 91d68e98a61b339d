"""Safeguards that make more of Newton's step than the paper's step 2 does."""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from ...linalg.vectors import norm_inf, smallest
from ...problem.slacks import step_to_boundary
from .attempts import Attempt, Merit, Taken
from .nonmonotone import NonmonotoneTest
from .points import Trial

# lagrangian_test
_FUNNEL, _FUNNEL_DECAY = 10, 0.9  # the bound on |g|_1: times that at the start, and after each use
_LAGRANGIAN_SHARE = 0.1  # of the predicted decrease
# residual_test
_RESIDUAL_DECAY = 0.9
# correction
_CORRECTIONS = 2
_ROUNDING = 1e-14
# extension
_BEATS_MODEL, _ABOVE_NOISE = 1.1, 1e3
_EXTENSIONS = (2.0, 3.0)
_NEARLY_FEASIBLE = 0.05  # rho |g|_1 over the step's curvature; more would overshoot the constraints
_TOWARDS_BOUND = 0.9


class Rescues:
    """Tried in order on a Newton step that raises F."""

    def __init__(
        self, merit: Merit, level: NonmonotoneTest, start: Trial, enabled: Set[str]
    ) -> None:
        self._merit, self._level, self._slacks, self._enabled = merit, level, merit.slacks, enabled
        self._funnel = _FUNNEL * max(1.0, start.infeasibility)
        self._lowest = 0.0, np.inf  # a mu, and the lowest residual tested against at it

    def step(self, attempt: Attempt) -> Taken | None:
        if not 0 < attempt.actual < np.inf:
            return None
        for name, rescue in (
            ("lagrangian_test", self._lagrangian_test),
            ("residual_test", self._residual_test),
            ("correction", self._correction),
        ):
            rescued = rescue(attempt) if name in self._enabled else None
            if rescued is not None:
                return rescued.taken(name)
        return None

    def extended(self, attempt: Attempt, radius: float) -> Taken | None:
        """If F fell by more than its model, as it does where curvature fades, go further."""
        beaten = attempt.actual < _BEATS_MODEL * attempt.predicted < -_ABOVE_NOISE * attempt.noise
        if not (beaten and attempt.alpha == 1.0 and "extension" in self._enabled):
            return None
        newton, merit = attempt.direction, self._merit
        here, best = newton.equations.w.trial, attempt.trial
        if merit.rho * here.infeasibility > _NEARLY_FEASIBLE * newton.curvature:
            return None
        approach = -smallest(newton.dd / here.d)
        size = norm_inf(newton.du[: self._slacks.n] / self._slacks.form.sizes(here.point.x))
        for length in _EXTENSIONS:
            if length * approach > _TOWARDS_BOUND or length * size > radius:
                break
            further = Trial.at(self._slacks, here.u + length * newton.du)
            if not merit.of(further, newton.mu) < merit.of(best, newton.mu):
                break
            best = further
        if best is None or best is attempt.trial:
            return None
        return attempt.at(best).taken("extension")

    def _lagrangian_test(self, attempt: Attempt) -> Attempt | None:
        """The Lagrangian falls as predicted, and |g|_1 stays under a shrinking bound."""
        assert attempt.trial is not None
        change, model = attempt.lagrangian_change()
        falls = model < 0 and change < _LAGRANGIAN_SHARE * model
        if not falls or attempt.trial.infeasibility > self._funnel:
            return None
        self._funnel *= _FUNNEL_DECAY
        return attempt

    def _residual_test(self, attempt: Attempt) -> Attempt | None:
        """Step 2, content with a residual well below the lowest so far at this mu."""
        mu, w = attempt.direction.mu, attempt.direction.equations.w
        lowest = self._level.barrier.residual(w, mu)
        if self._lowest[0] == mu:
            lowest = min(lowest, self._lowest[1])
        self._lowest = mu, lowest
        return attempt if self._level.reaches(attempt, _RESIDUAL_DECAY * lowest) else None

    def _correction(self, attempt: Attempt) -> Attempt | None:
        """Second-order corrections, if they make F fall."""
        equations, slacks, alpha, last = (
            attempt.direction.equations, self._slacks, attempt.alpha, attempt.trial,
        )  # fmt: skip
        here = equations.w.trial
        if last is None or last.infeasibility <= (1 - alpha) * here.infeasibility + _ROUNDING:
            return None
        step, sizes = alpha * attempt.direction.du, slacks.form.sizes(here.point.x)
        size = norm_inf(step[: slacks.n] / sizes)
        for _ in range(_CORRECTIONS):
            excess = slacks.shortfall(last.point, here.u + step) - (1 - alpha) * here.shortfall
            extra = equations.system.solve(np.zeros(slacks.size), excess)[0]
            if not norm_inf(extra[: slacks.n] / sizes) < size:
                break
            step = step + extra
            step *= step_to_boundary(here.d, slacks.gather(step), equations.gamma)
            better = Trial.at(slacks, here.u + step)
            if better is None:
                break
            if self._merit.of(better, attempt.direction.mu) <= attempt.level:
                return attempt.at(better)
            if better.infeasibility > 0.5 * last.infeasibility:
                break
            last = better
        return None
