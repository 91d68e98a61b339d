"""Check the options, and map those of scipy's methods to their nearest meaning."""

from __future__ import annotations

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..analysis.inverse_hessian import MOST_VARIABLES
from ..methods.method import Method
from ..methods.options import COMMON, Option, choice, count, flag, number, real
from ..methods.safeguards import OF_THE_DRIVER
from .notices import nearest, warn

_TIGHTENING = ("xtol", "barrier_tol", "catol")
_TOLERANCES = ("ftol", "gtol", *_TIGHTENING)
# How L-BFGS-B, TNC and COBYLA go about their own work.
_TUNING = (
    "maxcor", "maxls", "maxCGit", "eta", "stepmx", "accuracy", "minfev", "rescale", "scale",
    "offset", "mesg_num", "rhobeg",
)  # fmt: skip
_POSITIVE = (
    "initial_barrier_tolerance", "initial_barrier_parameter", "initial_constr_penalty",
    "initial_tr_radius",
)  # fmt: skip
# Safeguards of earlier releases. They are accepted, and have no effect.
_RETIRED = frozenset((
    "active_set_finish", "agreement_test", "anchored_steps", "centrality_correctors",
    "cubic_secant", "extension", "held_limits", "least_squares_multipliers", "matrix_reset",
    "separable_hessian", "warm_active_set", "widening",
))  # fmt: skip
_FACTORISATIONS = ("NormalEquation", "AugmentedSystem", "QRFactorization", "SVDFactorization")


def _level(value: Any) -> int:
    """How much to print. As in scipy, True and False will do."""
    return int(value if isinstance(value, bool | np.bool_) else min(max(real(value), 0), 3))


# Checked for every method. Those that neither the method nor `read` uses have no effect.
SCIPY = (
    *(number(name, None, "[0, inf)", "") for name in _TOLERANCES),
    *(Option(name, None, "anything", lambda value: value, "") for name in _TUNING),
    count("maxfun", None, 1, ""),
    *(number(name, None, "(0, inf)", "") for name in _POSITIVE),
    *(Option(name, None, "an integer", _level, "") for name in ("iprint", "verbose")),
    flag("sparse_jacobian", False, ""),
    choice("factorization_method", _FACTORISATIONS, ""),
)


class OptionReader:
    """The options of one method."""

    def __init__(self, method: type[Method]) -> None:
        self.name, self._check = method.name, method.check
        self.own: tuple[Option, ...] = (*COMMON, *method.options)
        self._known = {option.name: option for option in (*SCIPY, *self.own)}
        self.safeguards = method.safeguards | OF_THE_DRIVER
        self._defaults = {option.name: option.default for option in self.own}
        self._defaults["safeguards"] = frozenset(self.safeguards)

    def read(self, given: dict[str, Any], n: int) -> SimpleNamespace:
        """The settings. `verbosity` is 1 to print the outcome, and 2 for each iteration too."""
        settings = SimpleNamespace(**self._defaults, verbosity=0)
        if not given:
            return settings
        values = {}
        for name, value in given.items():
            if name not in self._known:
                self._warn("solver options", name, self._known)
            elif value is not None:
                values[name] = self._known[name].checked(value)
        if "safeguards" in values:
            values["safeguards"] = self._kept(values["safeguards"])
        vars(settings).update({k: v for k, v in values.items() if k in self._defaults})
        if "maxfun" in values:
            settings.maxfev = min(values["maxfun"], settings.maxfev or values["maxfun"])
        if settings.hess_inv and n > MOST_VARIABLES:
            raise ValueError(
                f'option "hess_inv" is a dense array, so x0 must have at most {MOST_VARIABLES} '
                f"variables; got {n}"
            )
        # The others are not tests of optimality, so alone they can only tighten it.
        direct = [values[name] for name in ("ftol", "gtol") if name in values]
        indirect = [values[name] for name in _TIGHTENING if values.get(name, 1) < 1e-8]
        if direct or (indirect and settings.tol is None):
            settings.tol = min(direct or indirect)
        if "verbose" in values and values["verbose"]:
            settings.verbosity = min(values["verbose"], 2)
        elif settings.disp:
            settings.verbosity = min(max(values.get("iprint", 2), 0), 2)
        for name in ("eps", "finite_diff_rel_step"):
            if name in values and values[name].size not in (1, n):
                raise ValueError(
                    f'option "{name}" must have 1 or {n} entries, got {values[name].size}'
                )
        self._check(settings)
        return settings

    def _kept(self, choice: str | frozenset[str]) -> frozenset[str]:
        """The safeguards to keep. An unknown one only warns, so that they can come and go."""
        if isinstance(choice, str):
            return frozenset(self.safeguards if choice == "all" else ())
        for name in sorted(choice - self.safeguards.keys() - _RETIRED):
            self._warn("safeguards", name, self.safeguards)
        return choice.intersection(self.safeguards)

    def _warn(self, kind: str, name: str, known: Iterable[str]) -> None:
        meant = nearest(name, known)
        hint = f'; the nearest is "{meant}"' if meant else ""
        warn(f"Unknown {kind}: {name}. {self.name} ignores it{hint}.")
