"""The loop that runs every method: it steps, judges, and calls in the remedies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..derivatives.differences.noise import WORST_SHARE
from ..derivatives.first_order import FirstOrder
from ..linalg.vectors import norm_inf
from ..methods.method import Start, Step
from ..problem.model import TraceLost
from ..problem.optimality import kkt_errors, violation_error
from ..problem.standard_form import Iterate, Point
from ..problem.status import LimitReached, Status
from .divergence import (
    has_fled,
    is_nearly_feasible,
    is_running_away,
    is_unbounded,
)
from .finish import polished, within_inequalities
from .incumbent import Snapshot
from .job import Evidence, Job, Outcome
from .lag import find_lag
from .logbook import Logbook
from .memory import Memory
from .opening import opening
from .preparation import NotEvaluable, prepare
from .remedies import Relief, Remedies
from .saddles import SaddleEscape
from .stage import Stage
from .verdict import Verdict

_WORTH_JUDGING = 10  # the method's own residual, in tolerances
_GAIN_JUDGED = 3e-2  # with differences, a residual from which little may be left to gain
_GAPS_IN_THE_WAY = 1e-4  # and from which only the gaps may keep it from passing
_NEAR_SOLUTION = 1e-2  # a residual at which noise may be what holds it up
# Iterations without halving the residual, after which the blame goes to noise, to the differences
# or the multipliers, and to the method.
_SUSPECT_NOISE, _SUSPECT_ESTIMATES, _CRAWL = 5, 25, 100
_CRAWL_GAIN, _CRAWL_SHARE = 1e-5, 0.01  # in f over that time; and of f, where it is small
_KINKED_STEPS = 3  # that seemed to cross a kink, before a search; thrice as many for the next
_FRUITLESS_STEPS = 2  # before the differences are blamed
_STUCK = 1e-7  # a relative change in f over the last of them
_TRIALS_IF_SMOOTH = 3  # before a jump is looked for, where given derivatives make one unlikely
_STEEP_STEPS = 20  # at slopes that differences cannot follow, before a pole is blamed
_DIFFERENCES_AFFORDABLE = 500  # variables
_DRIFTED = 1e4  # a multiplier
_CLEARLY_LOWER = 100  # tolerances, by which a second solution must beat the first
# These come from a look around, so that no saddle is suspected.
_SETTLED = (Evidence.KINK, Evidence.JUMPS, Evidence.CONSTANT)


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
    problem, start = job.problem, None
    try:
        if earlier is not None:
            earlier.restore_derivatives(problem, job.first)
            context, point = prepare(problem, job.first, job.settings, problem.start, False)
            begin = Start(point, earlier.warm_start(context, job.method_type.name))
        else:
            context, begin = opening(job)
            point = begin.point
        form = context.form
        start = Snapshot(form, form.without_multipliers(point))
        if not form.n:
            feasible = violation_error(form, point) <= context.tolerance
            return Outcome(Status.SOLVED if feasible else Status.INFEASIBLE, start, 0.0)
        stage = Stage(context, job.method_type, begin)
    except LimitReached as limit:
        return Outcome(limit.status, start)
    except NotEvaluable as error:
        return Outcome(Status.NOT_EVALUABLE, None, culprit=str(error))
    return Driver(job, stage, start, earlier is not None and earlier.solved).run()


class Driver:
    """Runs a method from its first point to the outcome."""

    def __init__(self, job: Job, stage: Stage, start: Snapshot, from_solution: bool) -> None:
        self._stage, self._sources = stage, job.sources
        self._logbook = Logbook(job, start)
        self._remedies = Remedies(job, self._logbook)
        unproven = None if from_solution else start.iterate.point.user_x
        self._saddles = SaddleEscape("saddle_escape" in job.settings.safeguards, unproven)
        self._solution: Outcome | None = None  # kept while a lower one is looked for
        self._evidence = Evidence.KKT  # what a stall found
        self._landmark = np.inf  # f when a crawl was last suspected

    def run(self) -> Outcome:
        try:
            outcome = self._conclude(self._iterate())
        except LimitReached as limit:
            outcome = self._conclude(limit.status)
        if not outcome.status and self._stage.form.problem.objective.has_given_jacobian:
            outcome.doubtful = self._stage.progress.contradicts_slopes()
        outcome.nit, outcome.method = self._logbook.nit, self._stage.method
        return outcome

    def _iterate(self) -> Status:
        self._logbook.record(self._stage, self._stage.iterate, "start")
        while True:
            try:
                event = self._next_event()
            except TraceLost as lost:
                event, self._solution = self._remedies.without_trace(lost), None
            if isinstance(event, Status):
                return event
            if event is not None:
                self._stage = event

    def _next_event(self) -> Stage | Status | None:
        event = self._examine()
        if event is None:
            event = self._advance()
        if isinstance(event, Verdict):
            event = self._accept(event)
        if self._sources.traced and isinstance(event, Status):
            self._doubt_the_traces(event)
        return event

    def _doubt_the_traces(self, status: Status) -> None:
        """No outcome may rest on a wrong trace. After a stall, differences may yet succeed."""
        final = self._solution.final if self._solution else None
        x = (final.iterate if final else self._stage.iterate).point.user_x
        self._sources.verify(x, strictly=True)
        if status is Status.STALLED and final is None and x.size <= _DIFFERENCES_AFFORDABLE:
            raise TraceLost(self._sources.traced[0], "the solve stalled with its traced derivative")

    def _examine(self) -> Relief | None:
        """A verdict if the iterate is a solution; the stage if its derivatives were revised."""
        stage = self._stage
        residual, idle, context = stage.progress.residual, stage.progress.idle, stage.context
        worth_judging = _WORTH_JUDGING * context.tolerance
        if residual <= (worth_judging if context.first.given else max(worth_judging, _GAIN_JUDGED)):
            verdict = stage.judge(stage.iterate)
            if verdict.evidence is not None:
                return self._remedies.confirmed(stage, verdict) or self._stall()
            gaps_fail = verdict.errors.complementarity > context.tolerance
            if residual <= worth_judging or (gaps_fail and residual < _GAPS_IN_THE_WAY):
                stage.aim_to_pass(verdict)
        if not idle or residual > _NEAR_SOLUTION:
            return None
        if stage.differences_mislead():
            return self._remedies.better_differences(stage)
        if idle % _SUSPECT_NOISE:
            return None
        return self._remedies.for_lingering(stage)

    def _stall(self) -> Relief:
        return self._remedies.for_stall(self._stage, self._solution is None)

    def _advance(self) -> Relief | None:
        """Make an iteration, or find a remedy for the lack of one."""
        stage = self._stage
        self._logbook.check_limits()
        step = stage.step()
        if step is Step.MOVED:
            self._logbook.record(stage, stage.iterate, stage.method.rule)
            return self._watch()
        if step is Step.BLOCKED and stage.is_infeasible(stage.context.tolerance):
            restored = self._remedies.restore(stage)
            if restored is not None:
                return restored
        return self._stall()

    def _watch(self) -> Relief | None:
        """Notice a run to infinity, a rough objective, or a long stretch without progress."""
        stage, remedies = self._stage, self._remedies
        point, idle = stage.iterate.point, stage.progress.idle
        if is_running_away(point):
            if not is_nearly_feasible(stage.form, point):
                return remedies.restore(stage) or Status.STALLED
            if is_unbounded(point, self._logbook.incumbent):
                return Status.UNBOUNDED
        refused = stage.trials > (_TRIALS_IF_SMOOTH if stage.context.first.given else 1)
        relief: Relief | None = remedies.jump(stage) if refused else None
        if relief is None and idle:
            relief = remedies.within_jumps(stage)
        if relief is None and (idle >= _SUSPECT_NOISE or not stage.context.first.given):
            relief = self._watch_for_roughness()
        if relief is None and idle and not idle % _SUSPECT_ESTIMATES:
            relief = self._watch_for_a_crawl()
        return relief

    def _watch_for_roughness(self) -> Relief | None:
        """A pole, a kink, or differences that do not point down."""
        stage, remedies = self._stage, self._remedies
        first, progress = stage.context.first, stage.progress
        if progress.steep > _STEEP_STEPS and first.differences_objective:
            self._evidence = Evidence.SINGULARITY
            return Status.STALLED
        idle = progress.idle
        if idle and progress.crossed_a_kink(stage.form, stage.iterate.y):
            stage.kinks += 1
            due = stage.kinks >= _KINKED_STEPS * 3**remedies.kink_searches
            if due and (relief := remedies.kink_search(stage)) is not None:
                return relief
        if stage.fruitless < _FRUITLESS_STEPS or first.exact:
            return None
        relief = remedies.for_misleading_slopes(stage)
        size = max(abs(stage.iterate.point.f), 1.0 if stage.kinks else 0.0)  # often 0 at a kink
        stuck = idle >= _SUSPECT_ESTIMATES and progress.recent_change() < _STUCK * size
        return self._stall() if relief is None and stuck else relief

    def _watch_for_a_crawl(self) -> Relief | None:
        """After many steps without gain, doubt the derivatives, the multipliers, the method."""
        stage, remedies = self._stage, self._remedies
        point, idle = stage.iterate.point, stage.progress.idle
        self._sources.verify(point.user_x, strictly=False)
        if stage.context.first.noise_share > WORST_SHARE:  # the steps are a random walk
            return self._stall()
        relief = remedies.verified_differences(stage)
        if relief is None and stage.differences_mislead(again=True):
            relief = remedies.better_differences(stage)
        if relief is None and norm_inf(stage.iterate.y) > _DRIFTED:
            relief = remedies.least_squares_multipliers(stage)
        if relief is None and not idle % _CRAWL:
            gain, self._landmark = abs(self._landmark - point.f), point.f
            if gain <= min(_CRAWL_GAIN * max(1.0, abs(point.f)), _CRAWL_SHARE * abs(point.f)):
                return self._stall()
        return relief

    def _accept(self, verdict: Verdict) -> Stage | Status | None:
        """Keep the solution, and finish unless a lower point is known or may be near."""
        stage, logbook, point = self._stage, self._logbook, verdict.iterate.point
        # Given derivatives promise a KKT point; and without rows, a constant is no problem at all.
        if (verdict.evidence is Evidence.KINK and stage.context.first.given) or (
            verdict.evidence is Evidence.CONSTANT and not stage.form.m
        ):
            self._evidence = verdict.evidence
            return Status.STALLED
        if self._solution is not None and not self._improves_on_solution(point):
            return Status.SOLVED
        lower = logbook.incumbent.feasible_below(Snapshot(stage.form, verdict.iterate))
        if lower is not None:
            earlier = lower.iterate.point
            if not find_lag(stage.form.problem, earlier, point.user_f - earlier.user_f):
                return self._remedies.return_to(stage, lower, point)
            logbook.incumbent.begin_again(Snapshot(stage.form, verdict.iterate))
        final = verdict.iterate
        if not verdict.needs_polish:
            self._keep(verdict, final)  # in case a limit ends the solve in the next lines
        suspect = verdict.evidence not in _SETTLED and self._saddles.suspects(stage, final)
        last = polished(stage, verdict) if logbook.has_iterations_left else None
        if last is not None:
            final = last[0]
            self._keep(verdict, final)
            logbook.record(stage, *last)
        elif verdict.needs_polish:
            stage.trusts_polish = False
            return stage
        if (inside := within_inequalities(stage, final)) is not final:
            self._keep(verdict, inside)
        if suspect and self._saddles.nudge(stage, point, logbook.nit):
            return None
        return Status.SOLVED

    def _keep(self, verdict: Verdict, iterate: Iterate) -> None:
        assert verdict.evidence is not None
        final = Snapshot(self._stage.form, iterate)
        self._solution = Outcome(Status.SOLVED, final, verdict.accuracy, verdict.evidence)

    def _improves_on_solution(self, point: Point) -> bool:
        assert self._solution is not None and self._solution.final is not None
        stage, known = self._stage, self._solution.final.iterate.point.user_f
        size = 1 / stage.form.objective_scale + abs(known)
        return point.user_f < known - _CLEARLY_LOWER * stage.context.tolerance * size

    def _lowest_among_jumps(self, solution: Outcome) -> Outcome:
        """Steps may have climbed a jump on the way, and the point before it is then as good."""
        if not self._stage.context.first.jump:
            return solution
        assert solution.final is not None
        lower = self._logbook.incumbent.lowest_feasible(solution.final.iterate.point.user_f)
        return replace(solution, final=lower, evidence=Evidence.JUMPS) if lower else solution

    def _conclude(self, status: Status) -> Outcome:
        """Choose the point to report."""
        incumbent, solution = self._logbook.incumbent, self._solution
        if status is Status.SOLVED and solution is not None:
            return self._lowest_among_jumps(solution)
        final = incumbent.best()
        if solution is not None and status not in (Status.CALLBACK_STOP, Status.UNBOUNDED):
            gave_up = status in (Status.STALLED, Status.INFEASIBLE)
            looked = gave_up or self._saddles.has_looked(self._logbook.nit)
            if looked and not self._improves_on_solution(final.iterate.point):
                return solution
        if status is Status.STALLED and has_fled(incumbent):
            status = Status.UNBOUNDED
        if self._remedies.jumps.is_at_wall(final.iterate.point.user_f):
            self._evidence = Evidence.JUMPS
        search = self._remedies.feasibility
        if status is Status.UNBOUNDED:
            final = incumbent.last
        elif search and status in (Status.INFEASIBLE, Status.STALLED):
            final = final if incumbent.ever_feasible else search.least_violating or final
        return Outcome(
            status, final, kkt_errors(final.form, final.iterate, 1.0).worst, self._evidence
        )
