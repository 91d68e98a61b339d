"""Whether an iterate is a solution. Nothing here changes the solve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..derivatives.differences.noise import WORST_SHARE
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Context
from ..problem.optimality import Errors, kkt_errors
from ..problem.standard_form import Iterate
from .job import Evidence
from .noise_floor import likely_error, measured_error, noise_floor
from .preparation import default_tolerance
from .progress import Progress

# With differences and no `tol`, a gradient this small, in the scaled problem, is small enough if
# the step that it suggests is this short, and would gain this little of the objective.
_SMALL_GRADIENT, _SHORT_STEP, _SMALL_GAIN = 1e-4, 1e-4, 1e-8
_WHILE_FAST = 0.03  # of that step, while each iteration gains a digit and so more come cheap
# Or if it is this small, and the last steps together changed f by this share.
_STAGNANT_GRADIENT, _STAGNANT = 1e-5, 1e-12

# That holds once the residual has stopped falling, or if the KKT error is as small as this.
_ENOUGH, _SLOW = 1.5e-6, 2
_PATIENCE = 3  # iterations
_TRUSTED = 10  # tolerances: the error of the differences that a pass may rest on
_EXPLAINED = 4  # times the likely error


@dataclass
class Verdict:
    """The result of the check on an iterate."""

    iterate: Iterate
    evidence: Evidence | None  # None if it failed
    errors: Errors
    accuracy: float  # the relative KKT error


def judge(context: Context, iterate: Iterate, progress: Progress, polishes: bool) -> Verdict:
    """Check against the tolerance, taking the derivatives as they are.

    `polishes` says that a last step will follow, which adds a digit at no cost in differences.
    """
    errors = kkt_errors(context.form, iterate, progress.curvature)
    evidence = None
    if errors.worst <= context.tolerance:
        evidence = Evidence.KKT
    elif max(errors.violation, errors.complementarity) <= max(
        context.tolerance, default_tolerance(context.first)
    ):
        point = iterate.point
        residual = point.gradient - point.jacobian.T.dot(iterate.y) - iterate.z
        worth_more = (
            errors.stationarity > _ENOUGH * (10 if polishes else 1) and progress.idle < _SLOW
        )
        if not worth_more and _gains_nothing(context, iterate, progress, errors, residual):
            accuracy = _bending_error(context, iterate, errors, residual)
            return Verdict(iterate, Evidence.NEGLIGIBLE_GAIN, errors, accuracy)
    return Verdict(iterate, evidence, errors, errors.worst)


def judge_within_noise(context: Context, iterate: Iterate, progress: Progress) -> Verdict:
    """Check what is left once rounding, noise and differencing are allowed for.

    A tolerance below the default is an aim: missing it does not undo a solution.
    """
    form = context.form
    errors = kkt_errors(form, iterate, progress.curvature, noise_floor(context, iterate))
    passed = errors.worst <= max(context.tolerance, default_tolerance(context.first))
    accuracy = kkt_errors(form, iterate, progress.curvature).worst
    return Verdict(iterate, Evidence.NOISE if passed else None, errors, accuracy)


def with_measured_error(context: Context, verdict: Verdict, progress: Progress) -> Verdict:
    """The verdict once the differences' own error is known. Too large an error undoes a pass."""
    first, iterate, errors = context.first, verdict.iterate, verdict.errors
    error, evidence = measured_error(context, iterate), verdict.evidence
    relative = norm_inf(error * errors.weights)
    if relative > _TRUSTED * context.tolerance:
        if _gains_nothing(context, iterate, progress, errors, error / _TRUSTED):
            evidence = Evidence.NEGLIGIBLE_GAIN if evidence is Evidence.KKT else evidence
            relative = _bending_error(context, iterate, errors, error)
        elif first.has_measured_noise and first.noise_share <= WORST_SHARE:
            beyond = np.maximum(error - _EXPLAINED * likely_error(context, iterate), 0.0)
            allowed = _TRUSTED * max(context.tolerance, default_tolerance(first))
            evidence = Evidence.NOISE if norm_inf(beyond * errors.weights) <= allowed else None
        else:
            evidence = None
    return replace(verdict, evidence=evidence, accuracy=max(verdict.accuracy, relative))


def _bending_error(context: Context, iterate: Iterate, errors: Errors, gradient: Array) -> float:
    """The gradient as a relative error, in which a variable beside a bound counts for less."""
    form, x = context.form, iterate.point.x
    return norm_inf(gradient * errors.weights * form.bending_lengths(x) / form.sizes(x))


def _gains_nothing(
    context: Context, iterate: Iterate, progress: Progress, errors: Errors, gradient: Array
) -> bool:
    """Whether following this gradient of the Lagrangian would change neither f nor x.

    A `tol` of the user's is followed for as long as the residual falls.
    """
    if context.first.exact or not (context.stops_on_gain or progress.idle >= _PATIENCE):
        return False
    sizes = context.form.bending_lengths(iterate.point.x)
    gradient = gradient * sizes
    slope, size = norm_inf(gradient), abs(iterate.point.f)
    # At a minimum that is not isolated, steps say nothing of the gain. But f stops changing.
    reference = max(errors.reference, min(size, progress.gain))
    if slope <= _STAGNANT_GRADIENT * reference and progress.recent_change() < _STAGNANT * size:
        return True
    if not slope <= _SMALL_GRADIENT * errors.reference:
        return False
    step = gradient * progress.flatness(sizes, iterate.y)
    share = _WHILE_FAST if progress.is_fast else 1.0
    short = norm_inf(step) <= share * _SHORT_STEP
    return bool(short and step.dot(gradient) <= share * share * _SMALL_GAIN * size)
