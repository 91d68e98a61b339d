"""Projections on the limits that a point has met, and the multipliers that they give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..linalg.matrices import DiagonalMaker, as_dense
from ..linalg.vectors import Array, largest
from ..problem.standard_form import Iterate, Point, StandardForm
from ..subproblems.programs import Program, Solution
from ..subproblems.qp import QPSolver
from .linearisation import Linearisation

_ACTIVE = 1e-7  # a scaled distance
_DENSE = 500_000  # entries of the limits' normals, up to which they are factored as an array
_SIGN_ROUNDS = 5
_RANK, _RANK_IF_DIFFERENCED = 1e-12, 1e-6  # a smaller singular value shows dependent limits
_FAR = 1e6  # times the step that is needed: a limit beyond this plays no part


def projection(form: StandardForm, program: Program) -> Solution | None:
    """The step within the program's limits that is nearest to minus its gradient."""
    identity = DiagonalMaker(form.n, form.small)(np.ones(form.n))
    solver = QPSolver(form.n, form.m, "auto", form.problem.meter)
    return solver.convex(replace(program, hessian=identity))


def steepest_descent(
    here: Linearisation, gradient: Array, reach: float = _ACTIVE, held: Array | None = None
) -> Solution | None:
    """Project -gradient on the cone of the limits within `reach`, and along those `held`."""
    form, (lower, upper) = here.form, here.limits
    equal = lower == upper if held is None else held | (lower == upper)
    at_lower, at_upper = equal | (lower > -reach), equal | (upper < reach)
    if not np.count_nonzero(at_lower | at_upper):
        return Solution(-gradient, np.zeros(lower.size))
    limits = np.where(at_lower, 0.0, -np.inf), np.where(at_upper, 0.0, np.inf)
    return projection(form, Program(None, gradient, here.point.jacobian, *limits, form.equalities))


def least_squares_iterates(form: StandardForm, point: Point) -> Iterator[Iterate]:
    """Multipliers of the right signs, on the limits met, that leave the least gradient."""
    here = Linearisation(form, point)
    if form.n * (form.n + form.m) <= _DENSE:
        yield here.iterate(_by_orthogonal_factors(here))
    solution = steepest_descent(here, point.gradient)
    if solution is not None:
        yield here.iterate(solution.multipliers)


def _by_orthogonal_factors(here: Linearisation) -> Array:
    """A QP squares the condition number, and so takes nearly dependent limits for dependent."""
    (lower, upper), point = here.limits, here.point
    at_lower, at_upper = lower > -_ACTIVE, upper < _ACTIVE
    normals = np.vstack((np.eye(point.x.size), as_dense(point.jacobian)))
    lengths = np.linalg.norm(normals, axis=1)
    used, multipliers = (at_lower | at_upper) & (lengths > 0), np.zeros(lower.size)
    rank = _RANK if here.form.derivatives.exact else _RANK_IF_DIFFERENCED
    for _ in range(_SIGN_ROUNDS):
        columns, multipliers[:] = normals[used].T / lengths[used], 0.0
        multipliers[used] = np.linalg.lstsq(columns, point.gradient, rank)[0] / lengths[used]
        wrong = np.where(multipliers > 0, ~at_lower, ~at_upper) & used
        if not wrong.any():
            break
        used &= ~wrong
    return multipliers * ~wrong


def shortest_step(form: StandardForm, program: Program) -> Array | None:
    """The shortest step within the program's limits, however short that is."""
    size = largest(np.maximum(program.lower, -program.upper))
    if not size > 0:
        return np.zeros(form.n)
    lower = np.where(program.lower > -_FAR * size, program.lower / size, -np.inf)
    upper = np.where(program.upper < _FAR * size, program.upper / size, np.inf)
    solution = projection(
        form, replace(program, gradient=np.zeros(form.n), lower=lower, upper=upper)
    )
    return None if solution is None else size * solution.d
