"""The problem as the user states it: min f(x) with bounds on x and on the constraints c(x)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import isfinite
from typing import Any, Protocol

import numpy as np

from ..linalg.matrices import Matrix
from ..linalg.vectors import Array, clip, largest, smallest
from .calls import Meter, UserCall

_NO_CONSTRAINTS = np.empty(0)
OFFSET = 1e3  # scale factors; beyond this, the magnitude of a variable is only an offset


class Loss(Protocol):
    """How a fit's cost depends on its residuals r: it is the sum of rho(r^2) / 2."""

    def cost(self, residuals: Array) -> float: ...

    def weights(self, residuals: Array) -> Array | None:
        """The first derivative of rho. None stands for ones."""


@dataclass(eq=False)
class Function:
    """The objective or one constraint, with whatever derivatives came with it."""

    name: str
    size: int = 1
    value: UserCall | None = None
    matrix: Matrix | None = None  # of a linear constraint, which has no callables
    jacobian: UserCall | None = None
    hessian: UserCall | None = None  # takes x, and for a constraint also the weights
    hessian_product: UserCall | None = None
    hessian_scheme: str | None = None
    hessian_strategy: Any = None  # has scipy's initialize, update and get_matrix
    scheme: str | None = None
    relative_step: Array | None = None
    sparsity: Any = None
    paired: bool = False  # the value and the gradient come from one call, kept for one point
    span: slice = field(default_factory=lambda: slice(0, 1))  # of its values, in c
    merged: tuple[str, ...] = ()  # the names of the scalar constraints that this stands for
    loss: Loss | None = None  # of a fit, whose `value` and `jacobian` are those of its residuals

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
        if self.loss is not None:
            return partial(_cost, self.loss, self.value)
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
    """The values of one constraint function that must hold wherever the objective is called."""

    function: Function
    lower: Array
    upper: Array
    kept: Array

    def broken(self, x: Array) -> Array:
        c = self.function(x)
        return self.kept & ~((c >= self.lower) & (c <= self.upper))


def allowed_by(guards: list[Guard], x: Array) -> bool:
    return not any(guard.broken(x).any() for guard in guards)


def _cost(loss: Loss, residuals: UserCall, x: Array) -> float:
    return loss.cost(residuals.at(x))


def _stacked(parts: list[Callable[[Array], Array]], x: Array) -> Array:
    return np.concatenate([at(x) for at in parts]) if parts else _NO_CONSTRAINTS


def magnitudes_of(x: Array, lower: Array, upper: Array) -> Array:
    """A first guess at the scale factors: |x|, or 1 where x is 0, within the bounds' width."""
    return np.minimum(np.where(x, np.abs(x), 1.0), np.where(lower < upper, upper - lower, 1.0))


@dataclass
class Problem:
    """Functions, bounds and start, in the user's units and order."""

    objective: Function
    constraints: list[Function]
    start: Array  # within the bounds
    lower: Array
    upper: Array
    c_lower: Array
    c_upper: Array
    scale: Array  # of each variable; a guess, until the problem is scaled
    meter: Meter
    guards: list[Guard]

    def __post_init__(self) -> None:
        self.stated_bounds = self.c_lower, self.c_upper  # before any is moved within the tolerance
        self.free = self.lower < self.upper
        self.is_bounded = largest(self.lower) > -np.inf or smallest(self.upper) < np.inf
        self.functions = [self.objective, *self.constraints]
        self._objective_at = self.objective.evaluator()
        parts = [function.evaluator() for function in self.constraints]
        self.constraints_at = parts[0] if len(parts) == 1 else partial(_stacked, parts)
        self.guarded = np.zeros(self.c_lower.size, dtype=bool) if self.guards else None
        for guard in self.guards:
            assert self.guarded is not None
            self.guarded[guard.function.span] = guard.kept
        calls = (function.value for function in self.functions)
        self.precision = max(call.read.precision for call in calls if call is not None)

    @property
    def evaluations(self) -> int:
        """Of the objective, so far."""
        assert self.objective.value is not None
        return self.objective.value.count

    def listed(self) -> list[tuple[slice, Function]]:
        """For each of the user's constraints, its span in c and the function that computes it."""
        listed: list[tuple[slice, Function]] = []
        for function in self.constraints:
            span = function.span
            if function.merged:
                listed += [(slice(i, i + 1), function) for i in range(span.start, span.stop)]
            else:
                listed.append((span, function))
        return listed

    def locate(self, entries: Array) -> list[tuple[int, int]]:
        """For each of these entries of c, the user's constraint and the index within it."""
        starts = np.array([span.start for span, _ in self.listed()], dtype=int)
        indices = starts.searchsorted(entries, side="right") - 1
        return list(zip(indices.tolist(), (entries - starts[indices]).tolist(), strict=True))

    def outputs_of(self, function: Function) -> slice:
        """Which entries of (f, c) the function gives."""
        if function is self.objective:
            return function.span
        return slice(function.span.start + 1, function.span.stop + 1)

    def violations(self, c: Array) -> Array:
        """How far each of these constraint values is outside its bounds."""
        return np.abs(c - clip(c, self.c_lower, self.c_upper))

    def allows(self, x: Array) -> bool:
        """Whether the objective may be called at x."""
        return allowed_by(self.guards, x)

    def values_at(self, x: Array) -> tuple[float, Array]:
        """The objective, NaN where it may not be called, and the constraints."""
        f = self._objective_at(x) if not self.guards or self.allows(x) else np.nan
        return f, self.constraints_at(x)

    def probe(self, x: Array) -> tuple[float, Array]:
        """`values_at` a point that no step asked for."""
        with self.meter.probing():
            return self.values_at(x)

    def raises_at(self, x: Array, *kinds: str) -> bool:
        """Whether numpy meets one of these floating-point errors, such as "over", in f at x."""
        assert self.objective.value is not None
        with self.meter.noting(*kinds) as seen:
            self.objective.value.fresh(x)
        return bool(seen)

    def settle_each_value(self) -> None:
        """The objective lags, so call it until it settles, even at points where it has been."""
        assert self.objective.value is not None
        self.objective.value.lags = True
        for function in self.functions:
            for call in (function.value, function.jacobian, function.hessian):
                if call is not None:
                    call.forget()

    def scale_at(self, x: Array) -> Array:
        """What a probe's step from x is relative to."""
        return clip(np.abs(x), self.scale, OFFSET * self.scale)

    def moved(self, x: Array, step: Array) -> Array:
        """x + step, with each component turned round, or else shortened, to fit in the bounds."""
        if not self.is_bounded:
            return x + step
        above, below = self.upper - x, x - self.lower
        if smallest(np.minimum(above, below) - 2 * np.abs(step)) >= 0:
            return x + step
        ahead, behind = np.where(step > 0, above, below), np.where(step > 0, below, above)
        step = np.where((ahead < 2 * np.abs(step)) & (behind > ahead), -step, step)
        return x + np.minimum(np.maximum(step, -0.5 * below), 0.5 * above)
