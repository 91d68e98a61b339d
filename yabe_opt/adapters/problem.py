"""Build the core's `Problem` from the arguments of `minimize`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..driver.preparation import inside_bounds
from ..linalg.vectors import Array, clip
from ..problem.calls import Meter
from ..problem.model import Problem
from ..problem.scaling import typical_sizes
from .bounds import read_bounds
from .functions import listed, read_constraint, read_objective, wants_feasibility


@dataclass
class Arguments:
    """The arguments of `minimize` that state the problem."""

    fun: Any
    args: Any = ()
    jac: Any = None
    hess: Any = None
    hessp: Any = None
    bounds: Any = None
    constraints: Any = ()


class InfeasibleStart(ValueError):
    """The start breaks a `keep_feasible` row."""


def read_problem(
    given: Arguments, x0: Array, meter: Meter, margin: float = 0.0, guard: bool = True
) -> Problem:
    """Check everything and build the problem, whose start is `margin` inside the bounds."""
    n = x0.size
    lower, upper = read_bounds(given.bounds, n)
    objective = read_objective(given.fun, given.args, given.jac, given.hess, given.hessp, n, meter)
    constraints = listed(given.constraints)
    start = x0 if given.bounds is None else clip(x0, lower, upper)
    typical = typical_sizes(start, lower, upper)
    guarded = guard and any(map(wants_feasibility, constraints))
    if margin and given.bounds is not None and not guarded:
        start = inside_bounds(start, lower, upper, typical, margin)

    functions, lowers, uppers, offset = [], [], [], 0
    for index, constraint in enumerate(constraints):
        function, low, high = read_constraint(constraint, f"constraints[{index}]", start, meter)
        function.rows = slice(offset, offset + function.size)
        offset += function.size
        functions.append(function)
        lowers.append(low)
        uppers.append(high)
    row_lower, row_upper = _joined(lowers), _joined(uppers)
    problem = Problem(
        objective, functions, start, lower, upper, row_lower, row_upper, typical, meter
    )
    if guarded:
        _guard(problem, constraints, margin)
    return problem


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])


def _guard(problem: Problem, constraints: list[Any], margin: float) -> None:
    """Mark the `keep_feasible` rows, and move off the bounds only as far as they allow."""
    guarded = np.zeros(problem.row_lower.size, dtype=bool)
    c = problem.rows_at(problem.start)
    for function, constraint in zip(problem.constraints, constraints, strict=True):
        keep, rows = np.ravel(getattr(constraint, "keep_feasible", False)), function.rows
        if keep.size not in (1, function.size):
            raise ValueError(
                f"{function.name}.keep_feasible must have 1 or {function.size} entries, "
                f"got {keep.size}"
            )
        low, high = problem.row_lower[rows], problem.row_upper[rows]
        guarded[rows] = keep.astype(bool) & (low < high)  # as in scipy, not for equalities
        broken = np.flatnonzero(guarded[rows] & ~((c[rows] >= low) & (c[rows] <= high)))
        if broken.size:
            i = broken[0]
            raise InfeasibleStart(
                f"x0 is infeasible for {function.name}, which has keep_feasible=True: row {i} "
                f"must be in [{low[i]}, {high[i]}], got {c[rows][i]}"
            )
    problem.guarded = guarded if guarded.any() else None
    while margin > 1e-12:
        inside = inside_bounds(problem.start, problem.lower, problem.upper, problem.typical, margin)
        if problem.allows(inside):
            problem.start = inside
            return
        margin *= 0.1
