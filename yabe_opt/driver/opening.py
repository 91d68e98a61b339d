"""Where a solve begins."""

from __future__ import annotations

import numpy as np
import os
from ..methods.method import Context
from ..problem.standard_form import Point
from ..problem.units import START_MARGIN
from .job import Job
from .preparation import off_bounds, prepare


def opening(job: Job, cold: bool) -> tuple[Context, Point]:
    problem = job.problem
    x = problem.start
    if cold and job.method_type.interior and not job.first.exact:
        inside = off_bounds(problem, x, float(os.environ.get("MARGIN", START_MARGIN)))
        f, c = problem.probe(inside)
        if np.isfinite(f) and np.isfinite(c).all():
            x = inside
    return prepare(problem, job.first, job.settings, x, cold)
