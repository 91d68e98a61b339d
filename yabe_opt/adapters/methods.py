"""The callables that `scipy.optimize.minimize` takes as `method`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache
from importlib import import_module
from textwrap import fill
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..methods.method import Method
from .bounds import read_start
from .observers import Callback
from .options import OptionReader
from .problem import Arguments
from .running import run
from .solving import Request

_DOCSTRING = """{summary}

Pass this object as `method` to `scipy.optimize.minimize`.

Parameters
----------
fun, x0, args, jac, hess, hessp, bounds, constraints, callback
    As for `scipy.optimize.minimize`.

Returns
-------
scipy.optimize.OptimizeResult
    With the fields of SLSQP and of trust-constr. `success` is true only if no feasible point near
    `x` can be clearly lower, and `evidence` says what shows it: "kkt" for the full test.
    Reaching a given `f_target` also counts. After a failure, `message` says what to try.

Attributes
----------
safeguards : mapping of str to str
    The name of each addition to the paper's algorithm, with the reason for it.

Other Parameters
----------------
{options}
"""


class ScipyMethod:
    """One method behind scipy's interface for custom methods."""

    def __init__(self, method: type[Method]) -> None:
        self._method, self._options = method, OptionReader(method)
        self.__name__, self.__module__ = method.name, "yabe_opt"
        self.safeguards = MappingProxyType(self._options.safeguards)
        options = "\n".join(
            f"{option.name} : {option.expected}, default {option.default!r}\n"
            + fill(option.help, 96, initial_indent="    ", subsequent_indent="    ")
            for option in self._options.own
        )
        self.__doc__ = _DOCSTRING.format(summary=inspect.getdoc(method), options=options)

    def __repr__(self) -> str:
        return f"yabe_opt.{self.__name__}"

    def __reduce__(self) -> str:
        return self.__name__

    def lower(self) -> str:
        """scipy's name for custom methods, which `shgo` asks for as if this were a string."""
        return "_custom"

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: ArrayLike,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        x = read_start(x0)
        settings = self._options.read(options, x.size)
        watcher = None if callback is None else Callback(callback, bounds is not None)
        given = Arguments(fun, args, jac, hess, hessp, bounds, constraints)
        return run(Request(self._method, given, x, settings, watcher))


def parts_of(method: ScipyMethod) -> tuple[type[Method], OptionReader]:
    """The algorithm, and what reads its options."""
    return method._method, method._options


@cache
def method_named(name: str) -> ScipyMethod:
    """Load one of the five, and none of the others."""
    return ScipyMethod(getattr(import_module(f"..methods.{name.lower()}", __package__), name))
