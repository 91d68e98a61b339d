"""The last small steps from a point that has passed the check."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..globalization.interior import broken_inequalities, moved_inside
from ..linalg.vectors import norm_1, norm_inf
from ..problem.optimality import violation_error
from ..problem.standard_form import Iterate
from .job import Evidence
from .stage import Stage
from .verdict import Verdict

_LONGEST = 1e-3  # step, relative to x, whose end may share the derivatives of its start


def finishing_steps(
    stage: Stage, verdict: Verdict, may_iterate: bool
) -> Iterator[tuple[Iterate, str | None]]:
    """Points that are solutions too, and better ones, each with its rule if it is an iteration."""
    iterate = verdict.iterate
    smooth = verdict.evidence is not Evidence.KINK and iterate.point is stage.iterate.point
    polished = stage.method.polished() if may_iterate and smooth else None
    if polished is not None and _is_as_good(stage, polished[0], iterate):
        iterate = polished[0]
        yield polished
    form = stage.form
    if stage.interior and form.m > form.equalities:
        broken = np.count_nonzero(broken_inequalities(form, iterate.point))
        if broken and (inside := moved_inside(form, iterate)) is not None:
            yield inside, None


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
