"""The rules of each of scipy's methods, which its callers keep under `patch_scipy`.

They differ in how a callback is called, in what the options mean, and in their status codes.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from math import inf
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult

from ..problem.status import Status
from .constraints import listed
from .methods import ScipyMethod
from .observers import parameters_of

_LIMITS = (Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT, Status.TIME_LIMIT)
_LBFGS_PAIRS = 10  # the default of `maxcor`
_TRUST_CONSTR_FIELDS = {
    "status": None, "cg_niter": 0, "cg_stop_cond": 0, "tr_radius": np.nan, "constr_penalty": np.nan,
}  # fmt: skip


class Conventions:
    """One call of a scipy method, made with one of ours. It serves as `minimize`'s `method`."""

    statuses: Mapping[Status, int]
    other_failure: int  # the status of any failure that the table lacks
    takes_hessians = False
    differences_constraints_like_fun = False

    def __init__(self, method: ScipyMethod, jac: Any) -> None:
        """`jac` is the caller's: `minimize` hides a scheme's name from a custom method."""
        self._method = method
        self._scheme = jac if isinstance(jac, str) and jac in ("2-point", "3-point", "cs") else None

    def __call__(
        self, fun: Any, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any,
        constraints: Any, callback: Any, **options: Any,
    ) -> OptimizeResult:  # fmt: skip
        for name in options.keys() & {"maxiter", "maxfun", "iprint", "verbose"}:
            if isinstance(options[name], Real | np.bool_) and abs(options[name]) < inf:
                options[name] = max(int(options[name]), int(name == "maxfun"))
        options["disp"] = bool(options.get("disp"))
        self.translate_options(options, 0 if callable(jac) else np.size(x0))
        if self._scheme in ("3-point", "cs"):  # "2-point" is the default, and so no one's choice
            jac = self._scheme
            if self.differences_constraints_like_fun:
                options.setdefault("finite_diff", jac)
        if not self.takes_hessians:
            hess = hessp = None
        result = self._method(
            fun, x0, args, jac, hess, hessp, bounds, list(map(_with_tuple, listed(constraints))),
            self.wrap_callback(callback), **options,
        )  # fmt: skip
        result.status = self.statuses.get(result.status, self.other_failure)
        self.add_fields(result)
        return result

    def translate_options(self, options: dict[str, Any], differences: int) -> None:
        """Change them in place. A gradient costs `differences` evaluations."""
        options.pop("eps" if self._scheme else "finite_diff_rel_step", None)

    def wrap_callback(self, callback: Any) -> Any:
        """It gets x or `intermediate_result`, and what it returns is ignored."""
        if not callable(callback):
            return callback

        def with_result(intermediate_result: OptimizeResult) -> None:
            callback(intermediate_result=intermediate_result)

        return with_result if _takes_result(callback) else lambda x: callback(x)

    def add_fields(self, result: OptimizeResult) -> None:
        """Those of the method's result fields that ours lack."""


class Slsqp(Conventions):
    statuses = {
        Status.SOLVED: 0, Status.INFEASIBLE: 4, Status.CALLBACK_STOP: 99,
        **dict.fromkeys(_LIMITS, 9),
    }  # fmt: skip
    other_failure = 8
    differences_constraints_like_fun = True

    def translate_options(self, options: dict[str, Any], differences: int) -> None:
        super().translate_options(options, differences)
        options.setdefault("iprint", 1)


class TrustConstr(Conventions):
    statuses = {Status.SOLVED: 1, Status.CALLBACK_STOP: 3, Status.INFEASIBLE: 4}
    other_failure = 0
    takes_hessians = True

    def translate_options(self, options: dict[str, Any], differences: int) -> None:
        options.setdefault("iprint", 1)

    def wrap_callback(self, callback: Any) -> Any:
        """It gets x and the state, or `intermediate_result`. Any true value stops the solve."""
        if not callable(callback):
            return callback
        takes_result = _takes_result(callback)

        def with_state(x: Any, state: OptimizeResult) -> bool:
            self.add_fields(state)
            return bool(callback(intermediate_result=state) if takes_result else callback(x, state))

        return with_state

    def add_fields(self, result: OptimizeResult) -> None:
        for name, value in _TRUST_CONSTR_FIELDS.items():
            result.setdefault(name, value)


class LBfgsB(Conventions):
    statuses = {Status.SOLVED: 0, Status.CALLBACK_STOP: 99, **dict.fromkeys(_LIMITS, 1)}
    other_failure = 2

    def __init__(self, method: ScipyMethod, jac: Any) -> None:
        super().__init__(method, jac)
        self._recent: deque[tuple[Any, Any]] = deque()  # points and gradients, for `hess_inv`

    def translate_options(self, options: dict[str, Any], differences: int) -> None:
        super().translate_options(options, differences)
        options["disp"] = False  # L-BFGS-B prints nothing since scipy 1.15
        self._recent = deque(maxlen=1 + int(options.get("maxcor", _LBFGS_PAIRS)))

    def wrap_callback(self, callback: Any) -> Any:
        takes_result = callback is not None and _takes_result(callback)

        def with_state(x: Any, state: OptimizeResult) -> None:
            self._recent.append((x.copy(), np.nan_to_num(state.jac)))
            if callback is not None:
                callback(intermediate_result=state) if takes_result else callback(x)

        return with_state

    def add_fields(self, result: OptimizeResult) -> None:
        """`hess_inv` is the L-BFGS matrix of the last steps, unless ours was asked for."""
        pairs = np.diff(np.reshape(self._recent, (-1, 2, result.x.size)), axis=0)
        pairs = pairs[pairs.prod(axis=1).sum(axis=1) > 0]
        result.setdefault("hess_inv", LbfgsInvHessProduct(pairs[:, 0], pairs[:, 1]))


class Tnc(Conventions):
    statuses = {Status.SOLVED: 0, Status.CALLBACK_STOP: 7, **dict.fromkeys(_LIMITS, 3)}
    other_failure = 6

    def translate_options(self, options: dict[str, Any], differences: int) -> None:
        super().translate_options(options, differences)
        options.setdefault("iprint", 1)
        for name in options.keys() & {"tol", "ftol", "xtol", "gtol"}:
            if isinstance(options[name], Real) and options[name] < 0:
                del options[name]
        if isinstance(options.get("maxfun"), int):  # TNC counts a value and its gradient as one
            options["maxfun"] *= 1 + differences

    def wrap_callback(self, callback: Any) -> Any:
        return (lambda x: callback(x)) if callable(callback) else callback


BY_NAME: dict[str, type[Conventions]] = {
    "slsqp": Slsqp,
    "trust-constr": TrustConstr,
    "l-bfgs-b": LBfgsB,
    "tnc": Tnc,
}


def _takes_result(callback: Callable[..., Any]) -> bool:
    return set(parameters_of(callback)) == {"intermediate_result"}


def _with_tuple(constraint: Any) -> Any:
    """scipy unpacks whatever a dict has as its `args`."""
    if isinstance(constraint, Mapping) and np.iterable(constraint.get("args")):
        return {**constraint, "args": tuple(constraint["args"])}
    return constraint
