"""Safeguards that make more of Newton's step than the paper's step 2 does."""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from ...linalg.vectors import norm_inf
from ...problem.significance import ROUNDING
from ...problem.slacks import step_to_boundary
from .attempts import Attempt, Merit, Taken
from .points import Trial

# lagrangian_test
_FUNNEL, _FUNNEL_DECAY = 10, 0.9  # the bound on |g|_1: times that at the start, and after each use
_LAGRANGIAN_SHARE = 0.1  # of the predicted decrease
# correction
_CORRECTIONS = 2


class Rescues:
    """Tried in order on a Newton step that raises F."""

    def __init__(self, merit: Merit, start: Trial, enabled: Set[str]) -> None:
        self._merit, self._slacks, self._enabled = merit, merit.slacks, enabled
        self._funnel = _FUNNEL * max(1.0, start.infeasibility)

    def step(self, attempt: Attempt) -> Taken | None:
        if not 0 < attempt.actual < np.inf:
            return None
        for name, rescue in (
            ("lagrangian_test", self._lagrangian_test),
            ("correction", self._correction),
        ):
            rescued = rescue(attempt) if name in self._enabled else None
            if rescued is not None:
                return rescued.taken(name)
        return None

    def _lagrangian_test(self, attempt: Attempt) -> Attempt | None:
        """The Lagrangian falls as predicted, and |g|_1 stays under a shrinking bound."""
        assert attempt.trial is not None
        change, model = attempt.lagrangian_change()
        falls = model < 0 and change < _LAGRANGIAN_SHARE * model
        if not falls or attempt.trial.infeasibility > self._funnel:
            return None
        self._funnel *= _FUNNEL_DECAY
        return attempt

    def _correction(self, attempt: Attempt) -> Attempt | None:
        """Second-order corrections, if they make F fall."""
        equations, slacks, alpha, last = (
            attempt.direction.equations, self._slacks, attempt.alpha, attempt.trial,
        )  # fmt: skip
        here = equations.w.trial
        if last is None or last.infeasibility <= (1 - alpha) * here.infeasibility + ROUNDING:
            return None
        step, sizes = alpha * attempt.direction.du, slacks.form.scale_at(here.point.x)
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
