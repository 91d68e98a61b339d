"""Second derivatives that come from the user: matrices, operators, products and strategies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.matrices import Matrix
from ..linalg.vectors import Array
from ..problem.model import Function, Problem
from ..problem.outputs import VectorReader
from .coloured_hessian import ColouredHessian, Products, TooDense, weighted_gradient
from .first_order import FirstOrder

MOST_PRODUCTS = 1000  # for one Hessian
_LARGEST_STRATEGY = 1000  # variables; a strategy's matrix is dense


class GivenHessian:
    """The user's `hess`. An operator is turned into a matrix by coloured products."""

    def __init__(self, function: Function, problem: Problem) -> None:
        assert function.hessian is not None
        self.function, self._call, self._problem = function, function.hessian, problem
        self._weighted = function is not problem.objective
        self._coloured: ColouredHessian | None = None
        self._operator: tuple[Array, Array, Any] | None = None

    def __call__(self, x: Array, weights: Array) -> Matrix:
        hessian = self._call.fresh(x.copy(), weights.copy()) if self._weighted else self._call(x)
        if not isinstance(hessian, LinearOperator):
            return hessian
        self._operator = x, weights, hessian
        if self._coloured is None:
            self._coloured = ColouredHessian(
                self.function, self._problem, self._products, MOST_PRODUCTS, x.size > 20
            )
        return self._coloured(x, weights)

    def _products(self, x: Array, weights: Array, steps: Iterable[Array]) -> list[Array]:
        assert self._operator is not None
        if x is not self._operator[0] or weights is not self._operator[1]:
            more = (weights.copy(),) if self._weighted else ()
            self._operator = x, weights, self._call.fresh(x.copy(), *more)
        read, as_user = VectorReader(self._call.read.name, x.size), self._problem.meter.as_user
        return [read(as_user(self._operator[2].dot, step)) for step in steps]


def user_products(function: Function) -> Products:
    """Products from the user's `hessp`."""
    call = function.hessian_product
    assert call is not None
    return lambda x, _, steps: [call.fresh(x.copy(), step) for step in steps]


class StrategyHessian:
    """Feeds steps to the user's `HessianUpdateStrategy`."""

    def __init__(self, function: Function, first: FirstOrder) -> None:
        self.function, self._first = function, first
        self._last: tuple[Array, Any] | None = None

    def __call__(self, x: Array, weights: Array) -> Matrix:
        function, strategy = self.function, self.function.hessian_strategy
        if x.size > _LARGEST_STRATEGY:
            raise TooDense
        if function.jacobian is not None:
            jacobian = function.jacobian(x)
        else:
            jacobian = self._first.differenced[function.name].at(x, np.atleast_1d(function(x)))
        if self._last is None:
            strategy.initialize(x.size, "hess")
            self._updated = False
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
