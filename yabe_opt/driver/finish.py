"""The last small steps, and the verdict on the point that they end at."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..globalization.interior import broken_inequalities, moved_inside
from ..linalg.vectors import Array, norm_inf
from ..problem.model import Problem
from ..problem.optimality import violation_error
from .judge import Evidence, Verdict, judge
from .logbook import Logbook
from .run import Halt, Run

_MOST_TRIES = 4  # variables to move by one rounding
_BESIDE = 1e-5  # of a variable's size: as near as a difference


def finish(run: Run, logbook: Logbook) -> Verdict:
    """Measure the differences' error, move the iterate inside the rows, and judge it."""
    verdict = run.assess(run.iterate, run.slope_error(run.iterate))
    # Steps that noise drives never get short, so each leaves the curved rows a little.
    wanders = run.halt is Halt.SLOW and run.accuracy.is_exhausted
    if wanders and not verdict.is_feasible and "restoration" in run.method.enabled:
        verdict = _moved(run, logbook, verdict, "restoration")
    if not verdict.passed:
        return verdict
    point = verdict.iterate.point
    if "move_inside" in run.method.enabled and broken_inequalities(run.form, point).any():
        verdict = _moved(run, logbook, verdict, "move_inside")
    known, point = verdict.knowledge, verdict.iterate.point
    if known.widening and violation_error(run.form, point) > run.context.acceptable:
        # It could not be moved inside, and in the user's units the widening is not slight.
        verdict = judge(run.context, verdict.iterate, replace(known, widening=0.0))
        if not verdict.passed:
            return verdict
    return _beside_the_lowest(run, logbook, verdict)


def at_the_last_call(run: Run, verdict: Verdict) -> Verdict:
    """With `jac` given, the last call of `fun` is at the answer, and no point is called twice.

    So if probes have followed the answer, it moves by one rounding.
    """
    form, old, objective = run.form, verdict.iterate.point, run.form.problem.objective
    assert objective.value is not None
    if not objective.has_given_jacobian or objective.value.last == old.user_x.tobytes():
        return verdict
    if verdict.evidence is Evidence.FLAT:  # the rows are all that there is to get exactly right
        return verdict
    for j in np.argsort(np.maximum(form.lower - old.x, old.x - form.upper))[:_MOST_TRIES]:
        x = old.x.copy()
        x[j] = np.nextafter(x[j], form.upper[j])
        point = form.probe(x)
        if point is None or (run.method.interior and broken_inequalities(form, point).any()):
            continue
        moved = judge(run.context, replace(verdict.iterate, point=point), verdict.knowledge)
        if moved.evidence is verdict.evidence:
            return moved
    return verdict


def leave_beside(problem: Problem, x: Array) -> None:
    """Stateful models are read after the solve, so a far probe may not be the last call."""
    fun, sizes = problem.objective.value, problem.sizes(x)
    assert fun is not None
    if fun.last_x is None or norm_inf((fun.last_x.real - x) / sizes) <= _BESIDE:
        return
    beside = problem.moved(x, _BESIDE**2 * sizes * problem.free)  # x itself has been called
    if problem.allows(beside):
        problem.probe(beside)
    else:
        fun.catch_up(x)


def _moved(run: Run, logbook: Logbook, verdict: Verdict, rule: str) -> Verdict:
    """The verdict just inside the rows, if that is a pass."""
    inside = moved_inside(run.form, verdict.iterate, equalities=rule == "restoration")
    moved = None if inside is None else run.assess(inside, verdict.knowledge.slope_error)
    if moved is None or not moved.passed:
        return verdict
    if logbook.has_iterations_left:
        logbook.record(run.method, moved.iterate, rule)
    return moved


def _beside_the_lowest(run: Run, logbook: Logbook, verdict: Verdict) -> Verdict:
    """Judge again if a feasible point was lower. Steps may have climbed a small jump from it."""
    form, point, known = run.form, verdict.iterate.point, verdict.knowledge
    lowest = logbook.incumbent.lowest_feasible(point.user_f)
    if lowest is None:
        return verdict
    if run.accuracy.jump(point.user_f) and lowest.form is form:
        own = judge(run.context, lowest.iterate, replace(known, passed_at=point.f, pace=0.0))
        if own.passed:
            return own
    # It was feasible by the scaling of its time. What its violation bought is no gain.
    bought = np.abs(verdict.iterate.y).dot(np.abs(lowest.excess(form)))
    level = lowest.iterate.point.user_f * form.objective_scale + bought
    return judge(run.context, verdict.iterate, replace(known, lowest=level))
