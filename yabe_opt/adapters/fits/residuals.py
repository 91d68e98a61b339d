"""Read the residuals, their Jacobian and the bounds as users of `least_squares` write them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ...linalg.vectors import Array
from ...problem.calls import Meter, UserCall
from ...problem.model import Function
from ...problem.outputs import MatrixReader, VectorReader
from ...problem.status import LimitReached, Status
from ..bounds import read_limits
from ..constraints import read_sparsity
from ..functions import require_callable
from ..problem import Arguments
from .losses import ScipyLoss


class _ResidualReader(VectorReader):
    def __call__(self, value: Any) -> Array:
        if self.size is None:
            if len(shape := getattr(value, "shape", ())) > 1:
                raise ValueError(f"fun must return a vector, got shape {shape}; use ravel()")
            if isinstance(value, np.ndarray) and np.iscomplexobj(value) and value.imag.any():
                raise ValueError("fun must return real residuals; list real and imaginary parts")
        return super().__call__(value)


class ResidualCall(UserCall):
    """It also counts and limits its calls as scipy does, which leaves out those for a Jacobian."""

    trials, most_trials = 0, sys.maxsize
    counts_probes = False  # without `jac`, they mostly serve to check the differences

    def at(self, x: Array) -> Any:
        if (self.counts_probes or not self.meter.is_probing) and not self.remembers(x):
            if self.trials >= self.most_trials:
                raise LimitReached(Status.EVALUATION_LIMIT)
            self.trials += 1
        return super().at(x)


@dataclass
class FitArguments(Arguments):
    """The arguments of `least_squares` that state the problem. `jac` is callable or None."""

    kwargs: Any = None
    loss: ScipyLoss | None = None
    jac_sparsity: Any = None

    def objective(self, n: int, meter: Meter) -> Function:
        require_callable(self.fun, "fun")
        call = ResidualCall(self._bound(self.fun), self.args, _ResidualReader("fun"), meter)
        return Function("fun", value=call, loss=self.loss)

    def complete(self, objective: Function, x: Array) -> None:
        call = objective.value
        assert isinstance(call, ResidualCall)
        objective.size = call.at(x).size
        call.most_trials, call.counts_probes = self.budget or sys.maxsize, self.jac is not None
        if not objective.size:
            raise ValueError("fun must return at least one residual, got none")
        shape = objective.size, x.size
        if self.jac is not None:
            read = MatrixReader("jac", shape)
            objective.jacobian = UserCall(self._bound(self.jac), self.args, read, call.meter)
            objective.jacobian.follows, objective.jacobian.permits = (call,), call.permits
        elif self.jac_sparsity is not None:
            objective.sparsity = read_sparsity(self.jac_sparsity, shape, "jac_sparsity")

    def _bound(self, function: Callable[..., Any]) -> Callable[..., Any]:
        if not (self.kwargs is None or isinstance(self.kwargs, Mapping)):
            raise TypeError(f"kwargs must be a dict, got {self.kwargs!r:.80}")
        return partial(function, **self.kwargs) if self.kwargs else function


def read_fit_bounds(bounds: Any, n: int) -> Bounds:
    """From a `Bounds`, or from a pair of all the lower bounds and all the upper ones."""
    if isinstance(bounds, Bounds):
        bounds = bounds.lb, bounds.ub
    try:
        lower, upper = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a Bounds or one pair (lower, upper), and not a pair for each "
            f"variable; got {bounds!r:.80}"
        ) from None
    return Bounds(*read_limits(lower, upper, n, "bounds"))
