"""The count of iterations, the best point, the solution so far, and those who watch."""

from __future__ import annotations

from math import inf

from ..methods.method import Method
from ..problem.standard_form import Iterate, StandardForm
from ..problem.status import LimitReached, Status
from .incumbent import Incumbent, Snapshot
from .job import Job, State
from .judge import Verdict


class Logbook:
    """Every iterate of a solve passes through here, whoever made it."""

    def __init__(self, job: Job, start: Snapshot) -> None:
        self._job, self.incumbent = job, Incumbent(start)
        self.nit = 0
        self.solution: tuple[StandardForm, Verdict] | None = None  # the lowest that has passed

    @property
    def has_iterations_left(self) -> bool:
        return bool(self.nit < self._job.settings.maxiter)

    def check_limits(self) -> None:
        """Raise LimitReached unless another iteration is allowed."""
        if self.nit >= self._job.settings.maxiter:
            raise LimitReached(Status.ITERATION_LIMIT)
        self._job.problem.meter.check_time()

    def note_verdict(self, form: StandardForm, verdict: Verdict) -> bool:
        """Keep a pass, unless an earlier one is lower. True if a failure is level with that one."""
        f, margin = verdict.iterate.point.user_f, verdict.noticeable / form.objective_scale
        known = inf if self.solution is None else self.solution[1].iterate.point.user_f
        if verdict.passed and f <= known + margin:
            self.solution = form, verdict
        return not verdict.passed and abs(f - known) <= margin

    def record(
        self, method: Method, iterate: Iterate, rule: str, form: StandardForm | None = None
    ) -> None:
        """Count an iteration, unless this is the start, and show it to the observers."""
        self.nit += rule != "start"
        snapshot = Snapshot(form or method.form, iterate)
        self.incumbent.offer(snapshot)
        for observer in self._job.observers:
            observer(self._job, State(self.nit, snapshot, rule, method))
