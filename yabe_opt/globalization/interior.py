"""End where the inequalities hold exactly, as the user's functions evaluate them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..linalg.matrices import magnitudes
from ..linalg.vectors import EPS, Array, norm_inf
from ..problem.standard_form import Iterate, Point, StandardForm
from ..subproblems.programs import Program
from .linearisation import Linearisation
from .multipliers import shortest_step

_ROUNDINGS = 8  # of a row's terms: a margin that any order of summing them leaves
_TRIES = 5
_LONGEST = 1e-5  # step, relative to x; a longer one means that the rows leave no interior here


def _margins(form: StandardForm, point: Point) -> Array:
    terms = magnitudes(point.jacobian).dot(np.abs(point.x) + _LONGEST) + np.abs(point.c)
    return _ROUNDINGS * EPS * terms


def inside_rows(program: Program, here: Linearisation, more: Array | float = 0.0) -> Program:
    """The program with its inequalities tightened by their rounding, and by `more`."""
    form = here.form
    if form.m == form.equalities:
        return program
    lower, upper, n = program.lower.copy(), program.upper.copy(), form.n
    margins = np.minimum(_margins(form, here.point) + more, 0.25 * (upper[n:] - lower[n:]))
    lower[n:] += margins
    upper[n:] -= margins
    return Program(
        program.hessian, program.gradient, program.jacobian, lower, upper, program.equalities
    )


def broken_inequalities(form: StandardForm, point: Point) -> Array:
    """By how much each row is outside its limits; zero for the equalities."""
    excess = np.abs(form.violations(point.c))
    excess[: form.equalities] = 0.0
    return excess


def moved_inside(form: StandardForm, iterate: Iterate, equalities: bool = False) -> Iterate | None:
    """A point very near, that meets the inequalities, and the `equalities` too if asked."""
    here = Linearisation(form, iterate.point)
    more = np.zeros(form.m)
    for _ in range(_TRIES):
        program = inside_rows(here.program(None), here, more)
        program.lower[: form.n] *= 0.5  # no variable goes all the way to a bound
        program.upper[: form.n] *= 0.5
        if not equalities:
            rows = slice(form.n, form.n + form.equalities)
            program.lower[rows] = program.upper[rows] = 0
        step = shortest_step(form, program)
        if step is None or norm_inf(step / form.sizes(here.point.x)) > _LONGEST:
            return None
        point = form.glance(here.point.x + step)
        if not point.evaluable:
            return None
        left = broken_inequalities(form, point)
        if not np.count_nonzero(left):
            if not form.differentiate_beside(point, here.point):
                return None
            return replace(iterate, point=point, violation=norm_inf(form.violations(point.c)))
        more = 2 * (more + left)
    return None
