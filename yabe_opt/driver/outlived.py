"""Whether the iterates have come so far down from their start that its scales mislead.

Units that are far too large blur the differences and the judge's yardstick. A row that was scaled
high up on its wall is all but invisible to the method once it has come down.
"""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import row_maxima
from ..linalg.vectors import Array, largest, norm_inf, smallest
from ..problem.lengths import WRONG, shrinkage
from ..problem.optimality import FADED, violation_units
from ..problem.scaling import ROW_SLOPE
from ..problem.standard_form import Point, StandardForm
from ..problem.units import LARGE
from .judge import FAR_FROM_AIMS, Verdict
from .run import Run

_PLAINLY = 1e-4  # a violation, in the user's units


def has_outlived_its_scales(run: Run, verdict: Verdict) -> bool:
    """Whether to start again, with the scales that suit the point."""
    form, point = run.form, verdict.iterate.point
    problem, x = form.problem, point.user_x
    sizes = problem.sizes(x)
    if largest(sizes) > LARGE and norm_inf(shrinkage(problem, x, sizes)) > WRONG:
        # One variable may simply have come near 0, so there must be a second sign.
        descents = shrinkage(problem, x, np.minimum(sizes, np.abs(problem.start)))
        all_have_shrunk = bool(descents.size) and smallest(descents) > FADED
        meets_its_aims = verdict.passed and verdict.suspicion <= 1 and verdict.iterate.hull is None
        if all_have_shrunk and not meets_its_aims:
            return True
        # The variation is taken over those units, so it cannot vouch for a row.
        rows_matter = verdict.passed or not verdict.is_feasible
        return rows_matter and _any_has_faded(_row_sizes(form, point), ROW_SLOPE)
    if verdict.is_feasible and not (verdict.passed and verdict.suspicion > FAR_FROM_AIMS):
        return False
    # A degenerate row loses its slope too, but it keeps its variation.
    now = np.maximum(_row_sizes(form, point), verdict.knowledge.variation.rows)
    return _any_has_faded(now, np.minimum(_row_sizes(form, run.scaled_at), ROW_SLOPE))


def needs_smaller_units(form: StandardForm, point: Point) -> bool:
    """Whether all of x is far below its units, where a faded row is still plainly violated.

    Units follow x only down to 1, since a small value usually stands for 0. Here it does not.
    """
    if not 0 < FADED * norm_inf(point.user_x) < largest(form.problem.typical):
        return False
    violated = np.abs(form.violations(point.c)) > _PLAINLY * violation_units(form, point.c)
    return _any_has_faded(_row_sizes(form, point)[violated], ROW_SLOPE)


def _any_has_faded(now: Array, before: Array | float) -> bool:
    return bool(np.count_nonzero(FADED * now < before))


def _row_sizes(form: StandardForm, point: Point) -> Array:
    """Each row's slope, or its distance from its limit if that is more."""
    if not form.m:
        return point.c
    distances = np.minimum(np.abs(point.c - form.row_lower), np.abs(point.c - form.row_upper))
    return np.maximum(row_maxima(point.jacobian, form.sizes(point.x)), distances)
