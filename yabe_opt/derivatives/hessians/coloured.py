"""The Hessian of weights . function from products with a few coloured directions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...linalg.matrices import Matrix, Pattern, SparseMatrix, entries
from ...linalg.memory import HESSIAN_COPIES, require_dense
from ...linalg.vectors import EPS, TINY, Array, largest, norm_inf, scattered, sorted_union
from ...problem.model import Function, Problem
from ...problem.significance import ERRORS
from ..differences.colouring import Layout, colour_columns
from ..differences.sparsity import SPARE_TESTS, find_diagonal, find_pattern, probe_site

# Given x, the weights and some steps, returns the Hessian times each step.
Products = Callable[[Array, Array, Iterable[Array]], list[Array]]

_CHECK_EVERY = 3  # Hessians, starting with the second
_ALLOWED_ERROR = 1e-3  # in that check; more suggests an entry that the pattern lacks
_STILL_HOLDS, _UNNOTICED = 1e-3, 1e-7  # errors in a predicted change: of each entry, and of all
_COMPLEX_STEP = 1e-12
_MOST_TESTS = 1000  # in a search for the pattern


class TooDense(Exception):
    """This function's Hessian costs too much to compute, and should be learnt from steps."""


def weighted_gradient(jacobian: Any, weights: Array) -> Array:
    """weights . Jacobian, for a gradient as well."""
    return jacobian * weights[0] if len(jacobian.shape) == 1 else jacobian.T.dot(weights)


def gradient_differences(function: Function) -> Products:
    """Products by differences of the user's first derivatives, in the function's scheme."""
    call: Any = function.jacobian
    if call.is_traced:
        return call.products

    def changes(x: Array, weights: Array, steps: Iterable[Array]) -> list[Array]:
        base = weighted_gradient(call.at(x), weights)
        points = (x + step for step in steps)
        return call.many(points, x.size, lambda value: weighted_gradient(value, weights) - base)

    def second_order(x: Array, weights: Array, steps: Iterable[Array]) -> list[Array]:
        both = changes(x, weights, (part * step for step in steps for part in (0.5, 1.0)))
        return [4 * half - whole for half, whole in zip(both[::2], both[1::2], strict=True)]

    def complex_step(x: Array, weights: Array, steps: Iterable[Array]) -> list[Array]:
        table = call.imaginary_parts(
            [x + 1j * _COMPLEX_STEP * step for step in steps], weights.size * x.size
        )
        return [weights.dot(row.reshape(-1, x.size)) / _COMPLEX_STEP for row in table]

    return {"3-point": second_order, "cs": complex_step}.get(function.hessian_scheme or "", changes)


class _Folding:
    """Averages a matrix's entries with their mirror images."""

    def __init__(self, keys: Array, n: int) -> None:
        rows, columns = np.divmod(keys, n)
        folded = np.maximum(rows, columns) * n + np.minimum(rows, columns)
        lower = sorted_union([folded])
        self._lower, self._slots = Pattern.from_keys((n, n), lower), np.searchsorted(lower, folded)
        self._shares = 1 / np.bincount(self._slots)

    def lower_triangle(self, values: Array) -> SparseMatrix:
        return SparseMatrix(self._lower, np.bincount(self._slots, values) * self._shares)


class ColouredHessian:
    """Finds the pattern by probing, and checks it along one more direction as the solve goes."""

    def __init__(
        self, function: Function, problem: Problem, products: Products, most: int, probe: bool
    ) -> None:
        """`most` is the number of products that one Hessian may cost."""
        self.function, self.problem, self._products, self._most = function, problem, products, most
        self._free = problem.free
        self._probe = probe
        self._layout: Layout | None = None
        self.keys: Array | None = None  # of the pattern found
        self._dense_rows = np.empty(0, dtype=np.intp)
        self._probes = self._calls = 0
        self._is_traced = function.jacobian is not None and function.jacobian.is_traced
        self._kept: tuple[Array, Any, Array, Any] | None = None  # x, Jacobian, weights, Hessian
        self._allowance = _ALLOWED_ERROR
        self._folding: _Folding | None = None

    def adopt(self, keys: Array, dense_rows: Array) -> None:
        """Use this pattern, which leaves out the dense rows: symmetry supplies them."""
        n = self._free.size
        self._dense_rows = dense = np.union1d(self._dense_rows, dense_rows)
        rows, columns = np.divmod(keys if self.keys is None else np.append(self.keys, keys), n)
        rows, columns = np.append(rows, columns), np.append(columns, rows)
        keep = ~np.isin(rows, dense) & self._free[rows] & self._free[columns]
        self.keys = keys = sorted_union([rows[keep] * n + columns[keep]])
        rows, columns = np.divmod(keys, n)
        shared = ~np.isin(columns, dense)
        colours = colour_columns(rows[shared], columns[shared], (n, n))
        dense = dense[self._free[dense]]
        colours[dense] = colours.max() + 1 + np.arange(dense.size)
        keys = sorted_union([keys, (dense[:, None] * n + dense).ravel()])
        self._layout = Layout(colours, Pattern.from_keys((n, n), keys))
        self._folding = _Folding(keys, n)

    def remembered(self) -> tuple[Array, Array] | None:
        """The arguments of `adopt` for a later solve."""
        return None if self.keys is None else (self.keys, self._dense_rows)

    def __call__(self, x: Array, weights: Array) -> Matrix | None:
        """The Hessian; only its lower triangle if it is sparse. None if it is known to be zero."""
        if getattr(self.function.jacobian, "is_linear", False):
            return None
        if self._layout is None:
            self._extend_pattern(x, local=False)
        if self._is_traced:
            return self._kept_or_new(x, weights)
        return self._checked(x, weights)

    def _kept_or_new(self, x: Array, weights: Array) -> Matrix:
        """A Hessian from a trace serves for as long as it predicts the gradient's change."""
        assert self.function.jacobian is not None
        jacobian = self.function.jacobian.at(x)
        if self._kept is not None:
            old_x, old_jacobian, old_weights, hessian = self._kept
            change = weighted_gradient(jacobian, weights) - weighted_gradient(old_jacobian, weights)
            model = getattr(hessian, "symmetric_dot", hessian.dot)(x - old_x)
            same_weights = norm_inf(weights - old_weights) <= _STILL_HOLDS * norm_inf(weights)
            error = np.abs(change - model) - _STILL_HOLDS * np.abs(change)
            if same_weights and largest(error) <= _UNNOTICED * norm_inf(change):
                return hessian
        hessian = self._checked(x, weights)
        self._kept = x, jacobian, weights, hessian
        return hessian

    def _checked(self, x: Array, weights: Array) -> Matrix:
        self._calls += 1
        hessian = self._compute(x, weights)
        if self.keys is not None and self._calls % _CHECK_EVERY == 2:
            error = self._error(x, weights, hessian)
            if error > self._allowance:
                known = self.keys.size
                self._extend_pattern(x, local=True)
                if self.keys is not None and self.keys.size == known:
                    self._allowance = ERRORS * error
                else:
                    hessian = self._compute(x, weights)
        return hessian

    def _steps(self, x: Array, spread: Array | float) -> Array:
        call = self.function.jacobian
        power = 1 / 3 if self.function.hessian_scheme == "3-point" else 1 / 2
        relative = (EPS if call is None else call.read.precision) ** power
        return self.problem.moved(x, relative * spread * self.problem.scale_at(x)) - x

    def _compute(self, x: Array, weights: Array) -> Matrix:
        layout = self._layout
        assert layout is not None
        if layout.count > self._most:
            raise TooDense
        step = self._steps(x, 1.0)
        steps = layout.points(np.zeros(x.size), step, range(layout.count))
        table = np.array(self._products(x, weights, steps)).reshape(layout.count, x.size)
        values = entries(layout.unpack(table, np.where(step != 0, 1 / step, 0.0)))
        if layout.pattern is None:
            return 0.5 * (values + values.T)
        assert self._folding is not None
        return self._folding.lower_triangle(values)

    def _error(self, x: Array, weights: Array, lower: Matrix) -> float:
        """The relative error of the Hessian along a direction that moves every variable."""
        step = self._steps(x, scattered(x.size, 1))
        true = self._products(x, weights, [step])[0] * self._free
        assert isinstance(lower, SparseMatrix)
        model = lower.symmetric_dot(step)
        return norm_inf(true - model) / max(norm_inf(true), norm_inf(model), TINY)

    def _extend_pattern(self, x: Array, local: bool) -> None:
        self._probes += 1
        base, moved = probe_site(self.problem, x, local, self._probes)
        weights = scattered(self.function.size)

        def changed(masks: Iterable[Array]) -> list[Array]:
            steps = (np.where(mask, moved - base, 0.0) for mask in masks)
            return [product != 0 for product in self._products(base, weights, steps)]

        budget = min(2 * x.size, _MOST_TESTS) + SPARE_TESTS
        with self.problem.meter.probing():
            found, diagonal = None, find_diagonal(changed, self._free) if self._probe else None
            if diagonal is not None:
                found = diagonal, diagonal[:0]
            elif self._probe and self._most > 1:
                found = find_pattern(changed, x.size, self._free, budget)
        if found is not None:
            self.adopt(*found)
            return
        self._layout, self.keys = Layout.dense(self._free), None
        if self._layout.count <= self._most:
            advice = 'Set options={"hessian": "lbfgs"}.'
            require_dense(
                x.size, x.size, f"The Hessian of {self.function.name}", advice, HESSIAN_COPIES
            )
