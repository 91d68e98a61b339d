"""The options that every method takes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..methods.options import Option, choice, count, flag, number, real


def _steps(name: str, help: str) -> Option:
    def accept(value: Any) -> np.ndarray:
        steps = np.abs(np.asarray(value, dtype=float))
        if steps.ndim > 1 or not ((steps > 0) & (steps < np.inf)).all():
            raise ValueError
        return steps

    return Option(name, None, "a nonzero number, or one for each variable", accept, help)


def _workers(value: Any) -> Any:
    if callable(value):
        return value
    if not (real(value).is_integer() and (value >= 1 or value == -1)):
        raise ValueError
    return int(value)


def _result(value: Any) -> Any:
    if not isinstance(value, dict) or "x" not in value:
        raise TypeError
    return value


def _trace(value: Any) -> str | bool:
    if isinstance(value, str):
        if value.lower() != "auto":
            raise ValueError
        return "auto"
    if not isinstance(value, bool | np.bool_):
        raise TypeError
    return bool(value)


def _safeguards(value: Any) -> str | frozenset[str]:
    if isinstance(value, str):
        if value.lower() not in ("all", "none"):
            raise ValueError
        return value.lower()
    if not isinstance(value, Iterable):
        raise TypeError
    names = frozenset(value)
    if not all(isinstance(name, str) for name in names):
        raise TypeError
    return names


COMMON = (
    number(
        "tol", None, "[0, inf)",
        "Relative KKT tolerance. The default is 1e-8, or 1e-7 with differenced first derivatives.",
    ),
    count("maxiter", 3000, 0, "Limit on iterations."),
    count("maxfev", None, 1, "Limit on calls of the objective, those for differences included."),
    number("maxtime", None, "(0, inf]", "Limit on wall-clock seconds."),
    number("f_target", None, "[-inf, inf)", "Succeed at the first feasible iterate this low."),
    flag("disp", False, "Print a line for each iteration, and the outcome."),
    flag("history", False, "Keep the record of the iterations in `result.history`."),
    flag("hess_inv", False, "Measure `result.hess_inv` at the solution, for standard errors."),
    flag("progress", False, "Show a live progress bar. Needs tqdm."),
    Option("warm_start", None, "an earlier result", _result, "Continue from this result."),
    Option(
        "workers", 1, "a positive integer, -1 for all cores, or a map-like callable", _workers,
        "Spread the evaluations for differences.",
    ),
    choice(
        "finite_diff", ("auto", "2-point", "3-point", "cs"),
        'Scheme for missing first derivatives. "auto" starts forward and ends central.',
    ),
    _steps("finite_diff_rel_step", "Difference step, relative to each variable's size."),
    _steps("eps", "Absolute difference step."),
    Option(
        "trace", "auto", '"auto", True or False', _trace,
        'Get missing derivatives by tracing the functions. "auto" does so from 15 variables.',
    ),
    flag("detect_sparsity", True, "Probe functions of many variables for their sparsity."),
    Option(
        "safeguards", "all", '"all", "none" or a collection of names', _safeguards,
        'Which additions to the paper\'s algorithm to keep; see the method\'s `safeguards`.',
    ),
)  # fmt: skip
