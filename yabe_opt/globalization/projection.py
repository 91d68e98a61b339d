"""Move a nearly feasible point onto the constraints, by the shortest linearised steps.

The inequalities then hold exactly, as the user's functions evaluate them. The Jacobian is the first
point's throughout (a chord method: Nocedal and Wright, section 15.6).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..linalg.matrices import DiagonalMaker
from ..linalg.vectors import Array, largest, norm_inf
from ..problem.significance import ERRORS
from ..problem.standard_form import Point, StandardForm
from ..subproblems.programs import Program
from ..subproblems.qp import QPSolver
from .linearisation import Linearisation

_TRIES = 5
_FAR = 1e6  # times the step that is needed: a bound beyond this plays no part


def tightened(program: Program, margins: Array) -> Program:
    """The program with each inequality tightened by its margin, as far as there is room."""
    lower, upper, n = program.lower.copy(), program.upper.copy(), program.gradient.size
    margins = np.minimum(margins, 0.25 * (upper[n:] - lower[n:]))
    lower[n:] += margins
    upper[n:] -= margins
    return Program(
        program.hessian, program.gradient, program.jacobian, lower, upper, program.equalities
    )


def shortest_step(form: StandardForm, program: Program) -> Array | None:
    """The shortest step within the program's bounds, however short that is."""
    size = largest(np.maximum(program.lower, -program.upper))
    if not size > 0:
        return np.zeros(form.n)
    scaled = replace(
        program,
        hessian=DiagonalMaker(form.n, form.small)(np.ones(form.n)),
        gradient=np.zeros(form.n),
        lower=np.where(program.lower > -_FAR * size, program.lower / size, -np.inf),
        upper=np.where(program.upper < _FAR * size, program.upper / size, np.inf),
    )
    solution = QPSolver(form.n, form.m, "auto", form.problem.meter).convex(scaled)
    return None if solution is None else size * solution.d


def projected(form: StandardForm, point: Point, longest: float) -> Point | None:
    """A point within `longest` that meets the inequalities, and leaves the equalities as they are.

    It shares the first point's derivatives. None if there is no such point.
    """
    first, derivatives = form.equalities, (point.user_gradient, point.user_jacobian)
    margins = 2 * ERRORS * form.value_errors(point)[1]  # for any order of summing the terms
    for _ in range(_TRIES):
        program = tightened(Linearisation(form, point).program(None), margins)
        program.lower[: form.n] *= 0.5  # no variable goes all the way to a bound
        program.upper[: form.n] *= 0.5
        program.lower[form.n :][:first] = program.upper[form.n :][:first] = 0.0
        step = shortest_step(form, program)
        if step is None or norm_inf(step) > longest:
            return None
        if (moved := form.probe(point.x + step, differentiate=False)) is None:
            return None
        form.differentiate(point := moved, derivatives)
        excess = np.abs(form.violations(point.c))
        if not np.count_nonzero(excess[first:]):
            return point
        margins = 2 * margins + excess
    return None
