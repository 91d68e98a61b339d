"""The termination test of a fit: no feasible move changes the residuals along themselves.

The Jacobian shows that with no evaluation, and where residuals are small it shows it far better
than a measured Hessian would. It is Bates and Watts's relative offset (Technometrics 23, 1981).
"""

from __future__ import annotations

from ..derivatives.errors import lagrangian_change
from ..derivatives.hessians.curvature import DENSE_UP_TO
from ..derivatives.hessians.face import Face
from ..derivatives.hessians.gauss_newton import GaussNewton
from ..globalization.newton_step import newton_step
from ..globalization.orthogonal_step import orthogonal_step
from ..methods.method import Start
from ..problem.significance import CLEARLY
from .noise import is_too_noisy
from .optimality import Optimality
from .state import State
from .verification import model_step


def has_orthogonal_residuals(state: State, test: Optimality) -> bool:
    """Whether the undamped step promises nothing. It is taken if the method's promises far less."""
    form, point, curvature = state.form, test.iterate.point, state.context.curvature
    first = state.context.first
    assert isinstance(curvature, GaussNewton)
    if form.n > DENSE_UP_TO:
        if state.has_progressed and state.method.decrease > CLEARLY * test.negligible:
            return False  # which spares a factorisation
        found = newton_step(form, test.iterate, curvature.undamped(point, test.iterate.y))
        return found is not None and found.decrease <= test.negligible
    if (found := model_step(state, test)) is None:
        return False
    if (exact := orthogonal_step(first, Face(form, found.iterate, test.moves))) is None:
        return False
    least = max(test.negligible, found.decrease)
    if exact.decrease > CLEARLY * least:
        fall = -lagrangian_change(form, point, found.iterate.y, exact.step)
        if fall > least and (lower := form.probe(point.x + exact.step)):
            state.move_to(Start(lower, (found.iterate.y, found.iterate.z)), "gauss_newton")
            return False
    if exact.sure_decrease > test.negligible:
        return False
    if not exact.has_full_rank and first.turn_central():
        state.refresh(differentiate=True)
        return False
    return found.decrease <= test.negligible and not is_too_noisy(state, test)
