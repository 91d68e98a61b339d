"""The loop that runs every method: step, finish, judge, recover."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..methods.method import Start
from ..problem.model import TraceLost
from ..problem.optimality import Variation
from ..problem.status import LimitReached, Status
from .divergence import has_fled
from .finish import at_the_last_call, finish, leave_beside
from .incumbent import Snapshot
from .job import Job, Obstacle, Outcome
from .judge import Evidence, Knowledge, judge
from .logbook import Logbook
from .memory import Memory
from .opening import opening
from .preparation import NotEvaluable, prepare
from .recoveries import Recoveries
from .restarts import Restarts
from .run import Run
from .second_opinion import second_opinion


def solve(job: Job, earlier: Memory | None = None) -> Outcome:
    """Solve, from what an earlier solve left if that is given."""
    try:
        job.sources.begin()
    except LimitReached as limit:
        return Outcome(limit.status, None)
    while True:
        if job.sources.traced or job.sources.obstacles:
            job.first = FirstOrder(job.problem, job.sources.settings)
        try:
            return _solve_from_the_start(job, earlier)
        except TraceLost as lost:
            job.sources.give_up(lost.function, str(lost))


def _solve_from_the_start(job: Job, earlier: Memory | None) -> Outcome:
    problem, first = job.problem, None
    try:
        if earlier is not None:
            earlier.restore_derivatives(problem, job.first)
            context, point = prepare(problem, job.first, job.settings, problem.start, False)
            start = Start(point, earlier.warm_start(context, job.method_type.name))
        else:
            context, start = opening(job)
        first = Snapshot(context.form, context.form.without_multipliers(start.point))
        if not context.form.n:  # every variable is fixed
            nothing = Variation(start.point.x, 0.0, 1.0, 1.0, np.ones(context.form.m))
            verdict = judge(context, first.iterate, Knowledge(nothing))
            return Outcome(Status.SOLVED if verdict.passed else Status.INFEASIBLE, first, verdict)
        logbook = Logbook(job, first)
        restarts = Restarts(job, Run(context, job.method_type, start, logbook), logbook)
    except LimitReached as limit:
        return Outcome(limit.status, first)
    except NotEvaluable as error:
        return Outcome(Status.NOT_EVALUABLE, None, culprit=str(error))
    outcome = Driver(job, restarts, logbook, earlier is not None and earlier.solved).solve()
    outcome.nit, outcome.method = logbook.nit, restarts.run.method
    return outcome


class Driver:
    """Runs a method from its first point to the outcome."""

    def __init__(self, job: Job, restarts: Restarts, logbook: Logbook, from_solution: bool) -> None:
        self._sources, self._restarts, self._logbook = job.sources, restarts, logbook
        self._recoveries = Recoveries(job, restarts, logbook, from_solution)
        self._contradicted = False  # whether the values have disagreed with the gradient

    def solve(self) -> Outcome:
        run, ending = self._restarts.run, None
        try:
            self._logbook.record(run.method, run.iterate, "start")
            while ending is None:
                try:
                    ending = self._cycle(self._restarts.run)
                except TraceLost as lost:
                    self._logbook.solution = None
                    ending = None if self._restarts.without(lost) else Status.STALLED
        except LimitReached as limit:
            ending = limit.status
        return self._solution(ending) or self._failure(ending)

    def _cycle(self, run: Run) -> Status | Obstacle | None:
        """Step to a halt, judge, and recover. Returns the reason if the solve ends."""
        run.advance()
        verdict = finish(run, self._logbook)
        if verdict.evidence is Evidence.TARGET:  # it rests on values alone
            self._logbook.solution = run.form, verdict
            return Status.SOLVED
        self._contradicted |= run.progress.contradicts_slopes()
        if verdict.passed and self._contradicted:
            verdict = second_opinion(run, verdict)
            if not verdict.passed:
                return Status.STALLED
        x = verdict.iterate.point.user_x
        if not self._sources.verify(x):  # no outcome may rest on a wrong trace
            return None if self._restarts.at(x) else Status.STALLED
        level = self._logbook.note_verdict(run.form, verdict)
        if level and not run.context.stops_on_gain:  # more digits were asked for, and none came
            return Status.SOLVED
        if self._recoveries.recover(verdict):
            return None
        return Status.STALLED if self._recoveries.ending is None else self._recoveries.ending

    def _solution(self, ending: Status | Obstacle) -> Outcome | None:
        """The lowest point that passed, unless the search that followed it got clearly lower."""
        if self._logbook.solution is None or ending in (Status.CALLBACK_STOP, Status.UNBOUNDED):
            return None
        (form, verdict), run = self._logbook.solution, self._restarts.run
        level = verdict.iterate.point.user_f - verdict.noticeable / form.objective_scale
        if ending is not Status.SOLVED and self._logbook.incumbent.lowest_feasible(level):
            return None
        if verdict.evidence is Evidence.KINK and run.has_given_slopes:
            return Outcome(Status.STALLED, Snapshot(form, verdict.iterate), verdict, Obstacle.KINK)
        with suppress(LimitReached):
            verdict = at_the_last_call(run, verdict) if form is run.form else verdict
            leave_beside(form.problem, verdict.iterate.point.user_x)
        return Outcome(Status.SOLVED, Snapshot(form, verdict.iterate), verdict)

    def _failure(self, ending: Status | Obstacle) -> Outcome:
        """The best point, and the reason."""
        incumbent, run = self._logbook.incumbent, self._restarts.run
        status, obstacle = (
            (Status.STALLED, ending) if isinstance(ending, Obstacle) else (ending, None)
        )
        final, verdict = incumbent.best(), None
        if status is Status.INFEASIBLE and incumbent.ever_feasible:
            status = Status.STALLED
        if status is Status.UNBOUNDED or (status is Status.STALLED and has_fled(incumbent)):
            status, final = Status.UNBOUNDED, incumbent.last
        elif status in (Status.INFEASIBLE, Status.STALLED) and not incumbent.ever_feasible:
            final = self._recoveries.feasibility.least_violating or final
        with suppress(LimitReached):
            if final.iterate.point.is_partial and status is not Status.CALLBACK_STOP:
                final.form.differentiate_again(final.iterate.point)
            if status is Status.STALLED and final.form is run.form:
                verdict = run.assess(final.iterate)
        travel = (final.iterate.point.user_x - incumbent.start_x) / incumbent.start_sizes
        return Outcome(status, final, verdict, obstacle, travel=travel)
