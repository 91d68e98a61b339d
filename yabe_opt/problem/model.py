"""The problem as the user states it: min f(x) with bounds on x and on rows c(x)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import isfinite
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix
from ..linalg.vectors import EPS, Array, largest, smallest
from .calls import Meter, UserCall

_NO_ROWS = np.empty(0)


@dataclass(eq=False)
class Function:
    """The objective or one constraint, with whatever derivatives came with it."""

    name: str
    size: int = 1
    value: UserCall | None = None
    matrix: Matrix | None = None  # of a linear constraint, which has no callables
    jacobian: UserCall | None = None
    hessian: UserCall | None = None  # takes x, and for a constraint also the row weights
    hessian_product: UserCall | None = None
    hessian_scheme: str | None = None
    hessian_strategy: Any = None  # has scipy's initialize, update and get_matrix
    scheme: str | None = None
    relative_step: Array | None = None
    sparsity: Any = None
    paired: bool = False  # the value and the gradient come from one call, kept for one point
    rows: slice = field(default_factory=lambda: slice(0, 1))  # among all the constraint rows
    merged: tuple[str, ...] = ()  # the names of the one-row constraints that this stands for

    @property
    def names(self) -> tuple[str, ...]:
        return self.merged or (self.name,)

    @property
    def has_given_jacobian(self) -> bool:
        return self.jacobian is not None and not self.jacobian.is_traced

    def evaluator(self) -> Callable[[Array], Any]:
        """What to call for the function's value."""
        if self.value is None:
            assert self.matrix is not None
            return self.matrix.dot
        return self._paired_value if self.paired else self.value.at

    def _paired_value(self, x: Array) -> float:
        assert self.value is not None and self.jacobian is not None
        value = self.value.at(x)
        if isfinite(value):
            self.jacobian.at(x)  # free now, and a second call of the user's function later
        return value

    def __call__(self, x: Array) -> Any:
        return self.evaluator()(x)


class TraceLost(Exception):
    """A function that was traced no longer can be. The solve must go on with differences."""

    def __init__(self, function: Function, reason: str) -> None:
        super().__init__(reason)
        self.function = function


@dataclass
class Guard:
    """The rows of one constraint that must hold wherever the objective is called."""

    function: Function
    lower: Array
    upper: Array
    kept: Array

    def broken(self, x: Array) -> Array:
        c = self.function(x)
        return self.kept & ~((c >= self.lower) & (c <= self.upper))


def allowed_by(guards: list[Guard], x: Array) -> bool:
    return not any(guard.broken(x).any() for guard in guards)


def _stacked(parts: list[Callable[[Array], Array]], x: Array) -> Array:
    return np.concatenate([at(x) for at in parts]) if parts else _NO_ROWS


@dataclass
class Problem:
    """Functions, bounds and start, in the user's units and order."""

    objective: Function
    constraints: list[Function]
    start: Array  # within the bounds
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    typical: Array  # the unit of each variable; scaling revises it in place
    meter: Meter
    guards: list[Guard]
    origin: Array | None = None  # that sizes are measured from, if some variables have an offset
    is_placed: bool = True  # False if an interior method may want a start further from the bounds
    first_row_sizes: Array | None = None  # of each row's terms, at the start

    def __post_init__(self) -> None:
        self.free = self.lower < self.upper
        self._is_bounded = largest(self.lower) > -np.inf or smallest(self.upper) < np.inf
        self.functions = [self.objective, *self.constraints]
        self._objective_at = self.objective.evaluator()
        parts = [function.evaluator() for function in self.constraints]
        # The values of all the constraint rows.
        self.rows_at = parts[0] if len(parts) == 1 else partial(_stacked, parts)
        self.guarded = np.zeros(self.row_lower.size, dtype=bool) if self.guards else None
        for guard in self.guards:
            assert self.guarded is not None
            self.guarded[guard.function.rows] = guard.kept

    @cached_property
    def precision(self) -> float:
        """The relative precision of the coarsest row."""
        calls = (function.value for function in self.constraints)
        return max((call.read.precision for call in calls if call is not None), default=EPS)

    def listed(self) -> list[tuple[slice, Function]]:
        """For each of the user's constraints, its rows and the function that has them."""
        listed: list[tuple[slice, Function]] = []
        for function in self.constraints:
            rows = function.rows
            if function.merged:
                listed += [(slice(i, i + 1), function) for i in range(rows.start, rows.stop)]
            else:
                listed.append((rows, function))
        return listed

    def locate(self, rows: Array) -> list[tuple[int, int]]:
        """For each of these rows, the index of the user's constraint and the row within it."""
        starts = np.array([own.start for own, _ in self.listed()], dtype=int)
        indices = starts.searchsorted(rows, side="right") - 1
        return list(zip(indices.tolist(), (rows - starts[indices]).tolist(), strict=True))

    def allows(self, x: Array) -> bool:
        """Whether the objective may be called at x."""
        return allowed_by(self.guards, x)

    def values_at(self, x: Array) -> tuple[float, Array]:
        """The objective, NaN where it may not be called, and the rows."""
        f = self._objective_at(x) if not self.guards or self.allows(x) else np.nan
        return f, self.rows_at(x)

    def probe(self, x: Array) -> tuple[float, Array]:
        """`values_at` a point that no step asked for."""
        with self.meter.probing():
            return self.values_at(x)

    def forget_outputs(self) -> None:
        """Have the functions called again, even at points where they have been."""
        for function in self.functions:
            for call in (function.value, function.jacobian, function.hessian):
                if call is not None:
                    call.forget()

    def sizes(self, x: Array) -> Array:
        """What a step from x is relative to: each variable's magnitude, or its unit if larger."""
        return np.maximum(np.abs(x if self.origin is None else x - self.origin), self.typical)

    def measure_from(self, j: int, value: float, unit: float) -> None:
        """Give a variable this unit, and this value as its origin if it is further from 0."""
        self.typical[j] = unit
        if self.origin is None and abs(value) > unit:
            self.origin = np.zeros(self.typical.size)
        if self.origin is not None:
            self.origin[j] = value if abs(value) > unit else 0.0

    def moved(self, x: Array, step: Array) -> Array:
        """x + step, with each component turned round, or else shortened, to fit in the bounds."""
        if not self._is_bounded:
            return x + step
        above, below = self.upper - x, x - self.lower
        if smallest(np.minimum(above, below) - 2 * np.abs(step)) >= 0:
            return x + step
        ahead, behind = np.where(step > 0, above, below), np.where(step > 0, below, above)
        step = np.where((ahead < 2 * np.abs(step)) & (behind > ahead), -step, step)
        return x + np.minimum(np.maximum(step, -0.5 * below), 0.5 * above)
