"""The safeguard `kink_search`: go on by bundle steps where the slopes jump."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..derivatives.sampled import SampledSlopes
from ..globalization.bundle import Bundle, BundleStep
from ..globalization.linearisation import Linearisation
from ..globalization.multipliers import shortest_step
from ..linalg.vectors import Array, norm_inf
from ..problem.standard_form import Iterate, Point
from .logbook import Logbook
from .run import Run

# The weight of the step's length in the model, relative to the steepest slope.
_FIRST_STIFFNESS, _SOFTEST, _STIFFEST = 30.0, 0.1, 1e9
_SOFTENING, _STIFFENING = 0.3, 2.0
_SERIOUS, _GOOD, _FAR_WORSE = 0.05, 0.5, 3  # shares of the predicted gain
_NEARLY_DONE = 1e3  # noticeable gains
_ROUNDING = 1e-12  # a violation that needs no correction
_SPARE_STEPS = 10  # beyond two for each variable, in which the search must get somewhere


class KinkSearch:
    """One search, from the run's iterate."""

    def __init__(self, run: Run, logbook: Logbook) -> None:
        self._run, self._logbook, self._form = run, logbook, run.form
        self._slopes = SampledSlopes(run.form, run.accuracy.share, run.context.first.exact)
        self._bundle = Bundle(run.form, run.iterate)
        self._stiffness = _FIRST_STIFFNESS

    def search(self) -> Iterate:
        """The best point, with the hull of the slopes around it if they jump."""
        bundle, best = self._bundle, self._run.iterate
        if not (self._add_tangent(bundle.centre, np.zeros(self._form.n)) and bundle.steepness > 0):
            return best
        patience = left = 2 * self._form.n + _SPARE_STEPS
        level, lowest = bundle.merit(bundle.centre), np.inf
        while left:
            self._logbook.check_limits()
            step = bundle.step(self._stiffness * bundle.steepness)
            if step is None:
                break
            best, verdict = step.iterate, self._run.assess(step.iterate)
            if verdict.passed and verdict.shortfall <= 1:
                break
            left -= 1
            merit = bundle.merit(bundle.centre)
            if merit < level - verdict.noticeable or verdict.shortfall < 0.7 * lowest:
                left, level, lowest = patience, merit, min(lowest, verdict.shortfall)
            if not self._try(step, verdict.noticeable):
                break
        return best

    def _try(self, step: BundleStep, noticeable: float) -> bool:
        """Evaluate the step, learn the tangent at its end, and take it if it gains enough."""
        bundle, form = self._bundle, self._form
        if step.gain < noticeable:  # too short to tell whether the slope goes on
            self._stiffness *= _SOFTENING if self._stiffness > _SOFTEST else 1.0
        trial = form.evaluate(bundle.centre.x + step.d)
        if trial.evaluable and step.gain < _NEARLY_DONE * noticeable:
            trial = self._on_the_rows(trial)
        if not (trial.evaluable and self._add_tangent(trial, step.d)):
            self._stiffness /= _SOFTENING
            return self._stiffness < _STIFFEST
        gain = bundle.merit(bundle.centre) - bundle.merit(trial)
        if gain > _SERIOUS * max(step.gain, 0.0):
            bundle.move_to(trial, step)
            if gain > _GOOD * step.gain and self._stiffness > _SOFTEST**3:
                self._stiffness *= _SOFTENING
        elif gain < -_FAR_WORSE * abs(step.gain):
            self._stiffness *= _STIFFENING
        violation = norm_inf(form.violations(bundle.centre.c))
        shown = replace(step.iterate, point=bundle.centre, violation=violation, hull=None)
        self._logbook.record(self._run.method, shown, "kink_search")
        return True

    def _on_the_rows(self, trial: Point) -> Point:
        """The point after a second-order correction, if it broke a curved row and that helps."""
        form, bundle = self._form, self._bundle
        if not norm_inf(form.violations(trial.c)) > _ROUNDING:
            return trial
        form.differentiate(trial, (bundle.last.user_gradient, bundle.last.user_jacobians))
        step = shortest_step(form, Linearisation(form, trial).program(None))
        better = None if step is None else form.evaluate(trial.x + step)
        return better if better and bundle.merit(better) < bundle.merit(trial) else trial

    def _add_tangent(self, point: Point, onward: Array) -> bool:
        """Give the point the slopes of one beside it. False if they are not defined."""
        beside = self._slopes.beside(point, onward)
        if beside is None:
            return False
        if point is not self._bundle.centre:
            self._form.differentiate(point, (beside.user_gradient, beside.user_jacobians))
        self._bundle.add(beside)
        return True
