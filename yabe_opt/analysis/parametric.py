"""How the solution and the optimal value move with parameters, from one KKT factorisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from ..derivatives.differences.steps import DifferenceSettings
from ..derivatives.first_order import FirstOrder
from ..driver.start import cold_start
from ..globalization.linearisation import Linearisation
from ..linalg.vectors import Array, norm_inf, scattered
from ..problem.memory import Memory
from ..problem.model import Problem
from ..problem.standard_form import StandardForm
from ..subproblems.active_set import ActiveSetSolver, sides_of
from ..subproblems.programs import Program, Solution

_ZERO = 1e-6  # a scaled distance or multiplier this small counts as none

# Given the parameters and a function from (lower, upper) to a point, builds the problem there.
Builder = Callable[[Array, Callable[[Array, Array], Array]], Problem]


@dataclass
class Sensitivity:
    """The result of `sensitivity`.

    Attributes
    ----------
    dx : ndarray
        dx*/dp, of shape ``x.shape + p.shape``. NaN where it does not exist.
    df : ndarray or float
        df*/dp, of shape ``p.shape``. NaN where it does not exist.
    ok : bool
        Whether both exist.
    message : str
        Why they do not, if so.
    """

    dx: Array
    df: Array | float
    ok: bool
    message: str


def _first_order(problem: Problem) -> FirstOrder:
    return FirstOrder(problem, DifferenceSettings("3-point"))


def solve_sensitivity(build: Builder, problem: Problem, memory: Memory, p: Array) -> Sensitivity:
    """`problem` is the one for p, with the solution as its start."""
    settings = SimpleNamespace(tol=None, hessian="differences", safeguards=frozenset())
    problem.scale = memory.scale
    context, point = cold_start(
        problem, _first_order(problem), settings, problem.start, memory.scale
    )
    form = context.form
    y, z = form.multipliers_from_user(memory.y, np.nan_to_num(memory.z))
    here = Linearisation(form, point)
    found = Solution(np.zeros(form.n), np.concatenate((z, y)))
    if here.iterate(found.multipliers).residual > 1e-3 * max(1.0, norm_inf(point.gradient)):
        raise ValueError("res must be a solution of problem(p), but it fails the KKT check there")
    program = here.program(context.curvature.at(point, y))
    system = ActiveSetSolver(form.n, form.m)
    sides = sides_of(program, found)
    exact = system.optimise(program, sides, y, 5) if form.n else None
    if exact is not None and norm_inf(exact.d) < 1e-2:  # sharpens an interior-point answer
        found, sides = exact, system.sides
    reason, value_exists = _obstacle(form, program, found, sides, system)

    dx, df = np.full((problem.start.size, p.size), np.nan), np.full(p.size, np.nan)
    for k in range(p.size if value_exists else 0):
        step = np.zeros(p.shape)
        step.flat[k] = h = 1e-5 * (abs(p.flat[k]) or 1.0)
        after, before = (_conditions(build, p + s, form, sides, found.y) for s in (step, -step))
        moved, value, dual, gap = ((a - b) / (2 * h) for a, b in zip(after, before, strict=True))
        df[k] = value
        if not reason:
            dx[:, k] = moved + (
                form.variables.extend(system.respond(-dual, gap)[0]) if form.n else 0
            )
    message = reason or "The derivatives exist."
    return Sensitivity(dx.reshape(-1, *p.shape), df.reshape(p.shape)[()], not reason, message)


def _obstacle(
    form: StandardForm, program: Program, found: Solution, sides: Array, system: ActiveSetSolver
) -> tuple[str, bool]:
    """Why dx/dp does not exist, and whether df/dp still does. Leaves the system factored."""
    n, activities = form.n, program.activities(found.d)
    if not n:
        return "", True
    met_lower, met_upper = activities - program.lower < _ZERO, program.upper - activities < _ZERO
    met = np.where(sides, sides, met_lower.astype(np.int8) - met_upper)
    # Independent constraints can be given any values; dependent ones cannot.
    trial = np.concatenate((np.zeros(n), scattered(form.m)))
    probe = Program(program.hessian, np.zeros(n), program.jacobian, trial, trial, 0)
    answer = system.solve(probe, met, np.zeros(form.m), True)
    if answer is None or norm_inf((program.activities(answer.d) - trial)[met != 0]) > 1e-3:
        return (
            "The derivatives may not exist: the active constraints and bounds are dependent.",
            False,
        )
    weak = (met != 0) & (program.lower < program.upper) & (np.abs(found.multipliers) < _ZERO)
    if weak.any():
        return (
            f"dx/dp does not exist: {_label(form, int(weak.argmax()))} is weakly active (at its "
            "bound with a zero multiplier), so x* moves differently on each side of p."
        ), True
    if system.solve(program, sides, found.y, False, -1e-9) is None:
        return "dx/dp does not exist: the objective is flat along the active constraints.", True
    system.solve(program, sides, found.y, False)
    return "", True


def _label(form: StandardForm, index: int) -> str:
    if index < form.n:
        return f"the bound on x[{form.variables.select(np.arange(form.variables.size))[index]}]"
    rows = form.constraints.select(np.arange(form.constraints.size))[[index - form.n]]
    return "constraints[{}] row {}".format(*form.problem.locate(rows)[0])


def _conditions(
    build: Builder, p: Array, form: StandardForm, sides: Array, y: Array
) -> tuple[Array, ...]:
    """With the active bounds followed: x, the Lagrangian, its gradient, the constraints' gaps."""
    base, n = form.problem, form.n
    at_bound = np.sign(form.variables.extend(sides[:n].astype(float))) + (base.lower == base.upper)

    def follow(lower: Array, upper: Array) -> Array:
        shift = np.where(at_bound > 0, lower - base.lower, upper - base.upper)
        return base.start + np.where(at_bound != 0, shift, 0.0)

    problem = build(p, follow)
    if problem.c_lower.size != base.c_lower.size:
        raise ValueError(
            "problem must return the same constraints for every p, but their number changed"
        )
    problem.scale = base.scale
    x = problem.start
    f, c = problem.values_at(x)
    gradient, jacobian = _first_order(problem).at(x, f, c)
    dual = gradient - jacobian.T.dot(form.multipliers_to_user(y, np.zeros(n))[0])
    lower, upper = (
        form.constraints.restrict(problem.c_lower - c),
        form.constraints.restrict(problem.c_upper - c),
    )
    gap = np.where(sides[n:] > 0, lower, np.where(sides[n:] < 0, upper, 0.0))
    value = f + y.dot(gap) / form.objective_scale
    return x, value, form.objective_scale * form.variables.restrict(dual), gap
