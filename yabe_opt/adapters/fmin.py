"""scipy's older functions, such as `fmin_slsqp`, as calls of `minimize`.

Each takes `solve`, which is `minimize` with the method chosen, and the arguments that the caller
gave. As with `minimize`, our defaults stand for those left out.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..linalg.vectors import EPS

Solve = Callable[..., OptimizeResult]

_PREFIXES = {"eq": "eq", "ineq": "ieq"}  # in the names of `fmin_slsqp`'s arguments


def fmin_slsqp(solve: Solve, given: dict[str, Any]) -> Any:
    args, constraints = given.get("args", ()), []
    for kind, prefix in _PREFIXES.items():
        listed = given.get(f"{prefix}cons", ())
        constraints += [{"type": kind, "fun": fun, "args": args} for fun in listed]
    for kind, prefix in _PREFIXES.items():
        if fun := given.get(f"f_{prefix}cons"):
            jac = given.get(f"fprime_{prefix}cons")
            constraints.append({"type": kind, "fun": fun, "jac": jac, "args": args})
    iprint = given.get("iprint", 1) if given.get("disp") is None else given["disp"]
    options = _renamed(given, iter="maxiter", acc="ftol", epsilon="eps")
    options.update(iprint=iprint, disp=iprint != 0)
    res = solve(**_shared(given), jac=given.get("fprime"), constraints=constraints, options=options)
    return (res.x, res.fun, res.nit, res.status, res.message) if given.get("full_output") else res.x


def fmin_l_bfgs_b(solve: Solve, given: dict[str, Any]) -> Any:
    options = _renamed(given, pgtol="gtol", epsilon="eps", maxfun="maxfun", maxiter="maxiter")
    if "factr" in given:
        options["ftol"] = given["factr"] * EPS
    res = solve(**_shared(given), jac=_gradient(given), options=options)
    details = {"grad": res.jac, "task": res.message, "funcalls": res.nfev, "nit": res.nit}
    return res.x, res.fun, details | {"warnflag": min(res.status, 2)}


def fmin_tnc(solve: Solve, given: dict[str, Any]) -> Any:
    options = _renamed(
        given, pgtol="gtol", epsilon="eps", maxfun="maxfun", ftol="ftol", xtol="xtol"
    )
    res = solve(**_shared(given), jac=_gradient(given), options=options)
    return res.x, res.nfev, res.status


def _shared(given: dict[str, Any]) -> dict[str, Any]:
    bounds = given.get("bounds")
    return {
        "fun": given["func"],
        "x0": np.ravel(given["x0"]),
        "args": tuple(given.get("args", ())),
        "bounds": None if bounds is None or not len(bounds) else bounds,
        "callback": given.get("callback"),
    }


def _gradient(given: dict[str, Any]) -> Any:
    """Without `fprime` or `approx_grad`, `func` returns the gradient too."""
    return None if given.get("approx_grad") else given.get("fprime") or True


def _renamed(given: dict[str, Any], **names: str) -> dict[str, Any]:
    return {option: given[name] for name, option in names.items() if name in given}
