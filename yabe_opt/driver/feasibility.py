"""The safeguard `restoration`: regain feasibility, from several starts if need be, or give up."""

from __future__ import annotations

from dataclasses import replace

from ..derivatives.step_control import check_gradient
from ..globalization.restoration import Restoration
from ..linalg.vectors import norm_inf, scattered
from ..methods.method import Start
from ..problem.scaling import ordinary_constraints
from ..problem.standard_form import Point, StandardForm
from ..problem.status import Status
from .optimality import assess
from .state import Outcome, State

_MOST_RESTORATIONS = 30
# After a local minimum of the violation: start beside x0, and then from these distances beside it.
_RESTARTS = (0.01, 0.05, 0.5, 1.5)
_GOAL, _LARGEST_ENTRY = 0.03, 10.0  # a share of the violation on entry, which counts up to this
_GOAL_AFTER_A_RESTART = 1e-4
_LEAST_GOAL, _NEARLY_FEASIBLE = 0.1, 100  # in tolerances; the second, the method can finish
_SAME = 1.01  # the ratio of two local minima of |g|^2 that count as one


def restore(state: State) -> bool | Outcome:
    """Start the method again from a much less violating point, or say why there is none."""
    context, form, point = state.context, state.form, state.iterate.point
    state.restorations += 1
    if state.restorations > _MOST_RESTORATIONS:
        return Outcome(Status.STALLED)
    # A method that keeps coming back here is given a better point each time.
    goal = _GOAL**state.restorations * min(norm_inf(form.violations(point.c)), _LARGEST_ENTRY)
    goal = max(goal * bool(norm_inf(point.gradient)), _LEAST_GOAL * context.tolerance)
    minima: list[Restoration] = []
    while True:
        phase = Restoration(form, context.curvature.of_constraints, point)
        _descend(state, phase, goal)
        if phase.iterate.violation <= max(goal, _NEARLY_FEASIBLE * context.tolerance):
            state.restart(context, Start(phase.point))
            return True
        point = phase.point
        if check_gradient(form, context.first, point, form.violations(point.c)) is False:
            form.differentiate_again(point)
            continue
        minima.append(phase)
        is_convex = all(function.matrix is not None for function in form.problem.constraints)
        if (is_convex and phase.is_stationary()) or not (elsewhere := _elsewhere(state, point)):
            return _infeasible(state, minima)
        point, goal = elsewhere, min(goal, _GOAL_AFTER_A_RESTART)


def _descend(state: State, phase: Restoration, goal: float) -> None:
    for iterate in phase.iterates(goal, state.check_limits):
        is_own = phase.form is state.form
        shown = iterate if is_own else state.form.rescaled_iterate(iterate, phase.form)
        state.record(shown, "restoration")


def _elsewhere(state: State, point: Point) -> Point | None:
    """The safeguard `restoration_restarts`: the next start after a local minimum at this point."""
    form, problem = state.form, state.job.problem
    while "restoration_restarts" in state.method.enabled and state.restarts < len(_RESTARTS):
        centre = point.user_x if state.restarts else state.path.xs[0]
        step = _RESTARTS[state.restarts] * problem.scale_at(centre)
        state.restarts += 1
        for share in (1.0, -_GOAL):
            x = problem.moved(centre, share * step * scattered(centre.size, state.restarts))
            if (found := form.probe(form.from_user(x))) is not None:
                return found
    return None


def _infeasible(state: State, minima: list[Restoration]) -> bool | Outcome:
    """At the least violation, which depends on the constraints' factors: so with the user's."""
    form, least = state.form, min(minima, key=lambda phase: phase.square)
    if assess(state, least.iterate).is_feasible or not any(
        phase.is_stationary() and phase.square < _SAME * least.square for phase in minima
    ):
        state.has_met_kink = True  # which is the usual reason
        return False
    factors = ordinary_constraints(form.scaling.constraints)
    form = StandardForm(form.problem, replace(form.scaling, constraints=factors), form.derivatives)
    phase = Restoration(form, None, form.rescaled(least.point))
    _descend(state, phase, 0.0)
    return Outcome(Status.INFEASIBLE, form, phase.iterate)
