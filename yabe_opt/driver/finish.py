"""The last small steps from a point that has passed the check."""

from __future__ import annotations

import numpy as np

from ..globalization.interior import broken_inequalities, moved_inside
from ..linalg.vectors import norm_1, norm_inf
from ..problem.optimality import violation_error
from ..problem.standard_form import Iterate
from .job import Evidence
from .stage import Stage
from .verdict import Verdict

_LONGEST = 1e-3  # step, relative to x, whose end may share the derivatives of its start


def polished(stage: Stage, verdict: Verdict) -> tuple[Iterate, str] | None:
    """The method's last step with its rule, if that gives a solution too."""
    iterate = verdict.iterate
    if (
        verdict.evidence in (Evidence.KINK, Evidence.JUMPS)
        or iterate.point is not stage.iterate.point
    ):
        return None
    last = stage.method.polished()
    return last if last is not None and _is_as_good(stage, last[0], iterate) else None


def within_inequalities(stage: Stage, iterate: Iterate) -> Iterate:
    """An interior method's answer meets them exactly, wherever they have an interior."""
    form = stage.form
    if not stage.interior or form.m == form.equalities:
        return iterate
    broken = np.count_nonzero(broken_inequalities(form, iterate.point))
    return (moved_inside(form, iterate) if broken else None) or iterate


def _is_as_good(stage: Stage, new: Iterate, old: Iterate) -> bool:
    form, context = stage.form, stage.context
    if context.first.exact:
        return stage.judge(new).evidence is not None
    # Its derivatives are not its own, so its values must speak for it.
    before, after = old.point, new.point
    price = norm_inf(old.y)
    allowed = price * norm_1(form.violations(before.c)) + form.merit_noise(before, price)
    return (
        after.f <= before.f + allowed
        and violation_error(form, after) <= context.tolerance
        and norm_inf((after.x - before.x) / form.sizes(before.x)) <= _LONGEST
    )
