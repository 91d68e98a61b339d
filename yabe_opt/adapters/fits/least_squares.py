"""`least_squares`: scipy's arguments and result, around any method that takes a Hessian."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ...driver.state import Job, Outcome
from ...linalg.vectors import EPS, Array
from ...methods.options import HESSIAN, choice, count, number
from ...problem.status import Status
from ..bounds import read_start
from ..functions import require_scheme
from ..methods import ScipyMethod, method_named, parts_of
from ..options import OptionReader
from ..running import run
from ..solving import Amendment, Request
from .losses import ScipyLoss
from .residuals import FitArguments, read_fit_bounds
from .result import FitCallback, restate

_DEFAULT_TOLERANCE = 1e-8  # scipy's
_SCIPY_METHODS = ("trf", "dogbox", "lm")


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: Any = "trf",
    ftol: float | None = _DEFAULT_TOLERANCE,
    xtol: float | None = _DEFAULT_TOLERANCE,
    gtol: float | None = _DEFAULT_TOLERANCE,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a sum of squared residuals, within bounds and constraints.

    Parameters
    ----------
    fun, x0, jac, bounds, loss, f_scale, diff_step, jac_sparsity, max_nfev, verbose, args, kwargs, \
callback, workers
        As for `scipy.optimize.least_squares`.
    method : yabe_opt method or str
        `IPTR`, `NMSQP`, `TRSQP` or `PFSQP`, or its name. "trf", "dogbox" and "lm" mean `IPTR`.
    ftol, xtol, gtol : float or None
        The least of those that differ from the default is the option `tol`.
    x_scale, tr_solver, tr_options
        Checked, and without effect: the scales and the linear algebra follow from the problem.
    constraints : constraint or sequence of them
        As for `scipy.optimize.minimize`. They do not get `args` and `kwargs`.
    options : dict, optional
        The method's options, such as `maxtime` and `warm_start`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        The fields of `scipy.optimize.least_squares`, with their meanings there. The others that
        `minimize` gives with our methods are there too, such as `multipliers`, `maxcv` and
        `evidence`. `status` is -3 if the constraints cannot be met, and -4 after a stall.

    Examples
    --------
    >>> import yabe_opt
    >>> total = {"type": "eq", "fun": lambda x: x.sum() - 1}
    >>> yabe_opt.least_squares(lambda x: x - [1, 2], [0, 0], constraints=total).x.round(4) + 0
    array([0., 1.])
    """
    return fit(**locals())


def fit(
    fun: Any, x0: Any, jac: Any = None, bounds: Any = None, method: Any = None,
    loss: Any = "linear", f_scale: Any = 1.0, jac_sparsity: Any = None, max_nfev: Any = None,
    args: Any = (), kwargs: Any = None, callback: Any = None, constraints: Any = (),
    amend: Amendment | None = None, start: str = "x0",
    **tuning: Any,
) -> OptimizeResult:  # fmt: skip
    """`least_squares`, whose result `amend` may add to. Errors call x0 by the name `start`."""
    if np.iscomplexobj(x0):
        raise ValueError(f"x0 must be real, got {x0!r:.80}")
    x = read_start(x0)
    method_type, reader = parts_of(_method(method))
    if not (jac is None or callable(jac)):
        require_scheme(jac, "jac", "callable")
        jac, tuning["finite_diff"] = None, None if jac == "2-point" else jac
    settings = _settings(reader, x.size, **tuning)
    box = read_fit_bounds(bounds, x.size)
    if (is_outside := (x < box.lb) | (x > box.ub)).any():
        j = is_outside.argmax()
        raise ValueError(
            f"Initial guess is outside of provided bounds: {start}[{j}] must be in "
            f"[{box.lb[j]}, {box.ub[j]}], got {x[j]}"
        )
    is_bounded = bool(np.isfinite([box.lb, box.ub]).any())
    given = FitArguments(
        fun, tuple(args) if np.iterable(args) else (args,), jac,
        bounds=box if is_bounded else None, constraints=constraints, kwargs=kwargs,
        loss=ScipyLoss(loss, f_scale), jac_sparsity=jac_sparsity,
        budget=count("max_nfev", None, 1, "").checked(max_nfev, as_argument=True),
    )  # fmt: skip
    watcher = None if callback is None else FitCallback(callback, is_bounded)
    return run(Request(method_type, given, x, settings, watcher, partial(_finish, start, amend)))


def _finish(
    start: str, amend: Amendment | None, job: Job, outcome: Outcome, result: OptimizeResult
) -> None:
    if outcome.status is Status.NOT_EVALUABLE and job.settings.starts is None:
        culprit = outcome.culprit if start == "x0" else outcome.culprit.replace("fun", "f")
        raise ValueError(
            f"{start} must be a point where the functions are finite, but {culprit} is NaN or "
            "inf there. Check the data for NaN too."
        )
    restate(job, outcome, result)
    if amend is not None:
        amend(job, outcome, result)


def _method(given: Any) -> ScipyMethod:
    name = given.__name__ if isinstance(given, ScipyMethod) else given
    if name is None or name in _SCIPY_METHODS:
        return method_named("IPTR")
    if name in ("IPTR", "NMSQP", "TRSQP", "PFSQP"):
        return method_named(name)
    raise ValueError(
        'method must be "trf", "dogbox", "lm", or one of ours that takes a Hessian: IPTR, NMSQP, '
        f"TRSQP or PFSQP; got {given!r:.80}"
    )


def _settings(
    reader: OptionReader, n: int, options: Any = None, finite_diff: str | None = None,
    diff_step: Any = None, workers: Any = None, verbose: Any = 0, x_scale: Any = None,
    tr_solver: Any = None, tr_options: Any = None, ftol: Any = _DEFAULT_TOLERANCE,
    xtol: Any = _DEFAULT_TOLERANCE, gtol: Any = _DEFAULT_TOLERANCE,
) -> SimpleNamespace:  # fmt: skip
    """The options that scipy's arguments stand for, and then the user's own."""
    if not (options is None or isinstance(options, Mapping)):
        raise TypeError(f"options must be a dict, got {options!r:.80}")
    known = {option.name for option in reader.own} - {HESSIAN.name}
    if unknown := sorted(set(options or ()) - known):
        raise TypeError(f"options must be among {reader.name}'s, except hessian; got {unknown}")
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2, got {verbose!r:.80}")
    _check_x_scale(x_scale, n)
    choice("tr_solver", ("exact", "lsmr"), "").checked(tr_solver, as_argument=True)
    if not (tr_options is None or isinstance(tr_options, Mapping)):
        raise TypeError(f"tr_options must be a dict, got {tr_options!r:.80}")
    if diff_step is not None and np.size(diff_step) not in (1, n):
        raise ValueError(f"diff_step must have 1 or {n} entries, got {np.size(diff_step)}")
    implied = {
        "tol": _tolerance(ftol=ftol, xtol=xtol, gtol=gtol), "finite_diff": finite_diff,
        "finite_diff_rel_step": diff_step, "workers": workers, "verbose": verbose,
    }  # fmt: skip
    return reader.read(implied | dict(options or {}), n)


def _tolerance(**given: Any) -> float | None:
    """As in scipy, None or a value below the rounding turns one of the three off."""
    values = [number(k, 0.0, "[0, inf)", "").checked(v, as_argument=True) for k, v in given.items()]
    if max(values) < EPS:
        raise ValueError(f"one of ftol, xtol and gtol must be at least {EPS:.1e}")
    return min((v for v in values if v >= EPS and v != _DEFAULT_TOLERANCE), default=None)


def _check_x_scale(x_scale: Any, n: int) -> None:
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return
    scales: Array = np.asarray(x_scale)
    is_valid = scales.dtype.kind in "iuf" and scales.shape in ((), (n,))
    if not (is_valid and ((scales > 0) & (scales < np.inf)).all()):
        raise ValueError(f'x_scale must be "jac", 1 or {n} positive numbers; got {x_scale!r:.80}')
