"""The public functions that ask about a problem or a result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..linalg.vectors import Array
from ..problem.calls import Meter
from ..problem.model import Problem
from .bounds import read_bounds, read_start
from .problem import Arguments, read_problem
from .result import required_memory
from .warm_start import require_fit

if TYPE_CHECKING:
    from ..analysis.derivative_check import DerivativeReport
    from ..analysis.parametric import Sensitivity

_SOLVER_ARGUMENTS = {"x0", "method", "tol", "callback", "options"}


def explain(res: OptimizeResult) -> str:
    """Describe a result in words.

    Parameters
    ----------
    res : scipy.optimize.OptimizeResult
        The result of any yabe_opt method.

    Returns
    -------
    str
        The outcome, the active constraints and bounds with their shadow prices, the residuals,
        where the derivatives came from, and the time in the solver and in the user's functions.
    """
    from ..analysis.report import write_report

    memory = required_memory(res)
    return write_report(OptimizeResult(res), memory)


def plot(res: OptimizeResult) -> Any:
    """Draw the objective, the violation and the KKT residual by iteration.

    Parameters
    ----------
    res : scipy.optimize.OptimizeResult
        The result of a solve with ``options={"history": True}``.

    Returns
    -------
    matplotlib.figure.Figure
        A new pyplot figure, to show or to save.
    """
    from ..analysis.plots import draw_history

    if not isinstance(res, Mapping):
        raise TypeError(f"res must be the result of minimize, got {res!r:.80}")
    if "history" not in res:
        raise ValueError('res must have a history: solve with options={"history": True}')
    return draw_history(res)


def check_derivatives(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: Any = None,
    callback: Any = None,
    options: Any = None,
) -> DerivativeReport:
    """Compare the given gradient, Jacobians and Hessians with finite differences.

    The check runs at `x0` and at a point beside it, within the bounds. It takes a few hundred
    evaluations whatever the number of variables.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints
        As for `scipy.optimize.minimize`.
    method, tol, callback, options
        Ignored, so that a call of `minimize` can be checked by changing its name.

    Returns
    -------
    DerivativeReport
        Print it, or read `ok` and `checks`. Each check has the derivative's `name`, `ok`, the
        point `x` and the `worst` entries, each with `index`, `given`, `estimate` and `error`.
    """
    from ..analysis.derivative_check import check_all

    meter, given = Meter(), Arguments(fun, args, jac, hess, hessp, bounds, constraints)
    with meter.silencing():
        problem = read_problem(given, read_start(x0), meter)
        f, c = problem.values_at(problem.start)
        if not (np.isfinite(f) and np.isfinite(c).all()):
            raise ValueError("x0 must be a point where the functions are finite, got NaN or inf")
        return check_all(problem)


def sensitivity(
    res: OptimizeResult, problem: Callable[[Any], Mapping[str, Any]], p: ArrayLike
) -> Sensitivity:
    """Differentiate the solution and the optimal value with respect to parameters.

    Parameters
    ----------
    res : scipy.optimize.OptimizeResult
        A successful result of ``minimize(x0=..., method=..., **problem(p))``.
    problem : callable
        ``problem(p)`` returns the keyword arguments of `minimize` as a dict. The parameters may
        enter `fun`, `args`, `bounds` and `constraints` in any smooth way.
    p : float or array_like
        The parameters at which `res` was found.

    Returns
    -------
    Sensitivity
        `dx` is dx*/dp, of shape ``x.shape + p.shape``, and `df` is df*/dp. Where they do not
        exist they are NaN, `ok` is false and `message` gives the reason.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> import yabe_opt
    >>> def problem(p):
    ...     total = {"type": "eq", "fun": lambda x: x.sum() - p}
    ...     return {"fun": lambda x: x @ x, "constraints": total}
    >>> res = minimize(x0=[0, 0], method=yabe_opt.IPTR, **problem(3.0))
    >>> yabe_opt.sensitivity(res, problem, 3.0).dx.round(4)
    array([0.5, 0.5])
    """
    from ..analysis.parametric import solve_sensitivity

    memory = required_memory(res)
    if not res["success"]:
        raise ValueError(f"res must be a successful result, got status {res['status']}")
    if not callable(problem):
        raise TypeError(f"problem must be callable, got {problem!r:.80}")
    try:
        parameters = np.array(p, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"p must hold numbers, got {p!r:.80}") from None
    if not np.isfinite(parameters).all():
        raise ValueError(f"p must be finite, got {p!r:.80}")
    meter = Meter()

    def build(values: Array, place: Callable[[Array, Array], Array]) -> Problem:
        given = _arguments(meter.as_user(problem, values.copy()[()]))
        x = place(*read_bounds(given.bounds, res["x"].size))
        return read_problem(given, x, meter, guard=False)

    with meter.silencing():
        base = build(parameters, lambda *_: np.array(res["x"]))
        require_fit(memory, base, "res")
        return solve_sensitivity(build, base, memory, parameters)


def _arguments(keywords: Any) -> Arguments:
    known = {field.name for field in fields(Arguments)}
    if not isinstance(keywords, Mapping) or "fun" not in keywords:
        raise TypeError(f'problem must return a dict with the key "fun", got {keywords!r:.80}')
    unknown = set(keywords) - known - _SOLVER_ARGUMENTS
    if unknown:
        raise ValueError(f"problem must return only arguments of minimize, got {sorted(unknown)}")
    return Arguments(**{name: keywords[name] for name in known & set(keywords)})
