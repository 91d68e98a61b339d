"""Send other packages' calls of `minimize`, `fmin_slsqp` and their like to one of our methods.

The function object itself is given other code for the time being. Replacing the name would miss
every reference taken earlier, and leave the replacement in every module imported meanwhile.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from threading import Lock
from types import FunctionType
from typing import Any

from scipy import optimize

from . import fmin
from .conventions import BY_NAME
from .methods import ScipyMethod, method_named

_OLDER_FUNCTIONS = {"slsqp": "fmin_slsqp", "l-bfgs-b": "fmin_l_bfgs_b", "tnc": "fmin_tnc"}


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


@dataclass(eq=False)
class _Block:
    """One `with` block: our method, and the names of those that it replaces."""

    method: ScipyMethod
    replaced: frozenset[str]


class _Patch:
    """The blocks that are open, in any thread. The latest that replaces a method decides."""

    def __init__(self, target: Any) -> None:
        """`target` is `minimize`."""
        self._lock = Lock()
        self._blocks: list[_Block] = []
        self._minimize = _Loan(target, self._route_minimize)
        self._older = {
            name: _Loan(getattr(optimize, function), partial(self._route_older, name))
            for name, function in _OLDER_FUNCTIONS.items()
        }

    def open(self, block: _Block) -> None:
        with self._lock:
            self._blocks = [*self._blocks, block]
            for loan in (self._minimize, *self._older.values()):
                loan.begin()

    def close(self, block: _Block) -> None:
        with self._lock:
            self._blocks = [other for other in self._blocks if other is not block]
            for loan in () if self._blocks else (self._minimize, *self._older.values()):
                loan.end()

    def _replacement(self, name: str) -> ScipyMethod | None:
        return next((b.method for b in reversed(self._blocks) if name in b.replaced), None)

    def _route_minimize(self, *arguments: Any, **keywords: Any) -> Any:
        given = self._minimize.signature.bind(*arguments, **keywords).arguments
        name = _method_asked_for(given)
        if (method := self._replacement(name)) is not None:
            given["method"] = BY_NAME[name](method, given.get("jac"))
        return self._minimize.own(**given)

    def _route_older(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        loan = self._older[name]
        if self._replacement(name) is None:
            return loan.own(*arguments, **keywords)
        solve = partial(self._route_minimize, method=name)
        given = loan.signature.bind(*arguments, **keywords).arguments
        return getattr(fmin, _OLDER_FUNCTIONS[name])(solve, given)


def _method_asked_for(given: dict[str, Any]) -> str:
    """In lower case, with scipy's rule for the default. Empty for a call that must stay scipy's."""
    asked = given.get("method")
    if asked is None:
        has_bounds = given.get("bounds") is not None
        return "slsqp" if given.get("constraints") else "l-bfgs-b" if has_bounds else ""
    name = asked.lower() if isinstance(asked, str) else ""
    # These two ignore constraints, with a warning that the caller should still get.
    return "" if name in ("l-bfgs-b", "tnc") and given.get("constraints") else name


_PATCH = _Patch(optimize.minimize)


@contextmanager
def patch_scipy(
    method: ScipyMethod | None = None, *, replace: Iterable[str] = ("SLSQP", "trust-constr")
) -> Iterator[None]:
    """Within a `with` block, run our method wherever SLSQP or trust-constr is asked for.

    This reaches packages that hard-code the method or call `fmin_slsqp`, also if they imported the
    function earlier. It holds for all threads, and blocks may be nested.

    Parameters
    ----------
    method : yabe_opt method, default yabe_opt.IPTR
        What runs in their place. A caller keeps the rules of the method that it named, for
        callbacks, options and `status`.
    replace : collection of str, default ("SLSQP", "trust-constr")
        The methods to replace. "L-BFGS-B" and "TNC" may be named too, and that also covers
        `fmin_l_bfgs_b` and `fmin_tnc`.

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
    names = [replace] if isinstance(replace, str) or not isinstance(replace, Iterable) else replace
    block = _Block(method, frozenset(str(name).lower() for name in names))
    if not block.replaced <= BY_NAME.keys():
        raise ValueError(
            f'replace must name some of "SLSQP", "trust-constr", "L-BFGS-B" and "TNC", '
            f"got {replace!r:.80}"
        )
    _PATCH.open(block)
    try:
        yield
    finally:
        _PATCH.close(block)
