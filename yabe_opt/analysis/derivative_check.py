"""Compare the user's derivatives with differences, at a cost that barely grows with the size.

Variables are tested in groups, along one direction each. A group that fails is halved until the
entry at fault is found.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..derivatives.differences.colouring import Layout
from ..derivatives.differences.stencils import difference
from ..derivatives.differences.steps import fitted_steps
from ..derivatives.hessians.coloured import weighted_gradient
from ..linalg.vectors import Array, jitter, scattered
from ..problem.calls import UserCall
from ..problem.evaluator import Evaluator
from ..problem.model import Function, Problem

_GROUPS = 12
_MOST_ENTRIES = 5


class Entry(NamedTuple):
    """An entry of a derivative, as given and as differences estimate it."""

    index: tuple[int, ...]  # type: ignore[assignment]
    given: float
    estimate: float
    error: float


@dataclass
class DerivativeCheck:
    """The finding on one derivative, with its worst entries at `x`, worst first."""

    name: str
    ok: bool
    worst: list[Entry]
    x: Array = field(repr=False)


@dataclass
class DerivativeReport:
    """The result of `check_derivatives`.

    Attributes
    ----------
    ok : bool
        Whether every given derivative agrees with differences.
    checks : list
        For each derivative its `name`, `ok`, the point `x`, and its `worst` entries, each with
        `index`, `given`, `estimate` and relative `error`.
    """

    checks: list[DerivativeCheck]

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    def __str__(self) -> str:
        lines = []
        for check in self.checks:
            largest = f" (largest relative error {check.worst[0].error:.0e})" if check.worst else ""
            lines.append(f"{check.name}: " + ("ok" + largest if check.ok else "WRONG"))
            lines += [
                f"    {list(index)}: given {given:.6g}, differences give {estimate:.6g}"
                for index, given, estimate, _ in ([] if check.ok else check.worst)
            ]
        return "\n".join(lines) or "No derivatives were given."


@dataclass
class _Comparison:
    """A function and its claimed derivative at one point."""

    name: str
    problem: Problem
    x: Array
    values: Callable[[Array], Array]
    product: Callable[[Array], Array]
    precision: float
    vector: bool = False  # whether the derivative is a gradient, indexed by variable alone

    def __post_init__(self) -> None:
        x = self.x
        size = self.problem.scale_at(x) * self.precision ** (1 / 3)
        self.step = self.problem.moved(x, 4 * size * scattered(x.size, 9)) - x
        self.base = self.values(x)

    def along(self, group: Array) -> tuple[Array, Array, Array]:
        """The claimed and the estimated change, and their difference over what is tolerable."""
        step = np.zeros(self.x.size)
        step[group] = self.step[group]
        near, half, far = (self.values(self.x + t * step) - self.base for t in (0.25, 0.5, 1.0))
        fine, coarse = 8 * near - 2 * half, 4 * half - far
        given = self.product(step)
        # The two estimates differ by about their own error.
        error_bound = 4 * np.abs(fine - coarse) + 200 * self.precision * (
            np.abs(self.base) + np.abs(far)
        )
        error_bound += 1e-5 * np.abs(given) / group.size + 1e-8 * np.nanmax(
            np.abs(far), initial=0.0
        )
        excess = np.abs(given - fine) / (error_bound + 1e-300)
        known = np.isfinite(fine + coarse)
        return given, fine, np.where(known, np.where(np.isfinite(given), excess, np.inf), 0.0)

    def check(self, report_when_right: bool = True) -> DerivativeCheck:
        free = np.flatnonzero(self.step)
        groups = [free[k::_GROUPS] for k in range(min(_GROUPS, free.size))]
        suspects = []
        for group in groups:
            excess = self.along(group)[2]
            rows = np.argsort(-excess)[:_MOST_ENTRIES]
            suspects += [(excess[row], int(row), group) for row in rows]
        suspects.sort(key=lambda suspect: -suspect[0])
        wrong = [suspect for suspect in suspects[:_MOST_ENTRIES] if suspect[0] > 1]
        entries = [
            self._locate(row, group) for _, row, group in wrong or suspects[:report_when_right]
        ]
        entries.sort(key=lambda entry: -entry.error)
        return DerivativeCheck(self.name, not wrong, entries, self.x)

    def _locate(self, row: int, group: Array) -> Entry:
        whole = np.subtract(*self.along(group)[:2])[row]
        while group.size > 1:  # errors add up, so one half tells of the other
            first, second = group[: group.size // 2], group[group.size // 2 :]
            part = np.subtract(*self.along(first)[:2])[row]
            in_second = abs(whole - part) > abs(part) or (np.isfinite(part) and np.isnan(whole))
            group, whole = (second, whole - part) if in_second else (first, part)
        j = int(group[0])
        given, estimate = (float(change[row] / self.step[j]) for change in self.along(group)[:2])
        unit = self.precision ** (1 / 3) * abs(self.base[row] / self.step[j]) * 1e-3
        error = abs(given - estimate) / max(abs(given), abs(estimate), unit, 1e-300)
        return Entry(
            (j,) if self.vector else (row, j), given, estimate, error if error == error else np.inf
        )


def _comparisons(problem: Problem, x: Array, second: bool) -> Iterator[_Comparison]:
    for function in problem.functions:
        if function.value is not None:
            yield from _first_order(problem, function, function.value, x)
            if second:
                yield from _second_order(problem, function, x)


def _allowed(problem: Problem, function: Function, call: Callable[[Array], Any], size: int) -> Any:
    """The call, but NaN where the objective may not be called."""
    if function is not problem.objective:
        return call
    return lambda x: np.atleast_1d(call(x)) if problem.allows(x) else np.full(size, np.nan)


def _first_order(
    problem: Problem, function: Function, value: UserCall, x: Array
) -> list[_Comparison]:
    if function.jacobian is None or function.jacobian.is_traced:
        return []
    values = _allowed(problem, function, value.at, function.size)
    values(x)
    jacobian = function.jacobian.at(x)
    precision = max(value.read.precision, function.jacobian.read.precision)
    name, vector = function.jacobian.read.name, function is problem.objective and not function.loss
    return [
        _Comparison(
            name, problem, x, values, lambda s: np.atleast_1d(jacobian.dot(s)), precision, vector
        )
    ]


def _central_jacobian(problem: Problem, function: Function, x: Array) -> Any:
    steps = fitted_steps(problem, x, problem.precision ** (1 / 3) * problem.scale_at(x), 2)
    evaluator, value = Evaluator(problem, [function]), np.atleast_1d(function(x))
    return difference(evaluator, Layout.dense(problem.free), x, value, steps)[0]


def _second_order(problem: Problem, function: Function, x: Array) -> list[_Comparison]:
    call, objective = function.hessian or function.hessian_product, function is problem.objective
    if call is None:
        return []
    weights = np.ones(1) if objective else jitter(function.size)
    first: Callable[[Array], Any]
    if function.jacobian is not None:
        first = function.jacobian.at
        first(x)
        precision = function.jacobian.read.precision
    else:
        first, precision = (
            partial(_central_jacobian, problem, function),
            problem.precision ** (2 / 3),
        )
    product: Callable[[Array], Array]
    if call is function.hessian_product:
        product = lambda step: call.fresh(x, step.copy())  # noqa: E731
    else:
        product = (call.at(x) if objective else call.fresh(x, weights.copy())).dot
    gradients = _allowed(
        problem, function, lambda at: weighted_gradient(first(at), weights), x.size
    )
    precision = max(precision, call.read.precision)
    return [_Comparison(call.read.name, problem, x, gradients, product, precision)]


def check_all(problem: Problem) -> DerivativeReport:
    """Check at the start, and beside it, since an error may vanish at a round point."""
    x = problem.start
    checks = [comparison.check() for comparison in _comparisons(problem, x, True)]
    beside = problem.moved(x, 0.05 * problem.scale_at(x) * scattered(x.size, 4))
    f, c = problem.probe(beside)
    if np.isfinite(f) and np.isfinite(c).all():
        for k, comparison in enumerate(_comparisons(problem, beside, True)):
            if checks[k].ok and not (again := comparison.check(False)).ok:
                checks[k] = again
    return DerivativeReport(checks)


def suspect_derivatives(problem: Problem, x: Array) -> list[str]:
    """The names of the derivatives that clearly fail along one direction.

    The point is a little off x, which may well sit on a kink.
    """
    beside = problem.moved(x, 1e-3 * problem.scale_at(x) * scattered(x.size, 4))
    x = beside if problem.allows(beside) else x
    names = []
    for comparison in _comparisons(problem, x, all(_has_first(f) for f in problem.functions)):
        given, estimate, excess = comparison.along(np.arange(x.size))
        if ((excess > 10) & ~(np.abs(given - estimate) < 1e-4 * np.abs(estimate))).any():
            names.append(comparison.name)
    return names


def _has_first(function: Function) -> bool:
    return function.has_given_jacobian or not (function.hessian or function.hessian_product)
