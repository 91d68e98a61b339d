"""Steps 2.3 to 2.5: accept Newton's step, even if F rises, when its residual is small."""

from __future__ import annotations

from ...linalg.vectors import norm_inf
from .attempts import Attempt, Merit, Taken
from .barrier import Barrier
from .points import Trial


class NonmonotoneTest:
    """The level lambda is always F(x_0, mu_-1), the top of the range that step 2.4 allows."""

    def __init__(self, merit: Merit, barrier: Barrier, start: Trial) -> None:
        self._merit, self._barrier = merit, barrier
        self._barrier_function = start.point.f - barrier.mu * start.logs
        self._infeasibility = start.infeasibility

    @property
    def level(self) -> float:
        """lambda, for the current rho."""
        return self._barrier_function + self._merit.rho * self._infeasibility

    def step(self, attempt: Attempt) -> Taken | None:
        """Accept Newton's true step if F stays below lambda and |r(w, mu)| <= M_c mu."""
        trial, direction, goal = attempt.trial, attempt.direction, self._barrier.tolerance
        if trial is None or direction.equations.shift:  # step 2.1
            return None
        if not attempt.actual + attempt.level < self.level:  # step 2.3
            return None
        if norm_inf(trial.shortfall) > goal:  # known without paying for derivatives
            return None
        w = attempt.candidate()
        if w is None or not self._barrier.residual(w, direction.mu) <= goal:  # step 2.5
            return None
        return Taken(attempt, w, "nonmonotone")
