"""Send other packages' calls of `minimize` and `fmin_slsqp` to one of our methods.

The function object itself is given other code for the time being. Replacing the name would miss
every reference taken earlier, and leave the replacement in every module imported meanwhile.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from types import FunctionType
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, fmin_slsqp, minimize

from ..problem.status import Status
from .methods import ScipyMethod, method_named

_POSITIONAL = ("fun", "x0", "args", "method", "jac", "hess", "hessp", "bounds", "constraints")
_PREFIXES = {"eq": "eq", "ineq": "ieq"}  # in the names of `fmin_slsqp`'s arguments
_FMIN_OPTIONS = {"iter": "maxiter", "acc": "ftol", "epsilon": "eps"}
_TRUST_CONSTR_STATUS: dict[int, int] = {
    Status.SOLVED: 1,
    Status.ITERATION_LIMIT: 0,
    Status.EVALUATION_LIMIT: 0,
    Status.TIME_LIMIT: 0,
    Status.CALLBACK_STOP: 3,
}


def _forward(*arguments: Any, _route: Any, **keywords: Any) -> Any:
    """The code that scipy's function is lent. It runs with scipy's globals, so it uses none."""
    return _route(*arguments, **keywords)


class _Loan:
    """One of scipy's functions, which can be lent other code."""

    def __init__(self, target: Any, route: Callable[..., Any]) -> None:
        self._target, self._route = target, route
        self.signature = inspect.signature(target)
        self.own = FunctionType(
            target.__code__, target.__globals__, target.__name__, target.__defaults__,
            target.__closure__,
        )  # fmt: skip
        self.own.__kwdefaults__ = target.__kwdefaults__

    def begin(self) -> None:
        target, own = self._target, self.own
        target.__signature__ = self.signature
        target.__kwdefaults__ = {**(own.__kwdefaults__ or {}), "_route": self._route}
        target.__code__ = _forward.__code__.replace(co_freevars=own.__code__.co_freevars)

    def end(self) -> None:
        self._target.__code__ = self.own.__code__
        self._target.__kwdefaults__ = self.own.__kwdefaults__
        del self._target.__signature__


class _Patch:
    """The blocks that are open, in any thread. The latest one decides."""

    def __init__(self, target: Any) -> None:
        """`target` is `minimize`."""
        self._lock = Lock()
        self._blocks: list[list[ScipyMethod]] = []
        self._minimize = _Loan(target, self._route_minimize)
        self._fmin_slsqp = _Loan(fmin_slsqp, self._route_fmin_slsqp)

    def open(self, block: list[ScipyMethod]) -> None:
        with self._lock:
            self._blocks = [*self._blocks, block]
            self._minimize.begin()
            self._fmin_slsqp.begin()

    def close(self, block: list[ScipyMethod]) -> None:
        with self._lock:
            self._blocks = [other for other in self._blocks if other is not block]
            if not self._blocks:
                self._minimize.end()
                self._fmin_slsqp.end()

    def _route_minimize(self, *arguments: Any, **keywords: Any) -> OptimizeResult:
        given, blocks = dict(zip(_POSITIONAL, arguments, strict=False)) | keywords, self._blocks
        asked = given.get("method")
        if asked is None and given.get("constraints"):  # scipy's own rule
            asked = "SLSQP"
        name = asked.lower() if isinstance(asked, str) else ""
        if not blocks or name not in ("slsqp", "trust-constr"):
            return self._minimize.own(*arguments, **keywords)
        if len(arguments) > (place := _POSITIONAL.index("method")):
            arguments = (*arguments[:place], blocks[-1][0], *arguments[place + 1 :])
        else:
            keywords["method"] = blocks[-1][0]
        result = self._minimize.own(*arguments, **keywords)
        if name == "trust-constr":
            result.status = _TRUST_CONSTR_STATUS.get(result.status, result.status)
        return result

    def _route_fmin_slsqp(self, *arguments: Any, **keywords: Any) -> Any:
        if not (blocks := self._blocks):
            return self._fmin_slsqp.own(*arguments, **keywords)
        given = self._fmin_slsqp.signature.bind(*arguments, **keywords).arguments
        result = self._minimize.own(method=blocks[-1][0], **_as_for_minimize(given))
        if given.get("full_output"):
            return result.x, result.fun, result.nit, result.status, result.message
        return result.x


def _as_for_minimize(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `fmin_slsqp`. As with `minimize`, our defaults stand for those left out."""
    args, constraints = given.get("args", ()), []
    for kind, prefix in _PREFIXES.items():
        listed = given.get(f"{prefix}cons", ())
        constraints += [{"type": kind, "fun": fun, "args": args} for fun in listed]
    for kind, prefix in _PREFIXES.items():
        if fun := given.get(f"f_{prefix}cons"):
            jac = given.get(f"fprime_{prefix}cons")
            constraints.append({"type": kind, "fun": fun, "jac": jac, "args": args})
    options = {ours: given[name] for name, ours in _FMIN_OPTIONS.items() if name in given}
    iprint = given.get("iprint", 1) if given.get("disp") is None else given["disp"]
    bounds = given.get("bounds")
    return {
        "fun": given["func"],
        "x0": np.ravel(given["x0"]),
        "args": args,
        "jac": given.get("fprime"),
        "bounds": None if bounds is None or not len(bounds) else bounds,
        "constraints": constraints,
        "callback": given.get("callback"),
        "options": options | {"iprint": int(iprint), "disp": bool(iprint)},
    }


_PATCH = _Patch(minimize)


@contextmanager
def patch_scipy(method: ScipyMethod | None = None) -> Iterator[None]:
    """Within a `with` block, run our method wherever SLSQP or trust-constr is asked for.

    This reaches packages that hard-code the method or call `fmin_slsqp`, also if they imported the
    function earlier. It holds for all threads, and blocks may be nested.

    Parameters
    ----------
    method : yabe_opt method, default yabe_opt.IPTR
        What runs in their place. Callers of trust-constr get its `status` codes.

    Returns
    -------
    context manager
        On exit, scipy's functions are as they were.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> import yabe_opt
    >>> with yabe_opt.patch_scipy(method=yabe_opt.IPTR):
    ...     minimize(lambda x: (x[0] - 1) ** 2, [0.0], method="SLSQP").method
    'IPTR'
    """
    method = method_named("IPTR") if method is None else method
    if not isinstance(method, ScipyMethod):
        raise TypeError(f"method must be a yabe_opt method such as IPTR, got {method!r:.80}")
    block = [method]  # a list of its own tells it from other blocks with the same method
    _PATCH.open(block)
    try:
        yield
    finally:
        _PATCH.close(block)
