"""Read the constraints as scipy users write them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ..linalg.matrices import is_finite
from ..linalg.vectors import Array, all_finite
from ..problem.calls import Meter, UserCall
from ..problem.model import Function, Guard
from ..problem.outputs import MatrixReader, VectorReader
from .bounds import read_limits
from .functions import read_hessian, require_callable, require_scheme
from .notices import nearest, warn

_KINDS = (dict, NonlinearConstraint, LinearConstraint, Mapping)
_KEYS = frozenset(("type", "fun", "jac", "args"))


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


class Constraint:
    """One of the user's constraints. Only a call can tell how many constraints it has."""

    def __init__(
        self, given: Any, name: str, n: int, meter: Meter, objective: Function, guard: bool
    ) -> None:
        self._given, self._n, self._meter, self._objective = given, n, meter, objective
        keep = getattr(given, "keep_feasible", False)
        self.keeps_feasible = guard and keep is not False and bool(np.count_nonzero(keep))
        self._function = Function(name)
        self._limits: tuple[Array, Array] | None = None
        self._label, self._jac = name + ".{}", None
        if isinstance(given, LinearConstraint):
            self._read_matrix(given.A)
        elif isinstance(given, NonlinearConstraint):
            self._read_callables(given.fun, given.jac, ())
            read_hessian(self._function, given.hess, (), f"{name}.hess", n, meter)
        else:
            self._label = name + '["{}"]'
            _check_dict(given, name)
            args = given.get("args", ())
            is_sequence = isinstance(args, tuple | list | np.ndarray) and np.iterable(args)
            args = tuple(args) if is_sequence else (args,)
            self._read_callables(given["fun"], given.get("jac"), args)
        self.has_jacobian = self._jac is not None or self._function.matrix is not None

    def is_defined(self, x: Array) -> bool:
        return all_finite(self._function(x))

    def guard(self, x: Array) -> Guard:
        """The `keep_feasible` constraints. As in scipy, equalities are not among them."""
        function, lower, upper = self.completed(x)
        keep = np.ravel(self._given.keep_feasible)
        if keep.size not in (1, function.size):
            raise ValueError(
                f"{function.name}.keep_feasible must have 1 or {function.size} entries, "
                f"got {keep.size}"
            )
        return Guard(function, lower, upper, keep.astype(bool) & (lower < upper))

    def completed(self, x: Array) -> tuple[Function, Array, Array]:
        """The function with its constraints' bounds. It is evaluated at x the first time."""
        function, given = self._function, self._given
        if self._limits is None:
            if function.value is not None:
                self._complete_callables(function.value, x)
            if isinstance(given, NonlinearConstraint):
                _read_difference_hints(function, given, self._n)
            if isinstance(given, LinearConstraint | NonlinearConstraint):
                self._limits = read_limits(given.lb, given.ub, function.size, function.name)
            else:
                lower = np.zeros(function.size)
                self._limits = lower, lower + (0.0 if given["type"].lower() == "eq" else np.inf)
        return function, self._limits[0], self._limits[1]

    def _read_matrix(self, given: Any) -> None:
        function, n, shape = self._function, self._n, given.shape
        name = function.name
        if shape[-1] != n:
            raise ValueError(f"{name}.A must have {n} columns, one per variable, got shape {shape}")
        function.size = shape[0] if len(shape) == 2 else 1
        function.matrix = matrix = MatrixReader(f"{name}.A", (function.size, n))(given)
        if not is_finite(matrix):
            raise ValueError(f"{name}.A must be finite, got NaN or inf")

    def _read_callables(self, fun: Any, jac: Any, args: tuple[Any, ...]) -> None:
        function, name = self._function, self._label.format("fun")
        require_callable(fun, name)
        function.value = UserCall(fun, args, VectorReader(name), self._meter)
        if not self.keeps_feasible:
            function.value.follows = _given(self._objective.value)
        if callable(jac):
            self._jac = jac
        elif jac is not None:
            require_scheme(jac, self._label.format("jac"), "callable")
            function.scheme = None if jac == "2-point" else jac  # the default is no one's choice

    def _complete_callables(self, value: UserCall, x: Array) -> None:
        function, objective = self._function, self._objective
        function.size = value.at(x).size
        if not function.size:  # there is nothing to differentiate
            function.matrix, function.hessian, self._jac = np.empty((0, self._n)), None, None
        if value.read.gave_truth_values:
            warn(
                f"{value.read.name} returns True or False, which count as 1 and 0 and give no "
                "direction. Return a number, such as bound - value for value <= bound."
            )
        follows = _given(objective.value, value, objective.jacobian)
        if self._jac is not None:
            read = MatrixReader(self._label.format("jac"), (function.size, self._n))
            function.jacobian = UserCall(self._jac, value.args, read, self._meter)
            function.jacobian.follows = follows
        if function.hessian is not None:
            function.hessian.follows = follows + _given(function.jacobian, objective.hessian)


def _given(*calls: UserCall | None) -> tuple[UserCall, ...]:
    return tuple(call for call in calls if call is not None)


def _check_dict(constraint: Mapping[str, Any], name: str) -> None:
    for key in ("type", "fun"):
        if key not in constraint:
            raise ValueError(f'{name} must have the key "{key}", got {list(constraint)}')
    kind = constraint["type"]
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        error = ValueError if isinstance(kind, str) else TypeError
        raise error(f'{name}["type"] must be "eq" or "ineq", got {kind!r:.80}')
    for key in constraint.keys() - _KEYS:
        meant = nearest(str(key).lower()[: len("args")], sorted(_KEYS))
        if meant or callable(constraint[key]):  # anything else is the user's own label
            hint = f'; the nearest is "{meant}"' if meant else ""
            warn(f'{name} has the unknown key "{key}", which is ignored{hint}.')


def _read_difference_hints(function: Function, constraint: NonlinearConstraint, n: int) -> None:
    name, shape = function.name, (function.size, n)
    if constraint.finite_diff_rel_step is not None:
        step = np.abs(np.asarray(constraint.finite_diff_rel_step, dtype=float)).ravel()
        if step.size not in (1, n) or not (step > 0).all():
            raise ValueError(
                f"{name}.finite_diff_rel_step must be 1 or {n} nonzero numbers, got {step!r:.80}"
            )
        function.relative_step = step
    if (given := constraint.finite_diff_jac_sparsity) is not None:
        function.sparsity = read_sparsity(given, shape, f"{name}.finite_diff_jac_sparsity")


def read_sparsity(given: Any, shape: tuple[int, int], name: str) -> Array:
    """The sorted values of row * columns + column, for a pattern's nonzero entries."""
    pattern = sparse.coo_array(given if sparse.issparse(given) else np.atleast_2d(given))
    if pattern.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {pattern.shape}")
    rows, columns = pattern.nonzero()
    return np.unique(rows.astype(np.int64) * shape[1] + columns)
