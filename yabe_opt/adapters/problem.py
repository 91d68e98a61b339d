"""Build the core's `Problem` from the arguments of `minimize`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from ..derivatives.differences.pattern import PROBE_FROM
from ..linalg.vectors import Array, all_finite, clip
from ..problem.calls import Meter, UserCall
from ..problem.model import Function, Guard, Problem, allowed_by, magnitudes_of
from ..problem.outputs import VectorReader
from ..problem.slacks import pushed_inside
from ..problem.tasks import Stack
from .bounds import read_bounds
from .constraints import Constraint, listed
from .functions import read_objective

# How far inside the bounds an interior method starts, relatively: with a Hessian, and without.
_WELL_INSIDE, _BARELY_INSIDE = 0.1, 1e-10
_RETREAT, _LEAST_MARGIN = 0.03, 1e-12  # from a start that is undefined, back towards x0
_LARGEST_SCALE = 64.0  # of that move; a variable that is larger may have an offset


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
    budget: int | None = None  # a limit on the result's `nfev`, where that is not the option maxfev

    def objective(self, n: int, meter: Meter) -> Function:
        return read_objective(self.fun, self.args, self.jac, self.hess, self.hessp, n, meter)

    def complete(self, objective: Function, x: Array) -> None:
        """Make the objective's first call, and read whatever depends on its output."""
        objective(x)


class Statement:
    """The arguments, checked as far as they can be without calling a function."""

    def __init__(self, given: Arguments, n: int, meter: Meter, guard: bool = True) -> None:
        self._given, self._meter = given, meter
        self.lower, self.upper = read_bounds(given.bounds, n)
        self._bounded = given.bounds is not None
        self._objective = objective = given.objective(n, meter)
        self._constraints = [
            Constraint(item, f"constraints[{index}]", n, meter, objective, guard)
            for index, item in enumerate(listed(given.constraints))
        ]
        # Otherwise IPTR first looks whether x0 is near a solution.
        self._has_hessian = objective.hessian is not None and all(
            constraint.has_jacobian for constraint in self._constraints
        )

    def within_bounds(self, x: Array) -> Array:
        return clip(x, self.lower, self.upper) if self._bounded else x

    def is_usable(self, x: Array) -> bool:
        """Whether x meets the `keep_feasible` constraints, and every function is defined there."""
        guards = [constraint for constraint in self._constraints if constraint.keeps_feasible]
        with self._meter.probing():
            return (
                all(guard.is_defined(x) and not guard.guard(x).broken(x).any() for guard in guards)
                and all_finite(np.array([self._objective(x)]))
                and all(constraint.is_defined(x) for constraint in self._constraints)
            )

    def problem(self, x0: Array, interior: bool = False) -> Problem:
        """The problem from x0, which an `interior` method needs moved off the bounds."""
        x0 = self.within_bounds(x0)
        guards = [item.guard(x0) for item in self._constraints if item.keeps_feasible]
        for guard in guards:
            _require_feasible(guard, x0)
        objective = self._objective
        for call in (objective.value, objective.jacobian, objective.hessian):
            if call is not None and guards:
                call.permits = partial(allowed_by, guards)
        scale, start = magnitudes_of(x0, self.lower, self.upper), self.start(x0, interior)
        self._given.complete(objective, start)
        parts = [constraint.completed(start) for constraint in self._constraints]
        functions = _numbered(_merged([part[0] for part in parts], start, self._meter))
        return Problem(
            objective, functions, start, self.lower, self.upper,
            _joined([part[1] for part in parts]), _joined([part[2] for part in parts]),
            scale, self._meter, [guard for guard in guards if guard.kept.any()],
        )  # fmt: skip

    @property
    def evaluations(self) -> int:
        assert self._objective.value is not None
        return self._objective.value.count

    def start(self, x0: Array, interior: bool) -> Array:
        """Within the bounds, and for an `interior` method off them."""
        x0 = self.within_bounds(x0)
        if not (interior and self._bounded):
            return x0
        scale = magnitudes_of(x0, self.lower, self.upper)
        margin = _WELL_INSIDE if self._has_hessian else _BARELY_INSIDE
        scale = np.minimum(scale, _LARGEST_SCALE) if self._has_hessian else scale
        while margin > _LEAST_MARGIN:
            inside = pushed_inside(x0, self.lower, self.upper, margin * scale, margin)
            if not np.count_nonzero(inside - x0) or self.is_usable(inside):
                return inside
            margin *= _RETREAT
        return x0


def read_problem(given: Arguments, x0: Array, meter: Meter, guard: bool = True) -> Problem:
    """Check everything and build the problem."""
    return Statement(given, x0.size, meter, guard).problem(x0)


def _require_feasible(guard: Guard, x0: Array) -> None:
    broken = guard.broken(x0)
    if broken.any():
        i = broken.argmax()
        raise ValueError(
            f"x0 is infeasible for {guard.function.name}, which has keep_feasible=True: row {i} "
            f"must be in [{guard.lower[i]}, {guard.upper[i]}], got {guard.function(x0)[i]}"
        )


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])


def _numbered(functions: list[Function]) -> list[Function]:
    offset = 0
    for function in functions:
        function.span = slice(offset, offset + function.size)
        offset += function.size
    return functions


def _is_one_plain_row(function: Function) -> bool:
    """Whether it has one constraint, follows the objective, and has nothing but its values."""
    extras = (
        function.jacobian, function.hessian, function.hessian_scheme, function.hessian_strategy,
        function.scheme, function.relative_step, function.sparsity,
    )  # fmt: skip
    follows = function.value is not None and bool(function.value.follows)
    return function.size == 1 and follows and all(extra is None for extra in extras)


def _merged(functions: list[Function], x: Array, meter: Meter) -> list[Function]:
    """Make each run of plain scalar constraints one function, which can then have one pattern."""
    if len(functions) < 2 or x.size < PROBE_FROM or meter.journal is not None:
        return functions
    merged = []
    for plain, group in groupby(functions, _is_one_plain_row):
        run = list(group)
        merged += [_as_one(run, x, meter)] if plain and len(run) > 1 else run
    return merged


def _as_one(run: Iterable[Function], x: Array, meter: Meter) -> Function:
    names, calls = tuple(f.name for f in run), [f.value for f in run if f.value is not None]
    name = f"{names[0]} to {names[-1]}"
    read = VectorReader(f"one of {name}", len(names))
    read.precision = max(call.read.precision for call in calls)
    value = UserCall(Stack([(call.call, call.args, call.read) for call in calls]), (), read, meter)
    value.follows = calls[0].follows
    value.adopt(x, np.concatenate([call.at(x) for call in calls]))
    return Function(name, len(names), value, merged=names)
