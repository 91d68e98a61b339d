"""Second derivatives that come from the user: matrices, operators, products and strategies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...linalg.matrices import Matrix, SparseMatrix, entries
from ...linalg.vectors import Array, norm_1
from ...problem.model import Function, Problem
from ...problem.outputs import VectorReader
from ..first_order import FirstOrder
from .coloured import ColouredHessian, Products, TooDense, weighted_gradient

MOST_PRODUCTS = 1000  # for one Hessian
PROBE_PRODUCTS_FROM = 20  # variables; below this, probing costs more products than it saves
_ROUNDING = 1e-11  # a relative error in the gradient's change that leaves a Hessian constant
_LARGEST_STRATEGY = 1000  # variables; a strategy's matrix is dense


class GivenHessian:
    """The user's `hess`. An operator is turned into a matrix by coloured products.

    It is not called while the first derivatives show that its last answer still holds.
    """

    def __init__(self, function: Function, problem: Problem) -> None:
        assert function.hessian is not None
        self.function, self._call, self._problem = function, function.hessian, problem
        self._weighted = function is not problem.objective
        self._coloured: ColouredHessian | None = None
        self._operator: tuple[Array, Array, Any] | None = None
        # A point, the first derivative's entries there, and the Hessian, None if it was zero.
        self._last: tuple[Array, Array, Matrix | None] | None = None
        self._watching = function.jacobian is not None

    def __call__(self, x: Array, weights: Array) -> Matrix | None:
        if self._last is not None:
            if self._still_holds(x, *self._last):
                return self._last[2]
            self._last, self._watching = None, False
        hessian = self._call.fresh(x, weights.copy()) if self._weighted else self._call.at(x)
        if type(hessian) in (np.ndarray, SparseMatrix):
            if self._watching:
                self._watch(x, weights, hessian)
            return hessian
        self._operator = x, weights, hessian
        if self._coloured is None:
            self._coloured = ColouredHessian(
                self.function,
                self._problem,
                self._products,
                MOST_PRODUCTS,
                x.size > PROBE_PRODUCTS_FROM,
            )
        return self._coloured(x, weights)

    def _watch(self, x: Array, weights: Array, hessian: Matrix) -> None:
        assert self.function.jacobian is not None
        curved = np.count_nonzero(entries(hessian))
        if curved and self._weighted:
            self._watching = False
        elif np.count_nonzero(weights) == weights.size:
            self._last = x, entries(self.function.jacobian.at(x)), hessian if curved else None

    def _still_holds(self, x: Array, old_x: Array, old: Array, hessian: Matrix | None) -> bool:
        assert self.function.jacobian is not None
        new = entries(self.function.jacobian.at(x))
        if hessian is None:
            return new.shape == old.shape and not np.count_nonzero(new - old)
        change = new - old
        return norm_1(change - hessian.dot(x - old_x)) <= _ROUNDING * norm_1(change)

    def _products(self, x: Array, weights: Array, steps: Iterable[Array]) -> list[Array]:
        assert self._operator is not None
        if x is not self._operator[0] or weights is not self._operator[1]:
            more = (weights.copy(),) if self._weighted else ()
            self._operator = x, weights, self._call.fresh(x, *more)
        read, as_user = VectorReader(self._call.read.name, x.size), self._problem.meter.as_user
        return [read(as_user(self._operator[2].dot, step)) for step in steps]


def user_products(function: Function) -> Products:
    """Products from the user's `hessp`."""
    call = function.hessian_product
    assert call is not None
    return lambda x, _, steps: [call.fresh(x, step) for step in steps]


class StrategyHessian:
    """Feeds steps to the user's `HessianUpdateStrategy`."""

    def __init__(self, function: Function, first: FirstOrder) -> None:
        self.function, self._first = function, first
        self._last: tuple[Array, Any] | None = None
        self._updated = False

    def __call__(self, x: Array, weights: Array) -> Matrix:
        function, strategy = self.function, self.function.hessian_strategy
        if x.size > _LARGEST_STRATEGY:
            raise TooDense
        if function.jacobian is not None:
            jacobian = function.jacobian.at(x)
        else:
            jacobian = self._first.of(function, x)[1]
        if self._last is None:
            strategy.initialize(x.size, "hess")
        else:
            change = weighted_gradient(jacobian, weights) - weighted_gradient(
                self._last[1], weights
            )
            if change.any():
                strategy.update(x - self._last[0], change)
                self._updated = True
        self._last = x, jacobian
        # Until a gradient changes, the function may well be linear.
        unseen = not self._updated and function is not self._first.problem.objective
        return np.zeros((x.size, x.size)) if unseen else np.array(strategy.get_matrix(), float)
