"""The safeguard `kink_search`: finish by bundle steps where the slopes jump."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..derivatives.differences.steps import DifferenceSettings
from ..derivatives.first_order import FirstOrder
from ..globalization.bundle import Bundle, BundleStep
from ..linalg.matrices import as_dense
from ..linalg.vectors import Array, norm_inf, scattered
from ..problem.optimality import kkt_errors, violation_error
from ..problem.standard_form import Iterate, Point
from .job import Evidence
from .logbook import Logbook
from .stage import Stage
from .verdict import Verdict

MOST_VARIABLES = 300  # the model is dense
# Steps end on kinks, where differences mix the slopes. So tangents are taken this far beside.
_ASIDE = 2e-6
_CHECK, _MIXED = 1e-8, 1e-3  # a relative step that tests a tangent, and the error that fails it
_MOST_DOUBTS = 2  # times that tangents may fail it
_FINE = 1e-10  # that step, and the differences', after a failure: slopes turn fast beside a cone
# No descent remains if the combined slope and its error are these shares of the steepest slope.
_FLAT, _EXACT = 1e-4, 3e-6
# Walls steeper than this, in the user's units, count only at this share: they may hide a slope.
_ORDINARY_SLOPE, _SURE = 100, 0.01
_LOOSER = 10  # for both, once the steps gain nothing more
_JUMP = 0.01  # likewise the least spread of the slopes that is a kink
_FIRST_STIFFNESS, _SOFTEST, _STIFFEST = 30.0, 0.1, 1e9
_SERIOUS, _GOOD, _FAR_WORSE = 0.05, 0.5, 3  # shares of the predicted gain
_SOFTENING, _STIFFENING = 0.3, 2.0
_SPARE_STEPS = 8  # beyond two for each variable, in which the search must get somewhere
_MOST_ROUNDS = 6  # of so many steps


class KinkSearch:
    """One search, from the stage's iterate."""

    def __init__(self, stage: Stage, logbook: Logbook) -> None:
        self._stage, self._logbook, self._form = stage, logbook, stage.form
        self._first, self._check = self._differences(None), _CHECK
        self._bundle = Bundle(stage.form, stage.iterate)
        self._stiffness, self._tangents = _FIRST_STIFFNESS, 0
        self.best: Iterate = stage.iterate

    def run(self) -> Verdict | None:
        """The verdict, if it ends at a kink from which nothing leads down."""
        bundle, step, doubts = self._bundle, None, 0
        if not (self._add_tangent(bundle.centre) and bundle.steepness > 0):
            return None
        for _ in range(_MOST_ROUNDS):
            start = bundle.centre
            for _ in range(2 * self._form.n + _SPARE_STEPS):
                self._logbook.check_limits()
                step = bundle.step(self._stiffness * bundle.steepness)
                if step is None:
                    return None
                self.best = step.iterate
                if self._shows_no_descent(step, 1.0):
                    verdict = self._verdict(step)
                    if verdict is None or not self._drop_false_tangents(step):
                        return verdict
                    doubts += 1
                    self._first, self._check = self._differences(np.array(_FINE)), _FINE
                    if doubts > _MOST_DOUBTS or not self._add_tangent(bundle.centre):
                        return None
                    continue
                if not self._try(step):
                    return None
            if bundle.merit(start) - bundle.merit(bundle.centre) < _EXACT * bundle.steepness:
                break
        assert step is not None
        proved = self._shows_no_descent(step, _LOOSER) and not self._drop_false_tangents(step)
        return self._verdict(step) if proved else None

    def _differences(self, step: Array | None) -> FirstOrder:
        return FirstOrder(self._form.problem, DifferenceSettings("2-point", step, probe=False))

    def _drop_false_tangents(self, step: BundleStep) -> bool:
        """Differences across a kink mix its slopes into one that is no tangent. True if any did."""
        form, dropped = self._form, False
        for point in step.combined if self._first.differenced else ():
            move = self._check * form.sizes(point.x) * scattered(form.n, self._tangents + 1)
            near = form.evaluate(point.x + move)
            move = near.x - point.x
            slopes = np.vstack((point.gradient, as_dense(point.jacobian)))
            error = np.append(near.f - point.f, near.c - point.c) - slopes.dot(move)
            allowed = _MIXED * np.abs(slopes).dot(np.abs(move)) + form.merit_noise(point, 1.0)
            if not (np.abs(error) <= allowed).all():
                self._bundle.remove(point)
                dropped = True
        return dropped

    def _shows_no_descent(self, step: BundleStep, slack: float) -> bool:
        steepness, iterate = self._bundle.steepness, step.iterate
        ordinary = max(_ORDINARY_SLOPE * self._form.objective_scale, _SURE * steepness)
        scale = slack * min(steepness, ordinary)
        feasible = violation_error(self._form, iterate.point) <= self._stage.context.tolerance
        return feasible and iterate.residual <= _FLAT * scale and step.error <= _EXACT * scale

    def _verdict(self, step: BundleStep) -> Verdict | None:
        """None at a smooth minimum, where the method can do better."""
        if step.spread < _JUMP * self._bundle.steepness:
            return None
        errors = kkt_errors(self._form, step.iterate, 1.0)
        return Verdict(step.iterate, Evidence.KINK, errors, step.iterate.residual)

    def _try(self, step: BundleStep) -> bool:
        """Evaluate the step, learn the tangent at its end, and take it if it gains enough."""
        bundle, form = self._bundle, self._form
        steepness = bundle.steepness
        too_short = step.gain < _EXACT * steepness and step.iterate.residual > _FLAT * steepness
        if too_short and self._stiffness > _SOFTEST:  # to tell whether the slope goes on
            self._stiffness *= _SOFTENING
        trial = form.evaluate(bundle.centre.x + step.d)
        if not (trial.evaluable and self._add_tangent(trial)):
            self._stiffness /= _SOFTENING
            return self._stiffness < _STIFFEST
        gain = bundle.merit(bundle.centre) - bundle.merit(trial)
        if gain > _SERIOUS * max(step.gain, 0.0):
            bundle.move_to(trial, step)
            if gain > _GOOD * step.gain:
                self._stiffness = max(_SOFTENING * self._stiffness, _SOFTEST)
        elif gain < -_FAR_WORSE * abs(step.gain):
            self._stiffness *= _STIFFENING
        violation = norm_inf(form.violations(bundle.centre.c))
        self.best = replace(step.iterate, point=bundle.centre, violation=violation)
        self._logbook.record(self._stage, self.best, "kink_search")
        return True

    def _add_tangent(self, point: Point) -> bool:
        """Give the point the slopes of one beside it. False if they are not defined."""
        form, problem = self._form, self._form.problem
        self._tangents += 1
        aside = _ASIDE * problem.sizes(point.user_x) * scattered(point.user_x.size, self._tangents)
        beside = form.evaluate(form.from_user(problem.moved(point.user_x, aside)))
        if not beside.evaluable:
            return False
        slopes = self._first.at(beside.user_x, beside.user_f, beside.user_c)
        if not form.differentiate(beside, slopes):
            return False
        if point is not self._stage.iterate.point and point is not self._bundle.centre:
            form.differentiate(point, slopes)
        self._bundle.add(beside)
        return True
