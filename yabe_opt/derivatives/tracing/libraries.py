"""What is known of other people's code: where to follow it, and what can safely be repeated."""

from __future__ import annotations

import sys
from functools import lru_cache
from types import FunctionType, MethodType
from typing import Any

import numpy as np

OWN = __name__.partition(".")[0]
NUMERICAL = ("numpy", "scipy", "pandas")
_SOLVER = f"{OWN}.adapters"  # where a nested solve enters
_NEVER_FOLLOWED = (
    *(sys.stdlib_module_names - {"functools", "contextlib"}),  # those two wrap the user's code
    "pandas", "matplotlib", "tqdm", "pytest", "_pytest", _SOLVER,
    # These are mostly compiled, or choose their own steps.
    "numpy.fft", "numpy.ma", "numpy.random", "scipy.fft", "scipy.fftpack", "scipy.integrate._ivp",
    "scipy.interpolate", "scipy.ndimage", "scipy.optimize", "scipy.signal", "scipy.sparse",
    "scipy.spatial",
)  # fmt: skip
_FOLLOWED_ANYWAY = ("scipy.optimize._optimize", "scipy.spatial.distance")

# Calls into these change nothing but their results...
_REPEATABLE = (
    "math", "cmath", "statistics", "numpy", "pandas", "scipy.fft", "scipy.fftpack",
    "scipy.integrate._quadrature", "scipy.interpolate", "scipy.linalg", "scipy.ndimage",
    "scipy.optimize._nnls", "scipy.signal", "scipy.sparse", "scipy.spatial", "scipy.special",
    "scipy.stats",
)  # fmt: skip
# ...unless they draw random numbers, have output, or call the user's code.
_NOT_REPEATABLE = (
    "numpy.random", "numpy.testing", "pandas.io", "pandas.plotting",
    "scipy.sparse.linalg._eigen", "scipy.sparse.linalg._interface", "scipy.stats._fit",
    "scipy.stats._qmc", "scipy.stats._resampling", "scipy.stats._sampling", "scipy.stats._unuran",
)  # fmt: skip
_DRAWING = ("rvs", "sample", "random", "random_array", "rand", "pop")
# A rounded value has slope 0, which hides the trend that a solver needs.
_ROUNDING = ("round", "around", "rint", "floor", "ceil", "trunc", "fix", "floor_divide", "divmod")
_BY_MEMORY = ("as_strided", "view", "frombuffer", "ndarray")  # they would misread a copy
_WRITING = ("out", "output", "inplace", "overwrite")  # how such keywords begin


def module_of(value: Any) -> str:
    """Of a function or a class; for any other object, that of its class."""
    module = getattr(value, "__module__", None)
    return module if isinstance(module, str) else type(value).__module__


def home_of(function: FunctionType) -> str:
    """The module whose code it is, whatever a decorator says."""
    return str(function.__globals__.get("__name__"))


@lru_cache(maxsize=4096)
def is_within(module: str, packages: tuple[str, ...]) -> bool:
    return any(module == package or module.startswith(f"{package}.") for package in packages)


@lru_cache(maxsize=4096)
def is_followed(module: str) -> bool:
    return module in _FOLLOWED_ANYWAY or not is_within(module, _NEVER_FOLLOWED)


def wraps_python(value: Any) -> bool:
    """Whether it is a ufunc from `frompyfunc`."""
    return isinstance(value, np.ufunc) and value.__name__.endswith("(vectorized)")


def is_harmless(value: Any) -> bool:
    """Whether it is a function, class or object whose calls have no side effects."""
    if isinstance(value, np.ufunc):
        return value.signature is None and not wraps_python(value)  # LAPACK's may overwrite
    if isinstance(value, complex) or any(value is own for own in (abs, complex, pow, float)):
        return True
    module = module_of(value)
    return is_within(module, _REPEATABLE) and not is_within(module, _NOT_REPEATABLE)


def keeps_foreign_code(value: Any) -> bool:
    """Whether a library's object has been given a callable from elsewhere, which it may call."""
    known = (*NUMERICAL, "statistics", "builtins", "functools")
    if isinstance(value, FunctionType):
        return not is_within(home_of(value), known)
    parts = filter(callable, getattr(value, "__dict__", {}).values())
    owners = (part.__self__ if isinstance(part, MethodType) else part for part in parts)
    return any(not is_within(module_of(owner), known) for owner in owners)


def is_repeatable(harmless: Any, name: str, keywords: dict[str, Any]) -> bool:
    """Whether this function, or this object's method, may be differenced."""
    is_private = name.startswith("_") and name != "__call__" and not isinstance(harmless, np.ufunc)
    if is_private or name in _DRAWING or name in _ROUNDING or name in _BY_MEMORY:
        return False
    if name == "resample" and is_within(module_of(harmless), ("scipy.stats",)):  # that one draws
        return False
    return not any(
        key.startswith(_WRITING) and not (value is None or value is False or value is ...)
        for key, value in keywords.items()
    )


def users_line() -> str:
    """The innermost line that is neither ours nor a library's, and what it called there."""
    frame, called = sys._getframe(), ""
    while frame.f_back is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in NUMERICAL:
            called = f", within {frame.f_code.co_name},"
        elif package != OWN:
            break
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}{called}"
