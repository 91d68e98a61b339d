"""`curve_fit`: scipy's arguments and results, with a covariance that respects the constraints."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ...analysis.covariance import covariance_at
from ...derivatives.step_control import column_errors
from ...driver.state import Job, Outcome
from ...linalg.vectors import Array
from ..bounds import read_start
from ..functions import require_callable
from ..notices import warn
from ..observers import parameters_of
from .data import read_data
from .least_squares import fit, least_squares
from .residuals import read_fit_bounds
from .result import loss_jacobian

_PASSED_ON = set(inspect.signature(least_squares).parameters) - {
    "fun",
    "x0",
    "args",
    "kwargs",
}
_OF_LEASTSQ = ("epsfcn", "factor", "diag")  # these tune MINPACK, and have no effect
_NO_COVARIANCE = "Covariance of the parameters could not be estimated"


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: Any = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit the parameters of ``f(xdata, *p)`` to data, within bounds and constraints.

    Parameters
    ----------
    f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, jac, full_output, nan_policy
        As for `scipy.optimize.curve_fit`.
    method : yabe_opt method or str, optional
        As for `least_squares`.
    constraints : constraint or sequence of them
        As for `scipy.optimize.minimize`. Their functions take the parameters as one vector.
    **kwargs
        Passed to `least_squares`. `maxfev` stands for `max_nfev`.

    Returns
    -------
    popt : ndarray
        The parameters.
    pcov : ndarray
        Their covariance, as if the active constraints and bounds had been eliminated by hand. So
        a parameter on its bound has zeros. One that the data cannot determine has `inf`, and is
        named in an `OptimizeWarning`.
    infodict, mesg, ier
        With `full_output`. `infodict` has "nfev", "fvec", and the "result" of `least_squares`.

    Raises
    ------
    RuntimeError
        If the fit fails. Its attribute `result` is that of `least_squares`, with the best point.

    Examples
    --------
    >>> import yabe_opt
    >>> tied = {"type": "eq", "fun": lambda p: p[0] - 2 * p[1]}
    >>> line = lambda x, slope, offset: slope * x + offset
    >>> popt, pcov = yabe_opt.curve_fit(line, [0, 1, 2], [1.1, 2.9, 5.0], constraints=tied)
    >>> popt.round(3), pcov.diagonal().round(5)
    (array([1.989, 0.994]), array([0.00108, 0.00027]))
    """
    require_callable(f, "f")
    data, names = read_data(xdata, ydata, sigma, check_finite, nan_policy), _parameter_names(f)
    start = _default_start(names, bounds) if p0 is None else read_start(p0, "p0")
    if kwargs.pop("col_deriv", False) and callable(jac):
        jac = partial(_transposed, jac)
    result = fit(
        partial(data.residuals, f), start, partial(data.jacobian, jac) if callable(jac) else jac,
        bounds, method, constraints=constraints, amend=_add_covariance, start="p0",
        **_passed_on(kwargs),
    )  # fmt: skip
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.result = result  # type: ignore[attr-defined]
        raise error
    pcov = _scaled_covariance(result, absolute_sigma, names)
    if not full_output:
        return result.x, pcov
    details = {"nfev": result.nfev, "fvec": result.fun, "result": result}
    return result.x, pcov, details, result.message, result.status


def _transposed(jac: Callable[..., Any], *arguments: Any) -> Array:
    return np.transpose(jac(*arguments))


def _parameter_names(f: Callable[..., Any]) -> list[str]:
    parameters = parameters_of(f).values()
    return [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][1:]


def _default_start(names: list[str], bounds: Any) -> Array:
    """As in scipy: the middle of two bounds, 1 inside a single one, and else 1."""
    if not names:
        raise ValueError("p0 must be given, since the signature of f shows no parameters")
    box = read_fit_bounds(bounds, len(names))
    has_lower, has_upper = np.isfinite(box.lb), np.isfinite(box.ub)
    lower, upper = np.where(has_lower, box.lb, 0.0), np.where(has_upper, box.ub, 0.0)
    cases = [has_lower & has_upper, has_lower, has_upper]
    return np.select(cases, [0.5 * (lower + upper), lower + 1, upper - 1], 1.0)


def _passed_on(keywords: dict[str, Any]) -> dict[str, Any]:
    if "args" in keywords:
        raise ValueError("args is not an argument of curve_fit; bind further arguments to f")
    keywords = {name: value for name, value in keywords.items() if name not in _OF_LEASTSQ}
    if limit := keywords.pop("maxfev", None):  # 0 means no limit
        keywords.setdefault("max_nfev", limit)
    if unknown := sorted(keywords.keys() - _PASSED_ON):
        raise TypeError(f"curve_fit got an unexpected keyword argument {unknown[0]!r}")
    return keywords


def _add_covariance(job: Job, outcome: Outcome, result: OptimizeResult) -> None:
    """From central differences, whose errors are small enough to tell the rank."""
    if outcome.status or outcome.form is None or outcome.iterate is None:
        return
    first, point = job.first, outcome.iterate.point
    if job.problem.objective in first.differenced and first.turn_central():
        outcome.form.differentiate_again(point)
    jacobian = loss_jacobian(job.problem, first.fit_at(point))
    errors = column_errors(first, point)
    result.covariance = covariance_at(outcome.form, outcome.iterate, jacobian, errors)


def _scaled_covariance(result: OptimizeResult, absolute_sigma: bool, names: list[str]) -> Array:
    """Unless sigma is absolute, by the residuals' variance, for their degrees of freedom."""
    covariance = result.pop("covariance")
    matrix, freedom = covariance.matrix, result.fun.size - covariance.rank
    if covariance.undetermined:
        listed = (names[j] if j < len(names) else f"p[{j}]" for j in covariance.undetermined)
        warn(
            f"{_NO_COVARIANCE} for {', '.join(listed)}, which the data cannot determine. Fix or "
            "tie such parameters, or try another p0."
        )
    if absolute_sigma:
        return matrix
    if freedom <= 0:
        warn(f"{_NO_COVARIANCE}, since there are no more data than free parameters.")
        return np.full(matrix.shape, np.inf)
    return np.multiply(matrix, 2 * result.cost / freedom, out=matrix, where=np.isfinite(matrix))
