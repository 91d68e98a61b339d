"""An operation, bound to the arrays that hold a replay's values and adjoints.

All that can be settled once is settled here, so that a replay is a list of calls with no arguments.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..tape import Array, Entries, Operand, Operation, Pulled, Untraceable

Action = Callable[[], Any]

MOST_ENTRIES = 20_000_000
TOO_DENSE = "its Jacobian would take too much memory to trace"


class Node:
    def __init__(self, operation: Operation, values: Array, adjoint: Array) -> None:
        self.operation, self._values, self._adjoint = operation, values, adjoint
        self.loads: list[Action] = []  # they fetch the operands that are not evenly spaced
        self.operands = [
            self._bound(operand) if isinstance(operand, Operand) else operand
            for operand in operation.operands
        ]
        result = operation.result
        if result.index is None:
            self._y, self._g = result.view(values), result.view(adjoint)
        else:
            self._y, self._g = np.empty(result.shape), np.empty(result.shape)

    def forward(self) -> list[Action]:
        function, operands, y = self.operation.forward, self.operands, self._y

        def compute() -> None:
            y[...] = function(*operands)

        direct = isinstance(function, np.ufunc) and function.signature is None
        actions = [*self.loads, partial(function, *operands, out=y) if direct else compute]
        if (index := self.operation.result.index) is not None:
            actions.append(partial(self._values.put, index, y))
        return actions

    def backward(self, careful: bool) -> list[Action]:
        """With `careful`, a zero adjoint cancels an undefined weight, and the reverse."""
        actions: list[Action] = []
        if (index := self.operation.result.index) is not None:
            actions.append(partial(self._adjoint.take, index, None, self._g, "wrap"))
        for operand, derivative in self._traced():
            if operand.index is None:
                actions.append(self._adding(operand.view(self._adjoint), derivative, careful))
            else:
                share = np.empty(operand.shape)
                scatter = partial(np.add.at, self._adjoint, operand.index.ravel(), share.ravel())
                clear = partial(share.fill, 0.0)
                actions += [clear, self._adding(share, derivative, careful), scatter]
        return actions

    def entries(self) -> Iterator[Entries]:
        """Places of the result, places of an operand, and the derivatives between them."""
        own, known = self.operation.result.places(), (*self.operands, self._y)
        for operand, derivative in self._traced():
            parents = operand.places()
            if not isinstance(derivative, Pulled):
                yield own, parents, derivative(*known) if callable(derivative) else derivative
            elif derivative.entries is not None:
                rows, columns, weights = derivative.entries(*known)
                yield own.ravel()[rows], parents.ravel()[columns], weights
            elif own.size * parents.size > MOST_ENTRIES:
                raise Untraceable(TOO_DENSE)
            else:
                assert derivative.pull is not None
                units = (np.eye(1, own.size, k).reshape(own.shape) for k in range(own.size))
                table = np.array([np.ravel(derivative.pull(unit, *known)) for unit in units])
                yield own.reshape(-1, 1), parents.ravel(), table.reshape(own.size, parents.size)

    def _traced(self) -> Iterator[tuple[Operand, Any]]:
        operation = self.operation
        for operand, derivative in zip(operation.operands, operation.derivatives, strict=True):
            if isinstance(operand, Operand) and derivative is not None:
                yield operand, derivative

    def _bound(self, operand: Operand) -> Array:
        if operand.index is None:
            return operand.view(self._values)
        fetched = np.empty(operand.shape)
        self.loads.append(partial(self._values.take, operand.index, None, fetched, "wrap"))
        return fetched

    def _adding(self, target: Array, derivative: Any, careful: bool) -> Action:
        """Adds this operation's share to an operand's adjoint."""
        g, known, shape = self._g, (*self.operands, self._y), target.shape
        add: Any = target.__iadd__
        if isinstance(derivative, Pulled):
            pull = derivative.pull or partial(_through, derivative.entries, prod(shape), careful)
            return lambda: add(pull(g, *known).reshape(shape))
        padded = (1,) * (g.ndim - len(shape)) + shape
        spread = tuple(k for k in range(-g.ndim, 0) if padded[k] == 1 and g.shape[k] != 1)
        if g.ndim > len(shape):
            add = target.reshape(padded).__iadd__
        if callable(derivative):
            weigh, times = partial(derivative, *known), _times if careful else np.multiply
            if spread:
                return lambda: add(np.add.reduce(times(g, weigh()), spread, keepdims=True))
            return lambda: add(times(g, weigh()))
        if spread:
            return lambda: add(derivative * np.add.reduce(g, spread, keepdims=True))
        if abs(derivative) == 1:
            return partial(add if derivative > 0 else target.reshape(padded).__isub__, g)
        return lambda: add(derivative * g)


def _times(g: Array, weights: Any) -> Array:
    return np.where((g == 0) | (weights == 0), 0.0, g * weights)


def _through(entries: Any, size: int, careful: bool, g: Array, *known: Any) -> Array:
    rows, columns, weights = entries(*known)
    shares = (_times if careful else np.multiply)(g.ravel()[rows], weights)
    columns, shares = np.broadcast_arrays(columns, shares)
    return np.bincount(columns.ravel(), shares.ravel(), size)
