"""The count of iterations, the best point, and those who watch."""

from __future__ import annotations

from ..problem.standard_form import Iterate
from ..problem.status import LimitReached, Status
from .incumbent import Incumbent, Snapshot
from .job import Job, State
from .stage import Stage


class Logbook:
    """Every iterate of a solve passes through here, whoever made it."""

    def __init__(self, job: Job, start: Snapshot) -> None:
        self._job, self.incumbent = job, Incumbent(start)
        self.nit = 0

    @property
    def has_iterations_left(self) -> bool:
        return bool(self.nit < self._job.settings.maxiter)

    def check_limits(self) -> None:
        """Raise LimitReached unless another iteration is allowed."""
        if self.nit >= self._job.settings.maxiter:
            raise LimitReached(Status.ITERATION_LIMIT)
        self._job.problem.meter.check_time()

    def record(self, stage: Stage, iterate: Iterate, rule: str) -> None:
        """Count an iteration, unless this is the start, and show it to the observers."""
        self.nit += rule != "start"
        snapshot = Snapshot(stage.form, iterate)
        self.incumbent.offer(snapshot)
        for observer in self._job.observers:
            observer(self._job, State(self.nit, snapshot, rule, stage.method))
