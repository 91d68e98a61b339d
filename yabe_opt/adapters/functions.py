"""Read the objective as scipy users write it, and the derivatives of any function."""

from __future__ import annotations

from typing import Any

from scipy.optimize import BFGS, HessianUpdateStrategy

from ..linalg.vectors import Array
from ..problem.calls import Meter, UserCall
from ..problem.model import Function
from ..problem.outputs import MatrixReader, ScalarReader, VectorReader

_SCHEMES = ("2-point", "3-point", "cs")


def require_callable(value: Any, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {value!r:.80}")


def require_scheme(value: Any, name: str, others: str) -> None:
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
    require_callable(fun, "fun")
    args = args if isinstance(args, tuple) else (args,)
    if jac is True:
        fun = _ValueAndGradient(fun)
        jac = fun.gradient
    function = Function("fun", value=UserCall(fun, args, ScalarReader("fun"), meter))
    if callable(jac):
        function.jacobian = UserCall(jac, args, VectorReader("jac", n), meter)
        function.paired = function.jacobian.stateful = getattr(jac, "__self__", None) is fun
    elif jac is not None and jac is not False:
        require_scheme(jac, "jac", "callable, True")
        function.scheme = jac
    if hessp is not None and not callable(hess):
        require_callable(hessp, "hessp")
        function.hessian_product = UserCall(hessp, args, VectorReader("hessp", n), meter)
    read_hessian(function, hess, args, "hess", n, meter)
    earlier: tuple[UserCall, ...] = ()
    for call in (function.value, function.jacobian, function.hessian or function.hessian_product):
        if call is not None:
            call.follows, earlier = earlier, (*earlier, call)
    return function


def read_hessian(
    function: Function, hess: Any, args: tuple[Any, ...], name: str, n: int, meter: Meter
) -> None:
    if isinstance(hess, HessianUpdateStrategy):
        # A plain BFGS() is scipy's way to say "no Hessian", and every constraint's default.
        function.hessian_strategy = None if type(hess) is BFGS else hess
    elif callable(hess):
        function.hessian = UserCall(hess, args, MatrixReader(name, (n, n), operators=True), meter)
    elif hess is not None:
        require_scheme(hess, name, "callable, a HessianUpdateStrategy")
        function.hessian_scheme = hess
