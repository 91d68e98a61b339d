"""Read the objective and the constraints as scipy users write them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import BFGS, HessianUpdateStrategy, LinearConstraint, NonlinearConstraint

from ..linalg.matrices import is_finite
from ..linalg.vectors import Array
from ..problem.calls import Meter, UserCall
from ..problem.model import Function
from ..problem.outputs import MatrixReader, ScalarReader, VectorReader
from .bounds import read_limits

_SCHEMES = ("2-point", "3-point", "cs")
_KINDS = (dict, NonlinearConstraint, LinearConstraint, Mapping)


def _require_callable(value: Any, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {value!r:.80}")


def _require_scheme(value: Any, name: str, others: str) -> None:
    if not isinstance(value, str) or value not in _SCHEMES:
        kind = ValueError if isinstance(value, str) else TypeError
        raise kind(f'{name} must be {others}, "2-point", "3-point" or "cs", got {value!r:.80}')


class _ValueAndGradient:
    """Splits a function that returns both, for callers that do not come through `minimize`."""

    def __init__(self, fun: Any) -> None:
        self._fun, self._key = fun, b""
        self._value = self._gradient = None

    def __call__(self, x: Array, *args: Any) -> Any:
        key = x.tobytes()
        if key != self._key:
            self._value, self._gradient = self._fun(x, *args)
            self._key = key
        return self._value

    def gradient(self, x: Array, *args: Any) -> Any:
        self(x, *args)
        return self._gradient


def read_objective(
    fun: Any, args: Any, jac: Any, hess: Any, hessp: Any, n: int, meter: Meter
) -> Function:
    """The objective with its derivatives."""
    _require_callable(fun, "fun")
    args = args if isinstance(args, tuple) else (args,)
    if jac is True:
        fun = _ValueAndGradient(fun)
        jac = fun.gradient
    function = Function("fun", value=UserCall(fun, args, ScalarReader("fun"), meter))
    if callable(jac):
        function.jacobian = UserCall(jac, args, VectorReader("jac", n), meter)
        function.paired = function.jacobian.stateful = getattr(jac, "__self__", None) is fun
    elif jac is not None and jac is not False:
        _require_scheme(jac, "jac", "callable, True")
        function.scheme = jac
    if hessp is not None and not callable(hess):
        _require_callable(hessp, "hessp")
        function.hessian_product = UserCall(hessp, args, VectorReader("hessp", n), meter)
    _read_hessian(function, hess, args, "hess", n, meter)
    return function


def _read_hessian(
    function: Function, hess: Any, args: tuple[Any, ...], name: str, n: int, meter: Meter
) -> None:
    if isinstance(hess, HessianUpdateStrategy):
        # A plain BFGS() is scipy's way to say "no Hessian", and every constraint's default.
        function.hessian_strategy = None if type(hess) is BFGS else hess
    elif callable(hess):
        function.hessian = UserCall(hess, args, MatrixReader(name, (n, n), operators=True), meter)
    elif hess is not None:
        _require_scheme(hess, name, "callable, a HessianUpdateStrategy")
        function.hessian_scheme = hess


def listed(constraints: Any) -> list[Any]:
    """The constraints as a list, whatever container they came in."""
    if constraints is None:
        return []
    if type(constraints) is not list and isinstance(constraints, _KINDS):
        return [constraints] if constraints else []
    try:
        items = list(constraints)
    except TypeError:
        items = [constraints]
    for index, item in enumerate(items):
        if not isinstance(item, _KINDS):
            raise TypeError(
                f"constraints[{index}] must be a dict, a LinearConstraint or a "
                f"NonlinearConstraint, got {item!r:.80}"
            )
    return items


def wants_feasibility(constraint: Any) -> bool:
    """Whether any of the constraint's rows is marked `keep_feasible`."""
    keep = getattr(constraint, "keep_feasible", False)
    return keep is not False and bool(np.count_nonzero(keep))


def read_constraint(
    constraint: Any, name: str, x: Array, meter: Meter
) -> tuple[Function, Array, Array]:
    """The function with its rows' limits. It is evaluated at x, to learn how many rows it has."""
    n = x.size
    if isinstance(constraint, LinearConstraint):
        shape = constraint.A.shape
        if shape[-1] != n:
            raise ValueError(f"{name}.A must have {n} columns, one per variable, got shape {shape}")
        size = shape[0] if len(shape) == 2 else 1
        matrix = MatrixReader(f"{name}.A", (size, n))(constraint.A)
        if not is_finite(matrix):
            raise ValueError(f"{name}.A must be finite, got NaN or inf")
        function = Function(name, size, matrix=matrix)
        return function, *read_limits(constraint.lb, constraint.ub, size, name)
    if isinstance(constraint, NonlinearConstraint):
        function = _read_callables(name, name + ".{}", constraint.fun, constraint.jac, (), x, meter)
        _read_hessian(function, constraint.hess, (), f"{name}.hess", n, meter)
        _read_difference_hints(function, constraint, n)
        return function, *read_limits(constraint.lb, constraint.ub, function.size, name)
    for key in ("type", "fun"):
        if key not in constraint:
            raise ValueError(f'{name} must have the key "{key}", got {list(constraint)}')
    kind = constraint["type"]
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        error = ValueError if isinstance(kind, str) else TypeError
        raise error(f'{name}["type"] must be "eq" or "ineq", got {kind!r:.80}')
    args = constraint.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list | np.ndarray) else (args,)
    function = _read_callables(
        name, name + '["{}"]', constraint["fun"], constraint.get("jac"), args, x, meter
    )
    upper = 0.0 if kind.lower() == "eq" else np.inf
    return function, np.zeros(function.size), np.full(function.size, upper)


def _read_callables(
    name: str, label: str, fun: Any, jac: Any, args: tuple[Any, ...], x: Array, meter: Meter
) -> Function:
    _require_callable(fun, label.format("fun"))
    if not (jac is None or callable(jac)):
        _require_scheme(jac, label.format("jac"), "callable")
    value = UserCall(fun, args, VectorReader(label.format("fun")), meter)
    function = Function(name, value.at(x).size, value=value)
    if callable(jac):
        read = MatrixReader(label.format("jac"), (function.size, x.size))
        function.jacobian = UserCall(jac, args, read, meter)
    elif jac != "2-point":  # which is the default, and so no choice of the user's
        function.scheme = jac
    return function


def _read_difference_hints(function: Function, constraint: NonlinearConstraint, n: int) -> None:
    name, shape = function.name, (function.size, n)
    if constraint.finite_diff_rel_step is not None:
        step = np.abs(np.asarray(constraint.finite_diff_rel_step, dtype=float)).ravel()
        if step.size not in (1, n) or not (step > 0).all():
            raise ValueError(
                f"{name}.finite_diff_rel_step must be 1 or {n} nonzero numbers, got {step!r:.80}"
            )
        function.relative_step = step
    given = constraint.finite_diff_jac_sparsity
    if given is not None:
        pattern = sparse.coo_array(given if sparse.issparse(given) else np.atleast_2d(given))
        if pattern.shape != shape:
            raise ValueError(
                f"{name}.finite_diff_jac_sparsity must have shape {shape}, got {pattern.shape}"
            )
        rows, columns = pattern.nonzero()
        function.sparsity = np.unique(rows.astype(np.int64) * n + columns)
