"""The gradient and the Jacobians: the user's where given, by differences elsewhere."""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import Matrix, as_dense
from ..linalg.vectors import Array
from ..problem.model import Function, Problem
from ..problem.standard_form import Point
from .differenced import DifferencedJacobian, DifferenceSettings


class FirstOrder:
    """First derivatives of all of a problem's functions, in the user's units."""

    def __init__(self, problem: Problem, settings: DifferenceSettings) -> None:
        self.problem, self.probe = problem, settings.probe
        self.differenced = {
            function.name: DifferencedJacobian(function, problem, settings)
            for function in problem.functions
            if function.jacobian is None and function.matrix is None
        }
        self.exact = all(source.scheme == "cs" for source in self.differenced.values())

    def at(self, x: Array, f: float, c: Array) -> tuple[Array, list[Matrix]]:
        """The gradient and a Jacobian for each constraint, given the values at x."""
        objective = self.problem.objective
        if objective.jacobian is not None:
            gradient = objective.jacobian(x)
        else:
            gradient = as_dense(self.differenced[objective.name].at(x, np.array([f])))[0]
        return gradient, [self._jacobian(function, x, c) for function in self.problem.constraints]

    def _jacobian(self, function: Function, x: Array, c: Array) -> Matrix:
        if function.jacobian is not None:
            return function.jacobian(x)
        if function.matrix is not None:
            return function.matrix
        return self.differenced[function.name].at(x, c[function.rows])

    def memory(self) -> dict[str, Array]:
        """The patterns that probing found."""
        return {
            name: source.layout.pattern.keys()
            for name, source in self.differenced.items()
            if source.probed and source.layout.pattern is not None
        }

    def recall(self, patterns: dict[str, Array]) -> None:
        """Start from the `memory` of an earlier solve."""
        for name in patterns.keys() & self.differenced.keys():
            self.differenced[name].adopt_probed(patterns[name])

    def forget(self) -> None:
        """Discard differences taken before the variables' units changed."""
        for source in self.differenced.values():
            source.forget()

    def sharpen(self, point: Point) -> bool:
        """Make the differences as accurate as they can be. False if they already are."""
        return any([source.sharpen(point.user_x, value) for source, value in self._each(point)])  # noqa: C419

    def verify(self, point: Point) -> bool:
        """Check patterns and steps at the point. True if a derivative changes as a result."""
        return any([source.verify(point.user_x, value) for source, value in self._each(point)])  # noqa: C419

    def error_bound(self, x: Array, objective_weight: float, y: Array) -> Array:
        """How wrong each entry of the Lagrangian's gradient may be."""
        bound = np.zeros(x.size)
        for source in self.differenced.values():
            bound += source.error_bound(x, self.part(source.function, objective_weight, y))
        return bound

    def objective_noise(self, f: float) -> float:
        """The absolute error of the objective's value."""
        objective = self.problem.objective
        assert objective.value is not None
        source = self.differenced.get(objective.name)
        if source is None:
            return objective.value.read.precision * abs(f)
        return source.noise(np.array([f])).item()

    def part(self, function: Function, objective: float, rows: Array) -> Array:
        """A function's share of a quantity that the objective and every row have."""
        return np.array([objective]) if function is self.problem.objective else rows[function.rows]

    def _each(self, point: Point) -> list[tuple[DifferencedJacobian, Array]]:
        return [
            (source, self.part(source.function, point.user_f, point.user_c))
            for source in self.differenced.values()
        ]
