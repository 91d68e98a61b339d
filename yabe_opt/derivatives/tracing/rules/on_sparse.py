"""Products and solves with sparse matrices, whose entries may depend on x."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..libraries import users_line
from ..opaque import recipes
from ..shadows import Trace
from ..tape import Array, Entries, Operand, Pulled
from .common import Rule, as_array, note, operand, require


class _Sparse:
    """A matrix with a fixed pattern. `data` is where a replay finds its entries."""

    def __init__(self, trace: Trace, matrix: Any, turned: bool = False) -> None:
        require(matrix.ndim == 2 and matrix.dtype.kind in "fiub")
        listed = matrix.tocoo(copy=False)
        rows, columns = listed.row.copy(), listed.col.copy()
        self.data: Operand | Array
        if id(matrix) in trace.recipes:
            rows, columns = np.divmod(
                np.unique(rows * np.intp(matrix.shape[1]) + columns), matrix.shape[1]
            )
            recipe = trace.recipes[id(matrix)].then(lambda m: sparse.csr_array(m)[rows, columns])
            places = recipes.on_tape(trace, recipe, rows.shape, users_line())
            self.data = Operand.at(places)
        else:
            is_traced = trace.touches(matrix)
            require(not is_traced or matrix.format in ("coo", "csr", "csc"))
            self.data = operand(trace, matrix.data if is_traced else listed.data)
        self.rows, self.columns = (columns, rows) if turned else (rows, columns)
        self.shape = matrix.shape[::-1] if turned else matrix.shape
        self._of: Array | None = None
        self._made: dict[str, Any] = {}

    def form(self, name: str, data: Array) -> Any:
        """The "matrix", its "transpose" or its "factors", with these entries."""
        if self._of is None or (isinstance(self.data, Operand) and (data != self._of).any()):
            matrix = sparse.csc_array((data, (self.rows, self.columns)), self.shape)
            self._of, self._made = data.copy(), {"matrix": matrix, "transpose": matrix.T}
        if name not in self._made:
            self._made[name] = linalg.splu(self._made["matrix"])
        return self._made[name]

    def between(self, left: Array, right: Array) -> Array:
        """The entries of left right^T, on the pattern."""
        products = left[self.rows] * right[self.columns]
        return products if products.ndim == 1 else products.sum(1)


def product(trace: Trace, result: Any, a: Any, b: Any) -> Array:
    require(not (sparse.issparse(a) and sparse.issparse(b)))
    turned = sparse.issparse(b)  # a b is the transpose of b^T a^T
    own = _Sparse(trace, b if turned else a, turned)
    other = as_array(trace, a).T if turned else as_array(trace, b)
    width = np.arange(other.size // len(other))
    count, rows = width.size, own.rows[:, None] * width.size + width

    def by_data(data: Array, x: Array, y: Array) -> Entries:
        return rows, np.arange(data.size)[:, None], x[own.columns].reshape(-1, count)

    def by_other(data: Array, x: Array, y: Array) -> Entries:
        return rows, own.columns[:, None] * count + width, data[:, None]

    derivatives = (
        Pulled(lambda g, data, x, y: own.between(g, x), by_data),
        Pulled(lambda g, data, x, y: own.form("transpose", data) @ g, by_other),
    )
    places = note(
        trace, lambda data, x: own.form("matrix", data) @ x, (own.data, other), derivatives,
        (own.shape[0], *other.shape[1:]),
    )  # fmt: skip
    return places.T if turned else places


def _solution(trace: Trace, own: _Sparse, b: Any) -> Array:
    def forward(data: Array, b: Array) -> Array:
        return own.form("factors", data).solve(b)

    def back(g: Array, data: Array, b: Array, y: Array) -> Array:
        return own.form("factors", data).solve(g, "T")

    derivatives = Pulled(lambda g, *known: -own.between(back(g, *known), known[-1])), Pulled(back)
    return note(trace, forward, (own.data, b), derivatives, np.shape(b))


def _spsolve(trace: Trace, result: Any, a: Any, b: Any, *hints: Any, **more_hints: Any) -> Array:
    require(not sparse.issparse(b))
    return _solution(trace, _Sparse(trace, a), b)


def _factorise(trace: Trace, result: Any, a: Any, *hints: Any, **more_hints: Any) -> None:
    factors = getattr(result, "__self__", result)  # `factorized` returns their method
    trace.factored[id(factors)] = _Sparse(trace, a)
    trace.hold(factors)


def solve_with_factors(trace: Trace, result: Any, factors: Any, b: Any) -> Array:
    if id(factors) in trace.factored:
        return _solution(trace, trace.factored[id(factors)], b)
    derivative = Pulled(lambda g, b, y: factors.solve(g, "T"))
    return note(trace, factors.solve, (b,), (derivative,), np.shape(b))


RULES: dict[Any, Rule] = {
    linalg.spsolve: _spsolve,
    linalg.splu: _factorise,
    linalg.factorized: _factorise,
}
