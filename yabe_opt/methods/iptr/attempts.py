"""The merit function F, and a step that is tried against it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...globalization.trust_region import as_decrease
from ...linalg.vectors import Array, larger, smaller
from ...problem.significance import CLEARLY
from ...problem.slacks import SlackForm, step_to_boundary
from ..method import Context
from ..safeguards import PENALTY_FACTOR, PENALTY_KEPT, infeasibility_cap
from .directions import Direction
from .points import PrimalDual, Trial

_LEAST_PENALTY = 1e-4
_DESCENT_SHARE = 0.7  # of rho |g|, at most, that a rise in the barrier function may use up


class Merit:
    """F = f - mu sum(log d) + rho |g|_1. Holds rho."""

    def __init__(self, slacks: SlackForm, context: Context, start: Trial) -> None:
        self.slacks, self.rho = slacks, context.settings.initial_constr_penalty
        self._cap = infeasibility_cap(context.settings.safeguards, start.infeasibility)
        self._correct = context.residual_correction()

    def trial(self, here: Trial, step: Array) -> Trial | None:
        """The point after the step, and after a fit's correction. None where it is undefined."""
        trial = Trial.at(self.slacks, here.u + step)
        if trial is None or self._correct is None:
            return trial
        if (end := self._correct(here.point, trial.point)) is trial.point:
            return trial
        return Trial(self.slacks, end, np.concatenate((end.x, trial.u[end.x.size :])))

    def of(self, trial: Trial | None, mu: float) -> float:
        """Infinite where the functions are not finite."""
        if trial is None or trial.infeasibility > self._cap:
            return np.inf
        return trial.point.f - mu * trial.logs + self.rho * trial.infeasibility

    def update_penalty(self, direction: Direction, for_a_new_mu: bool = False) -> None:
        """Keep rho above |y + dy|, and the direction downhill. Each run of TR has its own rho."""
        top, descent = direction.top, 0.0
        if direction.reduction > 0:
            rise = direction.slope + 0.5 * larger(direction.curvature, 0.0)
            descent = rise / (_DESCENT_SHARE * direction.reduction)
        needed = larger(PENALTY_FACTOR * top, smaller(descent, CLEARLY * top))
        kept = PENALTY_KEPT if for_a_new_mu else 1.0
        self.rho = larger(needed, larger(kept * self.rho, _LEAST_PENALTY))


class Attempt:
    """The step alpha du, evaluated, with the actual and the predicted change in F."""

    __slots__ = (
        "_candidate", "actual", "alpha", "direction", "level", "merit", "noise", "predicted",
        "trial", "whole",
    )  # fmt: skip

    def __init__(
        self, merit: Merit, direction: Direction, alpha: float, whole: bool,
        trial: Trial | None = None,
    ) -> None:  # fmt: skip
        """`whole` is whether it is all of Newton's step that the bounds allow.

        A given `trial` is a point that a safeguard has found in the step's place.
        """
        here, mu, rho = direction.equations.w.trial, direction.mu, merit.rho
        self.merit, self.direction, self.alpha, self.whole = merit, direction, alpha, whole
        if trial is None:
            trial = merit.trial(here, direction.du if alpha == 1.0 else alpha * direction.du)
        self.trial = trial
        self.noise = noise = here.merit_noise(merit.slacks, mu, rho)
        self.level = here.point.f - mu * here.logs + rho * here.infeasibility + noise
        self.actual = merit.of(trial, mu) - self.level
        self.predicted = as_decrease(direction.model(alpha, rho), noise)
        self._candidate: PrimalDual | None = None

    def at(self, trial: Trial) -> Attempt:
        """The same step, ending at another point."""
        return Attempt(self.merit, self.direction, self.alpha, self.whole, trial)

    def candidate(self) -> PrimalDual | None:
        """The point with the step lengths of step 2.2. None if its derivatives are not finite."""
        if self._candidate is None:
            equations = self.direction.equations
            dual = step_to_boundary(equations.w.z, self.direction.dz, equations.gamma)
            self._candidate = self.with_multipliers(self.alpha, dual)
        return self._candidate

    def with_multipliers(self, alpha_y: float, alpha_z: float) -> PrimalDual | None:
        direction, trial, merit = self.direction, self.trial, self.merit
        if trial is None or not (self._candidate or merit.slacks.form.differentiate(trial.point)):
            return None
        w, minus_dy, dz = direction.equations.w, direction.minus_dy, direction.dz
        y = w.y - (minus_dy if alpha_y == 1.0 else alpha_y * minus_dy)
        return PrimalDual(merit.slacks, trial, y, w.z + (dz if alpha_z == 1.0 else alpha_z * dz))

    def lagrangian_change(self) -> tuple[float, float]:
        """Actual and predicted. Unlike F, it credits a step with the constraints' curvature."""
        direction, trial, w = self.direction, self.trial, self.direction.equations.w
        assert trial is not None
        here, y = w.trial, w.y - direction.minus_dy
        barrier = trial.point.f - here.point.f - direction.mu * (trial.logs - here.logs)
        model = direction.model(self.alpha, 0.0) - self.alpha * y.dot(here.shortfall)
        return barrier + y.dot(trial.shortfall - here.shortfall), model

    def taken(self, rule: str) -> Taken | None:
        """Accept the step, with the step lengths of step 2.2."""
        w = self.candidate()
        return None if w is None else Taken(self, w, rule)


@dataclass(slots=True)
class Taken:
    """An accepted step, the point that it leads to, and the rule that accepted it."""

    attempt: Attempt
    w: PrimalDual
    rule: str
