"""The safeguard `kink_search`: go on by proximal bundle steps where the gradient jumps.

The search ends when a combination of the gradients nearby is short (as in HANSO: Lewis and
Overton, Nonsmooth optimization via quasi-Newton methods, 2013), and long steps find nothing lower.
"""

from __future__ import annotations

from math import inf, isclose, sqrt

import numpy as np

from ..derivatives.differences.steps import StepRule
from ..derivatives.first_order import Tangent
from ..globalization.bundle import Bundle, BundleStep
from ..globalization.projection import projected
from ..linalg.vectors import EPS, Array, norm_1, norm_inf, scattered
from ..methods.method import Start
from ..problem.standard_form import Point
from .escape import KINK_TOLERANCE
from .optimality import Optimality, assess
from .state import Evidence, Outcome, State
from .termination import has_lower_point, success

_MOST_VARIABLES = 300
# The aggregate's error must be within this share of |f|, which counts as no more than the steepest
# gradient, and no less than the second share of it.
_ERROR, _LEAST_SHARE = KINK_TOLERANCE, 0.03
_ERRORS = 10  # of a value: a change in it that means nothing
_VERTEX = 1e-2  # of its tolerance: an aggregate gradient that needs no long steps to confirm it
# The weight of the step's length in the model, relative to the steepest gradient.
_FIRST_STIFFNESS, _SOFTEST, _STIFFEST = 30.0, 1e-4, 1e9
_SOFTENING = 0.3
_SERIOUS, _FAR_WORSE = 0.05, 3  # shares of the predicted decrease
_SPARE_STEPS = 10  # beyond two for each variable, in which the search must get somewhere
_MOST_ROUNDS = 5  # of so many steps; then the method goes on, since it can learn the curvature
_LONG_STEPS = 4
_UNCHANGED = 0.02  # a relative change in the predicted decrease, after a null step
_CLEAR = 100  # difference steps: a shorter step is lost in the move aside to its tangent
# A difference across a kink mixes two gradients into one that is no tangent. So each is taken this
# many steps aside, and further by the second factor for as long as one more value shows such a mix.
_ASIDE, _FURTHER, _TRIES = 4, 3, 7
_MIXED = 3e-4  # of the linear change: a remainder that shows it


def search_at_a_kink(state: State, test: Optimality) -> bool | Outcome:
    """A success; or True once the method is set to go on from a lower point."""
    if state.form.n > _MOST_VARIABLES:
        return False
    first = state.context.first
    search, rule, central = _Search(state, test), first.rule, first.central
    try:
        first.rule, first.central = search.rule, False
        outcome = search.run()
    finally:
        first.rule, first.central = rule, central
    if outcome is not None or search.bundle.centre is state.iterate.point:
        return outcome or False
    state.restart(state.context, Start(search.bundle.centre, (test.iterate.y, test.iterate.z)))
    return True


class _Search:
    def __init__(self, state: State, test: Optimality) -> None:
        self._state, self._form, self._noise = state, state.form, test.noise
        self.bundle = Bundle(state.form, state.iterate, test.near_moves)
        change = min(test.variation, norm_1(state.iterate.point.gradient * test.near_moves))
        error = max(test.noise / (change or 1.0), EPS) * _SOFTENING**3
        self.rule = StepRule(state.form.variables.extend(test.near_moves), error)
        self._step = 2 * sqrt(error)
        self._stiffness, self._count = _FIRST_STIFFNESS, 0

    def run(self) -> Outcome | None:
        bundle = self.bundle
        if not (self._add_tangent(bundle.centre, np.zeros(self._form.n)) and bundle.steepness):
            return None
        patience = left = 2 * self._form.n + _SPARE_STEPS
        level, closest, before, passed = bundle.merit(bundle.centre), inf, inf, None
        for _ in range(_MOST_ROUNDS * patience):
            if not (left and (step := bundle.step(self._stiffness * bundle.steepness))):
                break
            negligible, short = self._tolerances()
            left, merit = left - 1, bundle.merit(bundle.centre)
            missed_by = max(step.error / negligible, step.iterate.residual / short)
            if missed_by <= 1 and step.iterate.residual <= _VERTEX * short:
                return self._outcome(step)
            if passed and merit < level - _ERROR * abs(merit) - _ERRORS * self._noise:
                passed, closest = None, inf
            if not passed and missed_by <= 1:  # a gentle floor may still lead far down
                passed, level, left, self._stiffness = step, merit, _LONG_STEPS, _SOFTEST
                continue
            if not passed and (merit < level - negligible or missed_by < 0.5 * closest):
                left, level, closest = patience, merit, min(closest, missed_by)
            if isclose(step.decrease, before, rel_tol=_UNCHANGED):  # the tangent cut nothing off
                is_within_aside = norm_inf(step.d / bundle.moves) < _CLEAR * self._step
                self._stiffness *= _SOFTENING ** (2 if is_within_aside else -2)
            before = step.decrease
            if not self._try(step, negligible):
                break
        return self._outcome(passed) if passed else None

    def _tolerances(self) -> tuple[float, float]:
        """For the aggregate's error and gradient. Where f curves, the second goes with a root."""
        f, steepness, noise = abs(self.bundle.centre.f), self.bundle.steepness, self._noise
        seen = max(f, self._state.path.range_of_f * self._form.objective_scale)
        size = min(max(f, _LEAST_SHARE * steepness), steepness, seen / _LEAST_SHARE)
        negligible = _ERROR * size + _ERRORS * noise
        if _ERRORS * f <= negligible:  # as at the tip of a cone
            return negligible, _SOFTENING * sqrt(negligible * steepness)
        return negligible, sqrt(min(_ERROR * f + _ERRORS * noise, negligible) * steepness) / _ERRORS

    def _outcome(self, step: BundleStep) -> Outcome | None:
        """A success, at the centre or on the constraints just beside it."""
        state, iterate = self._state, step.iterate
        if not assess(state, iterate).is_feasible:
            if (point := projected(self._form, iterate.point, _MIXED, True)) is None:
                return None
            iterate.point, iterate.violation = point, norm_inf(self._form.violations(point.c))
        test = assess(state, iterate)
        is_solved = test.is_feasible and not has_lower_point(state, test, _ERRORS * _ERROR)
        return success(state, test, Evidence.KINK) if is_solved else None

    def _try(self, step: BundleStep, negligible: float) -> bool:
        """Evaluate the step, learn the tangent at its end, and take it if f falls enough."""
        bundle, form = self.bundle, self._form
        self._state.check_limits()
        if step.decrease < negligible:  # too short to tell whether the descent goes on
            self._soften()
        trial = form.evaluate(bundle.centre.x + step.d)
        if not (trial.evaluable and self._add_tangent(trial, step.d)):
            self._stiffness /= _SOFTENING
            return self._stiffness < _STIFFEST
        fall = bundle.merit(bundle.centre) - bundle.merit(trial)
        if fall > _SERIOUS * max(step.decrease, 0.0):
            bundle.move_to(trial, step)
            if fall > 0.5 * step.decrease:
                self._soften()
        elif fall < -_FAR_WORSE * abs(step.decrease):
            self._stiffness *= 2
        shown = form.without_multipliers(bundle.centre)
        shown.y, shown.z, shown.residual = step.iterate.y, step.iterate.z, step.iterate.residual
        self._state.record(shown, "kink_search")
        return True

    def _soften(self) -> None:
        self._stiffness = max(_SOFTENING * self._stiffness, _SOFTEST)

    def _add_tangent(self, point: Point, onward: Array) -> bool:
        """Give the point the derivatives of one just beyond it. False if none is a true tangent."""
        form, moves = self._form, self.bundle.moves
        onward, distance = onward / (norm_inf(onward / moves) or 1.0), _ASIDE * self._step
        for tries in range(1, _TRIES + 1):
            self._count += 1
            aside = distance * (onward + moves * scattered(form.n, self._count))
            x = form.problem.moved(point.user_x, form.variables.extend(aside))
            beside = form.probe(form.from_user(x))
            if beside is not None and self._is_tangent(beside, tries):
                if point is not self.bundle.centre:
                    form.differentiate(point, (beside.user_gradient, beside.user_jacobian))
                self.bundle.add(beside)
                return True
            distance *= _FURTHER
        return False

    def _is_tangent(self, point: Point, tries: int) -> bool:
        """Whether the derivatives predict a step in all the variables, unlike the differences."""
        form, problem, x = self._form, self._form.problem, point.user_x
        if form.derivatives.exact:
            return True
        step = self._step * self.rule.lengths * np.abs(scattered(x.size, self._count))
        values, moved = np.append(point.user_f, point.user_c), problem.moved(x, -step)
        tangent = Tangent(x, values, point.user_gradient, point.user_jacobian)
        remainder = np.abs(tangent.remainder(moved, np.append(*problem.probe(moved))))
        remainder -= (_MIXED + _ERRORS * self._step) * tangent.terms(np.abs(moved - x))
        # The noise is known only roughly, so each try allows for more.
        of_f, of_c = (_FURTHER * tries * sqrt(form.n) * error for error in form.value_errors(point))
        too_much = np.maximum(form.constraints.restrict(remainder[1:]) - of_c, 0.0)
        return bool(
            remainder[0] * form.objective_scale <= of_f + self._noise and not norm_1(too_much)
        )
