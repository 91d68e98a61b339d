"""Whether an iterate is a solution. Nothing here changes the solve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..derivatives.differences.noise import WORST_SHARE
from ..linalg.vectors import Array, clip, norm_inf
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
# Or if it is this much smaller again, and the last steps together changed f by this share.
_STAGNANT_SHARE, _STAGNANT = 0.1, 1e-12
_ON_BOUND, _BESIDE, _LEAST_SIZE = 1e-9, 0.01, 1e-3  # distances, relative to x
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


def judge(context: Context, iterate: Iterate, progress: Progress) -> Verdict:
    """Check against the tolerance, taking the derivatives as they are."""
    errors = kkt_errors(context.form, iterate, progress.curvature)
    evidence = None
    if errors.worst <= context.tolerance:
        evidence = Evidence.KKT
    elif max(errors.violation, errors.complementarity) <= max(
        context.tolerance, default_tolerance(context.first)
    ):
        point = iterate.point
        residual = point.gradient - point.jacobian.T.dot(iterate.y) - iterate.z
        if _gains_nothing(context, iterate, progress, errors, residual):
            evidence = Evidence.NEGLIGIBLE_GAIN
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
        elif first.has_measured_noise and first.noise_share <= WORST_SHARE:
            beyond = np.maximum(error - _EXPLAINED * likely_error(context, iterate), 0.0)
            allowed = _TRUSTED * max(context.tolerance, default_tolerance(first))
            evidence = Evidence.NOISE if norm_inf(beyond * errors.weights) <= allowed else None
        else:
            evidence = None
    return replace(verdict, evidence=evidence, accuracy=max(verdict.accuracy, relative))


def _gains_nothing(
    context: Context, iterate: Iterate, progress: Progress, errors: Errors, gradient: Array
) -> bool:
    """Whether following this gradient of the Lagrangian would change neither f nor x.

    A `tol` of the user's is followed for as long as the residual falls.
    """
    if context.first.exact or not (context.stops_on_gain or progress.idle >= _PATIENCE):
        return False
    form, x = context.form, iterate.point.x
    # Beside a bound, functions bend within the distance to it.
    sizes, room = form.sizes(x), np.minimum(x - form.lower, form.upper - x)
    sizes = np.where(room > _ON_BOUND, clip(room / _BESIDE, _LEAST_SIZE * sizes, sizes), sizes)
    gradient = gradient * sizes
    slope = norm_inf(gradient) / errors.reference
    if not slope <= _SMALL_GRADIENT:
        return False
    size = abs(iterate.point.f)
    if slope <= _STAGNANT_SHARE * _SMALL_GRADIENT and progress.recent_change() < _STAGNANT * size:
        return True  # as at a minimum that is not isolated, where steps say nothing of the gain
    step = gradient * progress.flatness(sizes, iterate.y)
    share = _WHILE_FAST if progress.is_fast else 1.0
    short = norm_inf(step) <= share * _SHORT_STEP
    return bool(short and step.dot(gradient) <= share * share * _SMALL_GAIN * size)
