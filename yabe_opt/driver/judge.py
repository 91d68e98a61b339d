"""Could a feasible point near here be noticeably lower? `judge` alone grants success.

It is pure: it calls none of the user's functions, and changes nothing. A pass has no units. The
aims are stricter, and follow `tol` and the user's units for as long as steps get nearer to them.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from math import inf, sqrt

from ..derivatives.accuracy import NOISY
from ..derivatives.differences.noise import WORST_SHARE
from ..linalg.vectors import EPS, TINY, Array
from ..methods.method import Context
from ..problem.optimality import Errors, Variation, kkt_errors
from ..problem.standard_form import Iterate

# A gain is noticeable from this share of f, where f counts as no more than its variation and no
# less than the second share of it. A kink gives fewer digits.
_SMOOTH, _AT_A_KINK = (1e-7, 1e-3), (1e-5, 0.2)
_ILL_CONDITIONED = 100  # how much flatter than the variation suggests some direction may be
_BOUND = 4  # on an error, as a multiple of its estimate
_DIGIT = 10
_SMALL = 1e-5  # a relative error that f's stillness outweighs
# Without given derivatives, the gradient is aimed at in the user's units. Not so if its error is
# more than truncation explains, or if x0 was within a few noticeable gains of the answer.
_USER_GRADIENT, _TRUNCATION, _RE_SOLVE = 1.5e-6, 1e-5, 1e2
FAR_FROM_AIMS = 1e3  # a `suspicion` from which a pass is looked at again


class Evidence(Enum):
    """The values of `result.evidence`."""

    KKT = "kkt"
    GAIN = "gain"
    NOISE = "noise"
    KINK = "kink"
    FLAT = "flat"
    TARGET = "target"


@dataclass
class Knowledge:
    """What is known around an iterate, in the scaled problem."""

    variation: Variation
    slope_error: Array | None = None  # of the Lagrangian's gradient, if it has been measured
    flatness: float = 0.0  # the most that x has moved for each unit of change in that gradient
    fall: float = 0.0  # of f since x0
    pace: float = 0.0  # its fall over the last two steps, unless the method is stuck
    stillness: float = inf  # its range over the last several
    widening: float = 0.0  # of the inequalities, by the method
    lowest: float = inf  # f at the lowest feasible point seen
    passed_at: float = -inf  # f at a point that has passed, if this one is lower


@dataclass
class Gain:
    """How much lower f could be, and from what amounts that matters."""

    descent: float  # by following the gradient
    noticeable: float
    noise: float
    aim: float


@dataclass
class Verdict:
    """The judge's answer for one iterate."""

    iterate: Iterate
    knowledge: Knowledge
    errors: Errors
    evidence: Evidence | None  # None if it failed
    is_feasible: bool
    noticeable: float  # the least change in f that matters, or that noise does not hide
    shortfall: float  # the factor by which the errors miss the aims
    suspicion: float  # likewise, by any aim: if it is large, the yardstick may be wrong
    gap_allowed: float  # by the aims, for each product of a multiplier and a distance
    doubt: float  # the error of the differences over the residual; 0 if it is of no account

    @property
    def passed(self) -> bool:
        return self.evidence is not None

    @property
    def error(self) -> float:
        """The relative KKT error."""
        errors = self.errors
        return max(errors.slope, errors.doubt, errors.gap, errors.violation)


def judge(context: Context, iterate: Iterate, known: Knowledge) -> Verdict:
    """Judge an iterate by its own values and derivatives, and by what is known of their errors."""
    tolerance, f, at_kink = context.tolerance, iterate.point.f, iterate.hull is not None
    errors = kkt_errors(context.form, iterate, known.variation, known.slope_error, known.widening)
    gain = _gain(context, iterate, known, errors)
    # The gaps add up to an error in f, so their sum counts too.
    gap_sum = _BOUND * max(abs(f), _SMOOTH[1] * known.variation.total) + TINY
    full = max(
        errors.slope, errors.gap, errors.violation, errors.slack / gap_sum,
        errors.user_slope, errors.user_gap, errors.user_violation,
        max(errors.doubt, errors.user_doubt) / _DIGIT,
    )  # fmt: skip
    shortfall = inf if at_kink else full / tolerance
    gap_allowed = tolerance * min(errors.gap_unit, gap_sum / max(errors.gap_count, 1))
    if context.stops_on_gain or at_kink:
        shortfall = min(shortfall, _shortfall(context, iterate, known, errors, gain))
        gap_allowed = min(gap_allowed, gain.aim / (_DIGIT * max(errors.gap_count, 1)))

    is_feasible, evidence = errors.violation <= context.acceptable, None
    margin = max(_SMALL, tolerance) * max(abs(f), known.variation.total) + _BOUND * gain.noise
    # Steps that still gain show that there is more to be had, whatever the estimates say.
    least_pace = max(_BOUND * gain.noise, gain.aim * (1 if context.stops_on_gain else _SMALL))
    still_gaining = shortfall > 1 and known.pace > least_pace
    if is_feasible and meets_target(context, iterate):
        evidence, shortfall = Evidence.TARGET, 0.0
    elif is_feasible and not (known.lowest < f - margin or still_gaining):
        evidence = _evidence(context, iterate, known, errors, gain, full <= tolerance)
    suspicion = shortfall
    if context.stops_on_gain and not at_kink and abs(known.fall) > gain.noticeable:
        suspicion = max(shortfall, _user_gradient(errors, gain))
    matters = errors.doubt > tolerance or errors.user_doubt > _USER_GRADIENT
    return Verdict(
        iterate, known, errors, evidence, is_feasible, max(gain.noticeable, gain.noise),
        shortfall, suspicion, gap_allowed, matters * errors.doubt / (errors.slope + TINY),
    )  # fmt: skip


def meets_target(context: Context, iterate: Iterate) -> bool:
    """Whether f is as low as the user's `f_target`, if there is one."""
    target = context.settings.f_target
    return target is not None and iterate.point.user_f <= target


def _gain(context: Context, iterate: Iterate, known: Knowledge, errors: Errors) -> Gain:
    point, variation = iterate.point, known.variation
    accuracy, unit = context.first.accuracy, context.form.objective_scale
    share, least = _SMOOTH if iterate.hull is None else _AT_A_KINK
    share = max(share, context.tolerance**2)
    noticeable = share * min(max(abs(point.f), least * variation.total), variation.total)
    # An objective that falls towards 0 for ever, as exp(-x) does, takes its variation with it.
    noticeable = max(noticeable, EPS * min(abs(known.fall), unit))
    # A huge multiplier must not magnify the rounding of its row into an excuse.
    noise = min(errors.row_noise, _ILL_CONDITIONED * accuracy.share * variation.total)
    noise += unit * accuracy.value_errors(point)[0]
    flatness = max(known.flatness, _ILL_CONDITIONED / (variation.objective + TINY))
    aim = max(min(noticeable, share * max(abs(point.f), unit)), noise, TINY)
    return Gain(_descent(errors.length, flatness), noticeable, noise, aim)


def _descent(slope: float, flatness: float) -> float:
    """Along a parabola, but for no more than a move of x's size."""
    return slope * min(0.5 * flatness * slope, 1.0) if slope else 0.0


def _evidence(
    context: Context, iterate: Iterate, known: Knowledge, errors: Errors, gain: Gain, full: bool
) -> Evidence | None:
    """What shows that a feasible point cannot be bettered, if anything does."""
    accuracy, variation, noise = context.first.accuracy, known.variation.objective, gain.noise
    # Where a row is degenerate, even a violation within tolerance lowers f. That hides no descent.
    slack = errors.slack - min(errors.bought, _SMALL * variation)
    left, within_noise = gain.descent + slack, _BOUND**2 * noise
    if iterate.hull is not None:
        small = left + iterate.hull.error <= gain.noticeable + 2 * within_noise
        return Evidence.KINK if small else None
    if not variation:  # without limits, a constant is no problem at all
        return Evidence.FLAT if context.form.has_limits and not errors.slope else None
    if full:
        return Evidence.KKT
    if context.first.given and errors.is_steep and errors.slope > _SMALL * context.acceptable:
        return None  # given derivatives promise a KKT point, as far as rounding allows
    # At a minimum that is not isolated, the steps say nothing of the descent. But f stands still.
    least = _SMALL if known.stillness <= gain.noticeable else context.acceptable
    stationary = max(errors.slope, errors.doubt / _DIGIT) <= least
    # Steep walls inflate the variation, so the slope must also be small beside f, or for the user.
    stationary &= errors.length <= _DIGIT * gain.noticeable or not errors.is_steep
    if left <= gain.noticeable or (stationary and slack <= gain.noticeable):
        return Evidence.GAIN
    if left <= noise or 0 <= known.passed_at - iterate.point.f <= _BOUND * noise:
        return Evidence.NOISE
    # Once f stands still within the noise, the curvature that the steps saw is believed.
    seen = _descent(errors.length, max(known.flatness, 1 / variation)) + slack
    unimprovable = accuracy.is_exhausted and accuracy.share <= WORST_SHARE
    explained = unimprovable and errors.slope <= _BOUND * errors.doubt
    # A slope that is mostly error overstates the descent.
    if known.stillness <= _BOUND * noise and seen <= within_noise * (_BOUND if explained else 1):
        return Evidence.NOISE
    worth = _descent(errors.length, _ILL_CONDITIONED / variation)
    slight = worth <= _ILL_CONDITIONED * max(gain.noticeable, _DIGIT * noise)
    if explained and slight and slack <= max(gain.noticeable, noise):
        return Evidence.NOISE
    return None


def _shortfall(
    context: Context, iterate: Iterate, known: Knowledge, errors: Errors, gain: Gain
) -> float:
    """By what factor the gain misses its aim."""
    descent, slack, gradient = gain.descent, _DIGIT * errors.slack, 0.0  # gaps are cheap to close
    is_smooth = errors.doubt < _TRUNCATION and context.first.accuracy.share <= NOISY
    if iterate.hull is not None:  # an edge between two pieces may not bend at all
        descent, slack = min(_DIGIT * descent, errors.length), errors.slack + iterate.hull.error
    elif is_smooth and abs(known.fall) > _RE_SOLVE * gain.noticeable:
        gradient = _user_gradient(errors, gain)
    rows = max(errors.violation, errors.user_violation) / context.acceptable
    return max(sqrt((descent + slack) / gain.aim), gradient, rows)


def _user_gradient(errors: Errors, gain: Gain) -> float:
    """By what factor the gradient misses its aim in the user's units, unless noise forbids it."""
    return max(errors.user_slope, errors.user_doubt) / _USER_GRADIENT * (gain.noise < gain.aim)
