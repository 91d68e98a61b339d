"""The last small steps, and the verdict on the point that they end at."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np

from ..globalization.interior import broken_inequalities, moved_inside
from ..linalg.vectors import Array, norm_inf
from ..problem.model import Problem
from .judge import Verdict, judge
from .logbook import Logbook
from .run import FINISHING_GAIN, Halt, Run

_MOST_STEPS = 4  # each costs a gradient, and the first few do what can be done
_BESIDE = 1e-5  # of a variable's size: as near as a difference


def finish(run: Run, logbook: Logbook) -> Verdict:
    """Measure the differences' error, polish the iterate, move it inside the rows, and judge it."""
    error = run.slope_error(run.iterate)
    verdict = run.assess(run.iterate, error)
    if run.proposal is None and (verdict.passed or verdict.shortfall_when_closed <= FINISHING_GAIN):
        verdict = _polished(run, logbook, verdict)
    if not verdict.is_feasible and run.halt is Halt.SLOW and run.accuracy.is_exhausted:
        verdict = _on_the_rows(run, logbook, verdict)
    if not verdict.passed:
        return verdict
    if run.method.interior and broken_inequalities(run.form, verdict.iterate.point).any():
        inside = moved_inside(run.form, verdict.iterate)
        moved = None if inside is None else run.assess(inside, error)
        verdict = moved if moved is not None and moved.passed else verdict
    return _beside_the_lowest(run, logbook, verdict)


def at_the_last_call(run: Run, verdict: Verdict) -> Verdict:
    """With `jac` given, the last call of `fun` is at the answer, and no point is called twice.

    So if probes have followed the answer, it moves by one rounding.
    """
    form, old, objective = run.form, verdict.iterate.point, run.form.problem.objective
    assert objective.value is not None
    if not objective.has_given_jacobian or objective.value.last == old.user_x.tobytes():
        return verdict
    for j in np.argsort(np.maximum(form.lower - old.x, old.x - form.upper))[:_MOST_STEPS]:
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


def _polished(run: Run, logbook: Logbook, verdict: Verdict) -> Verdict:
    """Take the method's finishing steps, for as long as they are needed and help."""
    steps = run.method.finishing_steps() if logbook.has_iterations_left else ()
    for iterate, rule in islice(steps, _MOST_STEPS):
        new = run.assess(iterate, verdict.knowledge.slope_error)
        if new.shortfall > max(verdict.shortfall, 1.0) or (verdict.passed and not new.passed):
            break
        logbook.record(run.method, iterate, rule)
        verdict = new
        if verdict.shortfall <= 1 or verdict.doubt > 1 or not logbook.has_iterations_left:
            break
    return verdict


def _on_the_rows(run: Run, logbook: Logbook, verdict: Verdict) -> Verdict:
    """Steps that noise drives never get short, so each leaves the curved rows a little."""
    if "restoration" not in run.method.enabled or not logbook.has_iterations_left:
        return verdict
    on_rows = moved_inside(run.form, verdict.iterate, equalities=True)
    moved = None if on_rows is None else run.assess(on_rows, verdict.knowledge.slope_error)
    if moved is None or not moved.passed:
        return verdict
    logbook.record(run.method, moved.iterate, "restoration")
    return moved


def _beside_the_lowest(run: Run, logbook: Logbook, verdict: Verdict) -> Verdict:
    """Judge again if a feasible point was lower. Steps may have climbed a small jump from it."""
    form, point, known = run.form, verdict.iterate.point, verdict.knowledge
    lowest = logbook.incumbent.lowest_feasible(point.user_f)
    if lowest is None:
        return verdict
    if run.accuracy.jump and lowest.form is form:
        own = judge(run.context, lowest.iterate, replace(known, passed_at=point.f, pace=0.0))
        if own.passed:
            return own
    level = lowest.iterate.point.user_f * form.objective_scale
    return judge(run.context, verdict.iterate, replace(known, lowest=level))
