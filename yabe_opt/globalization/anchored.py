"""Newton's step on the active limits, held back from directions in which nothing changes."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ..linalg.matrices import Hessian, shifted
from ..problem.slacks import short_of_bounds
from ..problem.standard_form import Iterate, StandardForm
from ..subproblems.active_set import ActiveSetSolver, sides_of
from ..subproblems.programs import Solution
from .linearisation import Linearisation

_PREDICTIONS = 12  # of the active set


def anchored_step(
    form: StandardForm, solver: ActiveSetSolver, iterate: Iterate, hessian: Hessian
) -> Iterate | None:
    """The next iterate. None if it does not lower the residual.

    Where the minimum is a curved valley, plain steps drift along it and so keep leaving its floor.
    Adding the root of the residual to the diagonal stops that, and keeps the convergence fast.
    """
    here, multipliers = Linearisation(form, iterate.point), np.concatenate((iterate.z, iterate.y))
    program = here.program(shifted(hessian, sqrt(iterate.residual) / form.sizes(here.point.x) ** 2))
    sides = sides_of(program, Solution(np.zeros(form.n), multipliers))
    solution = solver.optimise(program, sides, iterate.y, _PREDICTIONS)
    if solution is None:
        return None
    point = form.probe(short_of_bounds(form, here.point.x + solution.d))
    reached = None if point is None else Linearisation(form, point).iterate(solution.multipliers)
    return reached if reached and reached.residual < iterate.residual else None
