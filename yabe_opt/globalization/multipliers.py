"""Estimate multipliers from a point alone."""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import DiagonalMaker
from ..problem.standard_form import Iterate, Point, StandardForm
from ..subproblems.qp import QPSolver
from .linearisation import Linearisation

_ACTIVE = 1e-7  # a scaled distance


def least_squares_iterate(form: StandardForm, point: Point) -> Iterate | None:
    """The multipliers of the right signs, on the limits met, that leave the least gradient.

    They are those of projecting the steepest-descent direction on the cone of these limits.
    """
    here = Linearisation(form, point)
    program = here.program(DiagonalMaker(form.n, form.small)(np.ones(form.n)))
    lower, upper = here.limits
    equal = lower == upper
    program.lower = np.where(equal | (lower > -_ACTIVE), 0.0, -np.inf)
    program.upper = np.where(equal | (upper < _ACTIVE), 0.0, np.inf)
    solution = QPSolver(form.n, form.m, "auto", form.problem.meter).convex(program)
    return None if solution is None else here.iterate(solution.multipliers)
