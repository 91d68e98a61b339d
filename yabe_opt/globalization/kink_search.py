"""The safeguard `kink_search`: go on by proximal bundle steps where the gradient jumps.

The search ends when a combination of the gradients nearby is short (as in HANSO: Lewis and
Overton, Nonsmooth optimization via quasi-Newton methods, 2013), and long steps find nothing lower.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import inf, sqrt

import numpy as np

from ..derivatives.differences.steps import StepRule
from ..derivatives.first_order import FirstOrder, Tangent
from ..linalg.vectors import EPS, Array, norm_1, norm_inf, scattered
from ..problem.significance import CLEARLY, ERRORS
from ..problem.standard_form import Iterate, Point
from .bundle import Bundle, BundleStep

# The aggregate's error must be within this share of |f|, which counts as no more than the steepest
# gradient, and no less than the second share of it.
KINK_TOLERANCE, _LEAST_SHARE = 1e-5, 0.03
# The weight of the step's length in the model, relative to the steepest gradient.
_FIRST_STIFFNESS, _SOFTEST, _STIFFEST, _SOFTENING = 30.0, 1e-4, 1e9, 0.3
_SERIOUS = 0.05  # a share of the predicted decrease
_MOST_ROUNDS = 5  # of as many steps as the bundle holds; then the method can learn the curvature
_LONG_STEPS = 4
# A difference across a kink mixes two gradients into one that is no tangent. So each is taken a few
# steps aside, and further by this factor for as long as one more value shows such a mix.
_FURTHER, _TRIES = 3, 7
_MIXED = 3e-4  # of the linear change: a remainder that shows it


class KinkSearch:
    """From the bundle's centre, where f has this noise, this change nearby and this span so far."""

    def __init__(
        self, bundle: Bundle, first: FirstOrder, noise: float, change: float, span: float
    ) -> None:
        self.bundle, self._form, self._first = bundle, bundle.form, first
        self._noise, self._span = noise, span
        error = max(noise / (change or 1.0), EPS) * _LEAST_SHARE
        self._rule = StepRule(bundle.form.variables.extend(bundle.moves), error)
        self._step, self._stiffness, self._count = 2 * sqrt(error), _FIRST_STIFFNESS, 0

    def run(
        self, record: Callable[[Iterate], None], is_feasible: Callable[[Iterate], bool]
    ) -> Iterate | None:
        """A feasible minimum, with the aggregate's multipliers, if one is found."""
        first = self._first
        before, first.rule, first.central = (first.rule, first.central), self._rule, False
        try:
            has_tangent = self._add_tangent(self.bundle.centre, np.zeros(self._form.n))
            found = self._descend(record) if has_tangent and self.bundle.steepness else None
            return found and self._made_feasible(found, is_feasible)
        finally:
            first.rule, first.central = before

    def _descend(self, record: Callable[[Iterate], None]) -> Iterate | None:
        bundle, passed = self.bundle, None
        level, closest, left = bundle.merit(bundle.centre), inf, bundle.capacity
        for _ in range(_MOST_ROUNDS * bundle.capacity):
            if not (left and (step := bundle.step(self._stiffness * bundle.steepness))):
                break
            negligible, short = self._tolerances()
            left, merit = left - 1, bundle.merit(bundle.centre)
            missed_by = max(step.error / negligible, step.iterate.residual / short)
            if missed_by <= 1 and CLEARLY**2 * step.iterate.residual <= short:  # as at a vertex
                return step.iterate
            if passed and merit < level - KINK_TOLERANCE * abs(merit) - CLEARLY * self._noise:
                passed, closest = None, inf
            if not passed and missed_by <= 1:  # a gentle floor may still lead far down
                passed, level, left, self._stiffness = step.iterate, merit, _LONG_STEPS, _SOFTEST
                continue
            if not passed and (merit < level - negligible or missed_by < 0.5 * closest):
                left, level, closest = bundle.capacity, merit, min(closest, missed_by)
            if self._try(step, negligible):
                centre = self._form.without_multipliers(bundle.centre)
                record(replace(step.iterate, point=centre.point, violation=centre.violation))
            elif self._stiffness > _STIFFEST:
                break
        return passed

    def _made_feasible(
        self, found: Iterate, is_feasible: Callable[[Iterate], bool]
    ) -> Iterate | None:
        """By short steps to inside all the tangents: one alone would lead across another kink."""
        bundle, form = self.bundle, self._form
        bundle.centre = found.point
        for _ in range(bundle.capacity):
            if is_feasible(found):
                return found
            step = bundle.step(CLEARLY**2 * _FIRST_STIFFNESS * bundle.steepness, found.violation)
            trial = step and form.evaluate(bundle.centre.x + step.d)
            if not (step and trial and trial.evaluable and self._add_tangent(trial, step.d)):
                break
            if (violation := norm_inf(form.violations(trial.c))) < found.violation:
                bundle.centre, found = trial, replace(found, point=trial, violation=violation)
        return None

    def _tolerances(self) -> tuple[float, float]:
        """For the aggregate's error and gradient. Where f curves, the second goes with a root."""
        f, steepness = abs(self.bundle.centre.f), self.bundle.steepness
        f = min(f, max(self._span, _LEAST_SHARE**2 * f))  # the rest may be a constant
        noise = CLEARLY * self._noise
        size = min(max(f, _LEAST_SHARE * steepness), steepness, max(f, self._span) / _LEAST_SHARE)
        negligible = KINK_TOLERANCE * size + noise
        if CLEARLY * f <= negligible:  # as at the tip of a cone
            return negligible, _SOFTENING * sqrt(negligible * steepness)
        return negligible, sqrt(min(KINK_TOLERANCE * f + noise, negligible) * steepness) / CLEARLY

    def _try(self, step: BundleStep, negligible: float) -> bool:
        """Evaluate the step, learn the tangent at its end, and take it if f falls enough."""
        bundle, trial = self.bundle, self._form.evaluate(self.bundle.centre.x + step.d)
        if not (trial.evaluable and self._add_tangent(trial, step.d)):
            self._stiffness /= _SOFTENING
            return False
        fall = bundle.merit(bundle.centre) - bundle.merit(trial)
        if fall > _SERIOUS * max(step.decrease, 0.0):
            bundle.move_to(trial, step)
            self._first.has_kink = True
        if fall > 0.5 * step.decrease or step.decrease < negligible:  # or too short to tell
            self._stiffness = max(_SOFTENING * self._stiffness, _SOFTEST)
        elif fall < -ERRORS * step.decrease:
            self._stiffness *= 2
        return True

    def _add_tangent(self, point: Point, onward: Array) -> bool:
        """Give the point the derivatives of one just beyond it. False if none is a true tangent."""
        form, moves = self._form, self.bundle.moves
        onward = onward / (norm_inf(onward / moves) or 1.0)
        for tries in range(1, _TRIES + 1):
            self._count += 1
            aside = _FURTHER**tries * self._step * (onward + moves * scattered(form.n, self._count))
            x = form.problem.moved(point.user_x, form.variables.extend(aside))
            beside = form.probe(form.from_user(x))
            if beside is not None and (self._first.exact or self._is_tangent(beside, tries)):
                if point is not self.bundle.centre:
                    form.differentiate(point, (beside.user_gradient, beside.user_jacobian))
                self.bundle.add(beside)
                return True
        return False

    def _is_tangent(self, point: Point, tries: int) -> bool:
        """Whether the derivatives predict a step in all the variables, unlike the differences."""
        form, problem, x = self._form, self._form.problem, point.user_x
        step = self._step * self._rule.lengths * np.abs(scattered(x.size, self._count))
        values, moved = np.append(point.user_f, point.user_c), problem.moved(x, -step)
        tangent = Tangent(x, values, point.user_gradient, point.user_jacobian)
        remainder = np.abs(tangent.remainder(moved, np.append(*problem.probe(moved))))
        remainder -= (_MIXED + CLEARLY * self._step) * tangent.terms(np.abs(moved - x))
        # The noise is known only roughly, so each try allows for more.
        of_f, of_c = (_FURTHER * tries * sqrt(form.n) * error for error in form.value_errors(point))
        too_much = np.maximum(form.constraints.restrict(remainder[1:]) - of_c, 0.0)
        return remainder[0] * form.objective_scale <= of_f + self._noise and not norm_1(too_much)
