"""The safeguard `saddle_escape`: look for a lower point where no local model can see one.

That is along a direction in which the Hessian is not clearly positive, and further along the way
that led to a kink or far from x0 (a pattern move: Hooke and Jeeves, 1961).
"""

from __future__ import annotations

from itertools import product

from ..derivatives.errors import lagrangian_change
from ..linalg.vectors import Array, norm_inf
from ..problem.status import Status
from .optimality import FAR, Optimality, has_diverged
from .state import Evidence, Obstacle, Outcome, State

KINK_TOLERANCE = 1e-5  # of f: a decrease that is negligible at a kink
_LENGTHS = (0.1, 1.0, 0.01, 10.0)  # of a reference move, or of the way here


def escape(
    state: State, solution: Outcome, test: Optimality, least_curved: Array | None
) -> Outcome | None:
    """None if the steps go on from a lower point. The solution is kept, in case they fail."""
    form, iterate = state.form, solution.iterate
    assert iterate is not None
    point, is_far, ways = iterate.point, has_diverged(state, FAR), []
    if state.solution is not None and point.user_f >= state.solution[1]:
        return solution
    if least_curved is not None:
        ways = [sign * least_curved / norm_inf(least_curved / test.moves) for sign in (1, -1)]
    if is_far or solution.evidence is Evidence.KINK:
        ways += [form.from_user(point.user_x - x) for x in (state.came_from, state.path.origin)]
    negligible, changes = test.strictly_negligible if is_far else test.negligible, []
    if solution.evidence is Evidence.KINK:
        negligible = max(negligible, KINK_TOLERANCE * min(abs(point.f), test.variation))
    for length, way in product(_LENGTHS, ways):
        changes.append(lagrangian_change(form, point, iterate.y, length * way))
        if changes[-1] < -negligible and (lower := form.probe(point.x + length * way)):
            state.solution = solution, point.user_f - negligible / form.objective_scale
            state.move_to(lower, None, "saddle_escape")
            return None
    # An overflow can silence a variable, and so make a plateau.
    is_level = is_far and not point.gradient.all()
    if least_curved is not None:
        is_level |= min(map(abs, changes[:: len(ways)])) <= negligible
    if is_level and form.problem.raises_at(point.user_x, "over"):
        return Outcome(Status.STALLED, obstacle=Obstacle.FLAT)
    return solution
