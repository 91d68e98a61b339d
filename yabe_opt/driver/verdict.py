"""Whether an iterate is a solution. Nothing here changes the solve."""

from __future__ import annotations

from dataclasses import dataclass

from ..methods.method import Context
from ..problem.optimality import differencing_error, kkt_errors, noise_floor
from ..problem.standard_form import Iterate
from .preparation import default_tolerance


@dataclass
class Verdict:
    """The result of the KKT check on an iterate."""

    iterate: Iterate
    passed: bool
    accuracy: float  # the relative KKT error
    gap_unit: float  # the product of a multiplier and a distance that counts as an error of 1


def judge(context: Context, iterate: Iterate, curvature: float) -> Verdict:
    """Check against the tolerance. `curvature` is how fast the gradient changes nearby."""
    errors = kkt_errors(context.form, iterate, curvature)
    passed = errors.worst <= context.tolerance
    accuracy = _accuracy(context, iterate, errors.worst) if passed else errors.worst
    return Verdict(iterate, passed, accuracy, errors.gap_unit)


def judge_within_noise(context: Context, iterate: Iterate, curvature: float) -> Verdict:
    """Check what is left once rounding and differencing are allowed for.

    A tolerance below the default is an aim: missing it does not undo a solution.
    """
    form = context.form
    floor = noise_floor(form, iterate, probe=context.first.exact)
    errors = kkt_errors(form, iterate, curvature, floor)
    passed = errors.worst <= max(context.tolerance, default_tolerance(context.first))
    accuracy = _accuracy(context, iterate, kkt_errors(form, iterate, curvature).worst)
    return Verdict(iterate, passed, accuracy, errors.gap_unit)


def _accuracy(context: Context, iterate: Iterate, error: float) -> float:
    """A residual below the differences' own error is luck."""
    return error if context.first.exact else max(error, differencing_error(context.form, iterate))
