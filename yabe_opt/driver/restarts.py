"""Start the method again: from another point, with another scaling, or without a trace."""

from __future__ import annotations

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..linalg.vectors import Array
from ..methods.method import Start, WarmStart
from ..problem.model import TraceLost
from ..problem.standard_form import Point, StandardForm
from .job import Job
from .logbook import Logbook
from .preparation import NotEvaluable, off_bounds, prepare
from .run import Run

_MARGIN = 1e-4  # from the bounds, relative


class Restarts:
    """Holds the current run. Each restart returns False if the functions are not defined there."""

    def __init__(self, job: Job, run: Run, logbook: Logbook) -> None:
        self._job, self.run, self._logbook = job, run, logbook

    def at(self, x: Array, gain: float = 0.0) -> bool:
        """From the user's x. With a `gain`, only about so much is left, so it stays near."""
        form = self.run.form
        point = form.probe(form.from_user(x if gain else self._inside(x)))
        if point is not None:
            self.run.begin_again(_resumed(form, point, gain))
        return point is not None

    def rescaled(self, x: Array, find_units: bool = False, gain: float = 0.0) -> bool:
        """With the scaling that suits the problem at x."""
        job = self._job
        job.first.forget()
        try:
            context, point = prepare(
                job.problem, job.first, job.settings, self._inside(x), find_units, after_stall=True
            )
        except NotEvaluable:
            return False
        start = _resumed(context.form, point, gain) if gain else Start(point)
        self.run = Run(context, job.method_type, start, self._logbook)
        return True

    def without(self, lost: TraceLost) -> bool:
        """From the best point, with differences for the function."""
        job, x = self._job, self._logbook.incumbent.best().iterate.point.user_x
        while True:
            job.sources.give_up(lost.function, str(lost))
            job.first = FirstOrder(job.problem, job.sources.settings)
            try:
                return self.rescaled(x, find_units=True)
            except TraceLost as another:
                lost = another

    def _inside(self, x: Array) -> Array:
        problem = self._job.problem
        inside = off_bounds(problem, x, _MARGIN) if self._job.method_type.interior else x
        return inside if problem.allows(inside) else x


def _resumed(form: StandardForm, point: Point, gain: float) -> Start:
    near = WarmStart(np.zeros(form.m), np.zeros(form.n), {}) if gain else None
    return Start(point, near, gain, resumed=True)
