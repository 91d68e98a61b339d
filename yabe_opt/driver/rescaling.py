"""The safeguard `rescaling`: measure the problem again at the iterate, as if that were x0.

Scale factors that suit a distant start may be wrong by many decades at the solution, and the
methods' constants assume gradients and curvatures of about 1.
"""

from __future__ import annotations

from ..derivatives.first_model import NotEvaluable
from ..linalg.vectors import Array
from ..methods.method import Start
from ..problem.scaling import Model, balanced_scales, moves_so_far, scaling_for
from .optimality import Optimality
from .progress import Pause
from .start import cold_start
from .state import State

STALE = 100.0  # a factor between the scaling in use and the one that the model calls for


def looks_well_scaled(state: State, pause: Pause, test: Optimality) -> bool:
    """If not, f's variation and every tolerance may be inflated, or the residual may mislead."""
    point, most = test.iterate.point, STALE**2
    is_inflated = test.variation > most**2 * abs(point.f) and STALE * abs(point.user_f) > 1
    misleads = pause is Pause.CONVERGING and test.kkt_error > most * state.iterate.residual
    return _is_usual(test.variation) and not (is_inflated or misleads)


def has_stale_scaling(state: State, test: Optimality) -> bool:
    """Whether the model calls for a scaling far from the one in use."""
    problem, in_use, point = state.job.problem, state.form.scaling, state.iterate.point
    model = Model(
        point.user_x, point.user_f, point.user_c, point.user_gradient, point.user_jacobian,
        state.context.curvature.user_diagonal, has_travelled=True, may_shrink=True,
    )  # fmt: skip
    scales, _ = balanced_scales(problem, model, _moves(state), problem.scale)
    scaling = scaling_for(problem, model, scales, state.method.enabled)
    if _is_usual(test.variation):  # a quasi-Newton matrix may show the curvature of a kink
        scaling.objective = in_use.objective
    return scaling.distance(in_use) >= STALE


def start_afresh(state: State, keeps_multipliers: bool = False) -> bool:
    """False if the functions are not evaluable around the iterate."""
    job, old, x, moves = state.job, state.iterate, state.iterate.point.user_x, _moves(state)
    try:
        context, point = cold_start(job.problem, job.first, job.settings, x, moves)
    except NotEvaluable:
        return False
    context.may_relax, start = False, Start(point)
    if keeps_multipliers and point.user_x is x:
        kept = context.form.rescaled_iterate(old, state.form)
        start = Start(point, (kept.y, kept.z), state.method.memory())
    state.restart(context, start)
    state.path.forget_extent(x, moves)
    return True


def _is_usual(variation: float) -> bool:
    return STALE**-2 < variation < STALE**2


def _moves(state: State) -> Array:
    return moves_so_far(state.iterate.point.user_x, state.path.extent, state.job.problem.scale)
