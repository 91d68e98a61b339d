"""Sort the functions that came without a Jacobian by the steps that they are differenced with."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.vectors import Array
from ...problem.model import Function, Problem
from .check import Check
from .jacobian import Differences
from .steps import DifferenceSettings


@dataclass
class Group:
    """Functions that are differenced with the same steps."""

    differences: Differences
    outputs: Array  # which entries of (the objective, the rows) they give
    _check: Check | None = None

    def share(self, objective: float, rows: Array) -> Array:
        """Their part of a quantity that the objective and every row have."""
        return np.concatenate(((objective,), rows)).take(self.outputs)

    def check(self, x: Array, f: float, c: Array) -> Check:
        """The check of the Jacobians at x. Only the first call for them costs an evaluation."""
        if self._check is None or not self._check.holds_at(x):
            self._check = Check.at(self.differences, x, self.share(f, c))
        return self._check


def outputs_of(functions: list[Function], problem: Problem) -> Array:
    """Which entries of (the objective, the rows) these functions give."""
    return np.concatenate([
        np.arange(function.rows.start, function.rows.stop) + (function is not problem.objective)
        for function in functions
    ])  # fmt: skip


def grouped(problem: Problem, settings: DifferenceSettings) -> list[Group]:
    """One group, except that a function with a scheme or a step of its own stands alone."""
    plain, members = list[Function](), []
    for function in problem.functions:
        if function.jacobian is not None or function.matrix is not None:
            continue
        if function.scheme is None and function.relative_step is None:
            plain.append(function)
            continue
        own = replace(settings, scheme=function.scheme or settings.scheme)
        if function.relative_step is not None:
            own.relative_step = function.relative_step
        members.append(([function], own))
    return [
        Group(Differences(functions, problem, own), outputs_of(functions, problem))
        for functions, own in [(plain, settings)] * bool(plain) + members
    ]
