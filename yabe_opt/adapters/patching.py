"""Send other packages' calls of `scipy.optimize.minimize` to one of our methods.

The function object itself is given other code for the time being. Replacing the name would miss
every reference taken earlier, and leave the replacement in every module imported meanwhile.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from types import FunctionType
from typing import Any

from scipy.optimize import OptimizeResult, minimize

import yabe_opt

from ..problem.status import Status
from .methods import ScipyMethod

_POSITIONAL = ("fun", "x0", "args", "method", "jac", "hess", "hessp", "bounds", "constraints")
_TRUST_CONSTR_STATUS: dict[int, int] = {
    Status.SOLVED: 1,
    Status.ITERATION_LIMIT: 0,
    Status.EVALUATION_LIMIT: 0,
    Status.TIME_LIMIT: 0,
    Status.CALLBACK_STOP: 3,
}


def _forward(*arguments: Any, _route: Any, **keywords: Any) -> Any:
    """The code that `minimize` is lent. It runs with scipy's globals, so it uses none."""
    return _route(*arguments, **keywords)


class _Patch:
    """The blocks that are open, in any thread. The latest one decides."""

    def __init__(self, target: Any) -> None:
        self._target, self._lock = target, Lock()
        self._blocks: list[list[ScipyMethod]] = []
        self._signature = inspect.signature(target)
        self._own = FunctionType(
            target.__code__, target.__globals__, target.__name__, target.__defaults__,
            target.__closure__,
        )  # fmt: skip
        self._own.__kwdefaults__ = target.__kwdefaults__

    def open(self, block: list[ScipyMethod]) -> None:
        with self._lock:
            self._blocks = [*self._blocks, block]
            target, own = self._target, self._own
            target.__signature__ = self._signature
            target.__kwdefaults__ = {**(own.__kwdefaults__ or {}), "_route": self._route}
            target.__code__ = _forward.__code__.replace(co_freevars=own.__code__.co_freevars)

    def close(self, block: list[ScipyMethod]) -> None:
        with self._lock:
            self._blocks = [other for other in self._blocks if other is not block]
            if not self._blocks:
                target = self._target
                target.__code__ = self._own.__code__
                target.__kwdefaults__ = self._own.__kwdefaults__
                del target.__signature__

    def _route(self, *arguments: Any, **keywords: Any) -> OptimizeResult:
        given, blocks = dict(zip(_POSITIONAL, arguments, strict=False)) | keywords, self._blocks
        asked = given.get("method")
        if asked is None and given.get("constraints"):  # scipy's own rule
            asked = "SLSQP"
        name = asked.lower() if isinstance(asked, str) else ""
        if not blocks or name not in ("slsqp", "trust-constr"):
            return self._own(*arguments, **keywords)
        if len(arguments) > (place := _POSITIONAL.index("method")):
            arguments = (*arguments[:place], blocks[-1][0], *arguments[place + 1 :])
        else:
            keywords["method"] = blocks[-1][0]
        result = self._own(*arguments, **keywords)
        if name == "trust-constr":
            result.status = _TRUST_CONSTR_STATUS.get(result.status, result.status)
        return result


_PATCH = _Patch(minimize)


@contextmanager
def patch_scipy(method: ScipyMethod | None = None) -> Iterator[None]:
    """Within a `with` block, run our method wherever SLSQP or trust-constr is asked for.

    This reaches packages that hard-code the method, also if they imported `minimize` earlier. It
    holds for all threads, and blocks may be nested.

    Parameters
    ----------
    method : yabe_opt method, default yabe_opt.IPTR
        What runs in their place. Callers of trust-constr get its `status` codes.

    Returns
    -------
    context manager
        On exit, `scipy.optimize.minimize` is as it was.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> import yabe_opt
    >>> with yabe_opt.patch_scipy(method=yabe_opt.IPTR):
    ...     minimize(lambda x: (x[0] - 1) ** 2, [0.0], method="SLSQP").method
    'IPTR'
    """
    method = yabe_opt.IPTR if method is None else method
    if not isinstance(method, ScipyMethod):
        raise TypeError(f"method must be a yabe_opt method such as IPTR, got {method!r:.80}")
    block = [method]  # a list of its own tells it from other blocks with the same method
    _PATCH.open(block)
    try:
        yield
    finally:
        _PATCH.close(block)
