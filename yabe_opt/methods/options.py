"""Every option is declared once, with its default, its range and its help."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..subproblems.qp_back_ends import back_end


@dataclass(frozen=True)
class Option:
    """`accept` returns the value to use, and raises TypeError or ValueError for a wrong one."""

    name: str
    default: Any
    expected: str
    accept: Callable[[Any], Any]
    help: str

    def checked(self, value: Any, as_argument: bool = False) -> Any:
        if value is None:
            return self.default
        try:
            return self.accept(value)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            name = self.name if as_argument else f'option "{self.name}"'
            raise kind(f"{name} must be {self.expected}, got {value!r:.80}") from None


def real(value: Any) -> float:
    """The value as a float. Raises TypeError for anything but one real number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf  # type: ignore[operator]


def number(name: str, default: float | None, interval: str, help: str) -> Option:
    """A real number in an interval written as "(0, 1]"."""
    low, high = map(float, interval[1:-1].split(","))

    def accept(value: Any) -> float:
        value = real(value)
        closed = (value == low and interval[0] == "[") or (value == high and interval[-1] == "]")
        if not (low < value < high or closed):
            raise ValueError
        return value

    return Option(name, default, f"a number in {interval}", accept, help)


def count(name: str, default: int | None, least: int, help: str) -> Option:
    """A whole number, which may be written as 1e4 or inf."""

    def accept(value: Any) -> int:
        value = min(real(value), 1e18)
        if not value >= least or value != int(value):
            raise ValueError
        return int(value)

    return Option(name, default, f"an integer of at least {least}", accept, help)


def choice(name: str, values: tuple[str, ...], help: str) -> Option:
    """One of some words; the first is the default."""

    def accept(value: Any) -> str:
        if not isinstance(value, str):
            raise TypeError
        return values[[known.lower() for known in values].index(value.lower())]

    return Option(name, values[0], "one of " + ", ".join(f'"{v}"' for v in values), accept, help)


def flag(name: str, default: bool, help: str) -> Option:
    """True or False, or a number as scipy allows."""

    def accept(value: Any) -> bool:
        if not isinstance(value, Real | np.bool_):
            raise TypeError
        return bool(value)

    return Option(name, default, "True or False", accept, help)


HESSIAN = choice(
    "hessian", ("auto", "differences", "bfgs", "lbfgs"),
    'Source of missing second derivatives; "auto" goes by cost. "bfgs" and "lbfgs" also replace '
    "given ones.",
)  # fmt: skip


def _qp_solver(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError
    if value != "auto":
        back_end(value)
    return value


QP_SOLVER = Option(
    "qp_solver", "auto", '"auto", "daqp", "piqp", "highs" or an installed qpsolvers back end',
    _qp_solver, "The QP solver to try first. The others remain as fallbacks.",
)  # fmt: skip


def initial_penalty(default: float) -> Option:
    return number("initial_constr_penalty", default, "(0, inf)", "First penalty, after scaling.")


def initial_radius(default: float) -> Option:
    return number("initial_tr_radius", default, "(0, inf)", "First radius, after scaling.")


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


def _path(value: Any) -> str:
    if not (path := os.fsdecode(value)):
        raise ValueError
    return path


def _starts(value: Any) -> int | np.ndarray:
    if not np.ndim(value):
        return count("starts", None, 1, "").accept(value)
    points = np.array(value, dtype=float)
    if not np.isfinite(points).all():
        raise ValueError
    return points


def _seed(value: Any) -> Any:
    np.random.default_rng(value)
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


COMMON = (  # to every method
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
    flag("keep_x0", False, "With `warm_start`, start at x0 and not at the result's x."),
    Option("checkpoint", None, "a path", _path, "Save each evaluation here, and resume from it."),
    Option(
        "starts", None, "a positive integer, or an array of finite points", _starts,
        "Solve from this many points, or from these. x0 is the first.",
    ),
    Option("rng", 0, "a seed or a numpy Generator", _seed, "Draws the `starts`."),
    Option(
        "workers", 1, "a positive integer, -1 for all cores, or a map-like callable", _workers,
        "Spread the evaluations for differences, or the `starts`.",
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
