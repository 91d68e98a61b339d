"""Whether an iterate is a solution. Nothing here changes the solve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..derivatives.differences.noise import WORST_SHARE
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Context
from ..problem.optimality import Errors, kkt_errors
from ..problem.standard_form import Iterate, Point
from .job import Evidence
from .noise_floor import likely_error, measured_error, noise_floor
from .preparation import default_tolerance
from .progress import Progress

# With differences and no `tol`, a relative gradient this small is small enough if the step that it
# suggests is this short, and would gain this little of the objective.
_SMALL_GRADIENT, _SHORT_STEP, _SMALL_GAIN = 1e-4, 1e-4, 1e-8
# Or if it is this small, and the last steps together changed f by this share.
_STAGNANT_GRADIENT, _STAGNANT = 1e-5, 1e-12
_IN_USER_UNITS = 1e-3  # the limit on either, whatever the scaling
# While the residual still falls, more digits come cheap, and it is followed down to this.
_ENOUGH = 1.5e-6
# But not if f has changed by only this share since the start. Then x0 was an answer for the caller,
# and the gradient in the caller's units, which says little of the gain, counts this much.
_SAME_ANSWER, _LENIENCE = 1e-7, 0.01
_LEAST_OBJECTIVE = 1e-4  # what a smaller scaled f then counts as
_ILL_CONDITIONED = 100  # how much flatter than their mean the directions not yet seen may be
# Iterations without halving it, after which it no longer falls: by default, and with a `tol`.
_SLOW, _PATIENCE = 2, 3
# A last step on the active limits adds a digit to the gradient, and closes gaps up to this size.
_DIGIT, _CLOSABLE = 10, 1e-5
_TRUSTED = 10  # tolerances: the error of the differences that a pass may rest on
_EXPLAINED = 4  # times the likely error
_STALE_SCALE = 1e-17  # a scaled error below any that differences have in a fitting scale
_HOPELESS, _TRUE_NOISE = 0.1, 1e-11  # an error that no noise excuses; a share that is no rounding


@dataclass
class Verdict:
    """The result of the check on an iterate."""

    iterate: Iterate
    evidence: Evidence | None  # None if it failed
    errors: Errors
    accuracy: float  # the relative KKT error
    needs_polish: bool = False  # whether it holds only once the method's last step has succeeded


def judge(context: Context, iterate: Iterate, progress: Progress, polishes: bool) -> Verdict:
    """Check against the tolerance, taking the derivatives as they are.

    `polishes` says that a last step will follow, which costs no differences.
    """
    errors = kkt_errors(context.form, iterate, progress.curvature)
    worst, tolerance = errors.worst, context.tolerance
    if worst <= tolerance:
        return Verdict(iterate, Evidence.KKT, errors, worst)
    polishes &= context.stops_on_gain
    gaps, allowed = max(errors.violation, errors.complementarity), default_tolerance(context.first)
    if context.first.given or gaps > (_CLOSABLE if polishes else max(tolerance, allowed)):
        return Verdict(iterate, None, errors, worst)
    bonus, point = _DIGIT if polishes else 1, iterate.point
    if errors.stationarity <= bonus * tolerance and polishes:
        return Verdict(iterate, Evidence.NEGLIGIBLE_GAIN, errors, errors.stationarity, True)
    began_here = _began_here(point, progress)
    if began_here and context.stops_on_gain:
        errors = errors.lenient_in_user_units(context.form.sizes(point.x), _LENIENCE)
    if errors.stationarity <= bonus * _ENOUGH or progress.idle >= _SLOW or began_here:
        residual = point.gradient - point.jacobian.T.dot(iterate.y) - iterate.z
        if _gains_nothing(context, iterate, progress, errors, residual):
            accuracy = _beside_bounds(context, iterate, residual * errors.weights)
            unfinished = polishes and gaps > allowed
            return Verdict(iterate, Evidence.NEGLIGIBLE_GAIN, errors, accuracy, unfinished)
    return Verdict(iterate, None, errors, worst)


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
        relative = _beside_bounds(context, iterate, error * errors.weights)
        if _gains_nothing(context, iterate, progress, errors, error, 1 / _TRUSTED):
            evidence = Evidence.NEGLIGIBLE_GAIN if evidence is Evidence.KKT else evidence
        elif first.has_measured_noise and first.noise_share <= WORST_SHARE:
            beyond = np.maximum(error - _EXPLAINED * likely_error(context, iterate), 0.0)
            allowed = _TRUSTED * max(context.tolerance, default_tolerance(first))
            evidence = Evidence.NOISE if norm_inf(beyond * errors.weights) <= allowed else None
        else:
            evidence = None
    accuracy = max(verdict.accuracy, relative)
    # In extreme units the caller's gradient is large by rounding alone, so the scaled one decides,
    # unless there is a sign that the scaling, which came from the start, does not suit this place.
    scaled = _beside_bounds(context, iterate, error * context.form.sizes(iterate.point.x))
    ill_scaled = context.after_stall or errors.is_flat or scaled < _STALE_SCALE
    doubt = accuracy if ill_scaled else scaled / errors.reference
    limit = _HOPELESS if first.noise_share > _TRUE_NOISE or not ill_scaled else _IN_USER_UNITS
    hopeless = doubt > max(limit, context.tolerance)
    if accuracy > _IN_USER_UNITS and not ill_scaled:  # report the error that decided
        accuracy = max(doubt, iterate.residual / errors.reference)
    return replace(verdict, evidence=None if hopeless else evidence, accuracy=accuracy)


def _least_objective(point: Point) -> float:
    """An objective may be near 0 by chance, or because x is small."""
    return _LEAST_OBJECTIVE * min(norm_inf(point.x), 1.0) ** 2


def _began_here(point: Point, progress: Progress) -> bool:
    return progress.gain <= _SAME_ANSWER * max(abs(point.f), _least_objective(point))


def _beside_bounds(context: Context, iterate: Iterate, relative: Array) -> float:
    """The largest of these errors in the gradient, where a variable beside a bound counts less."""
    form, x = context.form, iterate.point.x
    return norm_inf(relative * form.bending_lengths(x) / form.sizes(x))


def _gains_nothing(
    context: Context,
    iterate: Iterate,
    progress: Progress,
    errors: Errors,
    gradient: Array,
    share: float = 1.0,
) -> bool:
    """Whether following this share of a gradient of the Lagrangian would change neither f nor x.

    A `tol` of the user's is followed for as long as the residual falls.
    """
    if not (context.stops_on_gain or progress.idle >= _PATIENCE):
        return False
    if not _beside_bounds(context, iterate, gradient * errors.user_weights) <= _IN_USER_UNITS:
        return False
    sizes = context.form.bending_lengths(iterate.point.x)
    gradient = gradient * (share * sizes)
    slope, size = norm_inf(gradient), abs(iterate.point.f)
    if _began_here(iterate.point, progress):
        size = max(size, _least_objective(iterate.point))
    # At a minimum that is not isolated, steps say nothing of the gain. But f stops changing.
    reference = max(errors.reference, min(size, progress.gain))
    if slope <= _STAGNANT_GRADIENT * reference and progress.recent_change() < _STAGNANT * size:
        return True
    if not slope <= _SMALL_GRADIENT * errors.reference:
        return False
    flatness = progress.flatness(sizes, iterate.y)
    if flatness is None:
        mean = context.curvature.surveyed(iterate.y)
        flatness = _ILL_CONDITIONED / mean if mean > 0 else np.inf
    step = gradient * flatness
    return bool(norm_inf(step) <= _SHORT_STEP and step.dot(gradient) <= _SMALL_GAIN * size)
