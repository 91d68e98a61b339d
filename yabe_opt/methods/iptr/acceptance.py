"""Steps 2 and 3 of the outer loop: the nonmonotone step, and an iteration of algorithm TR."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ...globalization.trust_region import next_radius
from ...linalg.vectors import larger, norm_inf, smaller, smallest
from ...problem.slacks import SlackForm, step_to_boundary
from .directions import Blend, Direction, Equations
from .points import PrimalDual, Trial

_ENOUGH = 1e-4  # of the predicted decrease
_CORRECTIONS = 2


class StepTaker:
    """Holds rho, the radius and lambda, and turns a Newton direction into the next point."""

    def __init__(self, slacks: SlackForm, settings: SimpleNamespace, start: Trial) -> None:
        self.slacks, self._settings = slacks, settings
        self.rho, self.radius = settings.initial_constr_penalty, settings.initial_tr_radius
        self._start = self._previous = start.point.f, start.logs, start.infeasibility
        self._funnel = 10 * max(1.0, start.infeasibility)
        self._most_infeasible = 1e4 * max(1.0, start.infeasibility)
        self._lowest = 0.0, np.inf  # a mu, and the lowest residual tested against at it
        self.length = 0.0  # of the last step, as a fraction of its direction
        self.whole = True  # whether that was all of the Newton step that the bounds allow
        self.within_noise = False  # whether its gain in F was too small to mean anything

    def take(self, equations: Equations, newton: Direction, mu: float) -> PrimalDual | None:
        """The next point, or None if the radius shrinks to nothing."""
        slacks, here = self.slacks, equations.w.trial
        self._equations, self._mu = equations, mu
        self._update_penalty(newton)
        noise = here.merit_noise(slacks, mu, self.rho)
        size = norm_inf(newton.du)  # a bound on its length, which is dearer and seldom needed
        if size > self.radius:
            size = equations.length(newton.du)
        direction, blend, alpha = newton, None, newton.longest
        for attempt in range(60):
            if attempt >= 2 and blend is None and self.radius < 0.1 * newton.longest * size:
                blend = self._blend(newton)
            if blend is not None:
                direction, alpha = blend.step(self.radius, self.rho)
                size = equations.length(direction.du)
            elif alpha * size > self.radius:
                alpha = self.radius / size
            predicted = smaller(direction.model(alpha, self.rho), -1e-3 * noise)
            level = here.merit(mu, self.rho) + noise
            step = direction.du if alpha == 1.0 else alpha * direction.du
            trial = Trial.at(slacks, here.u + step)
            actual = self._merit(trial) - level
            if actual > 0.25 * predicted:
                size = equations.length(direction.du)
            if not attempt and trial is not None:
                if _ENOUGH * predicted < actual < np.inf:
                    w = self._nonmonotone_step(trial, newton, alpha)
                    if w is not None:
                        self.radius = larger(self.radius, 2 * alpha * size)
                        return self._accepted(w, alpha, alpha == newton.longest, False)
                    trial = self._corrected(trial, newton, alpha, level + _ENOUGH * predicted)
                    actual = self._merit(trial) - level
                elif actual < 1.1 * predicted < -1e3 * noise and alpha == 1.0:
                    trial = self._extended(trial, newton, size)
            self.radius = next_radius(self.radius, alpha * size, actual, predicted)
            if trial and actual <= _ENOUGH * predicted and slacks.form.differentiate(trial.point):
                whole = direction is newton and alpha == newton.longest
                self.radius = smaller(larger(self.radius * (1 if attempt else 4), 1e-3), 1e20)
                w = self._with_multipliers(trial, direction, alpha, whole)
                return self._accepted(w, alpha, whole, actual > -2 * noise)
            if attempt or not 0 < actual < np.inf:
                self.radius = smaller(self.radius, 0.25 * alpha * size)
            if self.radius < 1e-15:
                break
        return None

    def _merit(self, trial: Trial | None) -> float:
        if trial is None or trial.infeasibility > self._most_infeasible:
            return np.inf
        return trial.merit(self._mu, self.rho)

    def _update_penalty(self, direction: Direction) -> None:
        """Keep rho above |y + dy| and the direction downhill, but let it fall after a spike."""
        top, descent = direction.top, 0.0
        if direction.reduction > 0:
            rise = direction.slope + 0.5 * larger(direction.curvature, 0.0)
            descent = smaller(rise / (0.7 * direction.reduction), 10 * top)
        self.rho = larger(larger(1.1 * top, descent), larger(0.1 * self.rho, 1e-4))

    def _blend(self, newton: Direction) -> Blend | None:
        blend = self._equations.steepest_descent(self._mu, newton, self.radius)
        if blend is not None and blend.steepest.top > self.rho:
            self._update_penalty(blend.steepest)
        return blend

    def _accepted(self, w: PrimalDual, alpha: float, whole: bool, noise: bool) -> PrimalDual:
        left = self._equations.w.trial
        self._previous = left.point.f, left.logs, left.infeasibility
        self.length, self.whole, self.within_noise = alpha, whole, noise
        return w

    def _nonmonotone_step(self, trial: Trial, newton: Direction, alpha: float) -> PrimalDual | None:
        """Accept a Newton step that raises F, if other evidence says that it is good."""
        equations, mu, form = self._equations, self._mu, self.slacks.form
        change, model = self._lagrangian_change(trial, newton, alpha)
        falls = model < 0 and change < 0.1 * model and trial.infeasibility <= self._funnel
        if falls and form.differentiate(trial.point):
            self._funnel *= 0.9
            return self._with_multipliers(trial, newton, alpha, True)
        # The paper's test. With negative curvature about, a small residual may mean a maximum.
        w = equations.w
        if change > 10 * abs(model) + 100 * w.trial.merit_noise(self.slacks, mu, self.rho):
            return None  # values and derivatives disagree, so the residual proves nothing
        lam = max(f - mu * logs + self.rho * g for f, logs, g in (self._start, self._previous))
        if equations.shift or self._merit(trial) >= lam:
            return None
        lowest = min(w.residual(mu), self._lowest[1] if self._lowest[0] == mu else np.inf)
        self._lowest = mu, lowest
        goal = max(0.9 * lowest, min(lowest, self._settings.centring * mu))
        if norm_inf(trial.shortfall) > goal or not form.differentiate(trial.point):
            return None
        candidate = self._with_multipliers(trial, newton, alpha, True)
        return candidate if candidate.residual(mu) <= goal else None

    def _lagrangian_change(
        self, trial: Trial, newton: Direction, alpha: float
    ) -> tuple[float, float]:
        """Actual and predicted. Unlike F, it credits a step with the constraints' curvature."""
        here = self._equations.w.trial
        y = self._equations.w.y - newton.minus_dy
        barrier = trial.point.f - here.point.f - self._mu * (trial.logs - here.logs)
        model = newton.model(alpha, 0.0) - alpha * y.dot(here.shortfall)
        return barrier + y.dot(trial.shortfall - here.shortfall), model

    def _extended(self, trial: Trial, newton: Direction, size: float) -> Trial:
        """F fell by more than its model, as it does where curvature fades: go further."""
        here = self._equations.w.trial
        if self.rho * here.infeasibility > 0.05 * newton.curvature:
            return trial  # that would overshoot the constraints
        room = 0.9 / max(-smallest(newton.dd / here.d), 1e-9)
        for length in (2.0, 3.0):
            if length > room or length * size > self.radius:
                break
            further = Trial.at(self.slacks, here.u + length * newton.du)
            if further is None or not self._merit(further) < self._merit(trial):
                break
            trial = further
        return trial

    def _corrected(self, trial: Trial, newton: Direction, alpha: float, goal: float) -> Trial:
        """The trial point after second-order corrections, if they bring F down to the goal."""
        equations, slacks, here = self._equations, self.slacks, self._equations.w.trial
        if trial.infeasibility <= (1 - alpha) * here.infeasibility + 1e-14:
            return trial
        step, last = alpha * newton.du, trial
        size = equations.length(step)
        for _ in range(_CORRECTIONS):
            excess = slacks.shortfall(last.point, here.u + step) - (1 - alpha) * here.shortfall
            extra = equations.system.solve(np.zeros(slacks.size), excess)[0]
            if not equations.length(extra) < size:
                break
            step = step + extra
            step *= step_to_boundary(here.d, slacks.gather(step), equations.gamma)
            better = Trial.at(slacks, here.u + step)
            if better is not None and self._merit(better) <= goal:
                return better
            if better is None or better.infeasibility > 0.5 * last.infeasibility:
                break
            last = better
        return trial

    def _with_multipliers(
        self, trial: Trial, direction: Direction, alpha: float, newton_step: bool
    ) -> PrimalDual:
        w, mu, dz = self._equations.w, self._mu, direction.dz
        if newton_step:
            dual = step_to_boundary(w.z, dz, self._equations.gamma)
        else:  # the paper's dual step rule
            centre, spread = mu / trial.d, self._settings.dual_range
            edge = np.where(
                dz > 0, np.maximum(centre * spread, w.z), np.minimum(centre / spread, w.z)
            )
            dual = min(1.0, smallest(np.where(dz != 0, (edge - w.z) / dz, 1.0)))
        minus_dy = direction.minus_dy if alpha == 1.0 else alpha * direction.minus_dy
        return w.moved(self.slacks, trial, minus_dy, dz if dual == 1.0 else dual * dz, mu)
