"""The gradient and the Jacobians: the user's where given, by differences elsewhere."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..linalg.matrices import Matrix, as_dense
from ..linalg.vectors import Array
from ..problem.model import Function, Problem
from ..problem.standard_form import Point
from .differences.jacobian import DifferencedJacobian
from .differences.noise import FINE, measure_noise
from .differences.sampling import Sampler
from .differences.steps import DifferenceSettings


class FirstOrder:
    """First derivatives of all of a problem's functions, in the user's units."""

    def __init__(self, problem: Problem, settings: DifferenceSettings) -> None:
        self.problem, self.probe = problem, settings.probe
        self.differenced = {
            function.name: DifferencedJacobian(function, problem, settings)
            for function in problem.functions
            if function.jacobian is None and function.matrix is None
        }
        self._objective_noise = 0.0
        self.exact = all(source.scheme == "cs" for source in self.differenced.values())

    def at(self, x: Array, f: float, c: Array) -> tuple[Array, list[Matrix]]:
        """The gradient and a Jacobian for each constraint, given the values at x."""
        objective = self.problem.objective
        if objective.jacobian is not None:
            gradient = objective.jacobian.at(x)
        else:
            gradient = as_dense(self.differenced[objective.name].at(x, np.array([f])))[0]
        blocks = []
        for function in self.problem.constraints:
            if function.jacobian is not None:
                blocks.append(function.jacobian.at(x))
            elif function.matrix is not None:
                blocks.append(function.matrix)
            else:
                blocks.append(self.differenced[function.name].at(x, c[function.rows]))
        return gradient, blocks

    def memory(self) -> dict[str, Array]:
        """The patterns that probing found."""
        return {
            name: source.pattern.layout.pattern.keys()
            for name, source in self.differenced.items()
            if source.pattern.probed and source.pattern.layout.pattern is not None
        }

    def recall(self, patterns: dict[str, Array]) -> None:
        """Start from the `memory` of an earlier solve."""
        for name in patterns.keys() & self.differenced.keys():
            self.differenced[name].pattern.recall(patterns[name])

    def forget(self) -> None:
        """Discard differences taken before the variables' units changed."""
        for source in self.differenced.values():
            source.forget()

    def sharpen(self, point: Point) -> bool:
        """Make the differences as accurate as they can be. False if they already are."""
        return self._any(DifferencedJacobian.sharpen, point)

    def find_rougher_noise(self, point: Point) -> bool:
        """Measure the noise again, over longer distances. True if there is more than thought."""
        changed = self._any(DifferencedJacobian.find_rougher_noise, point)
        objective, problem, x = self.problem.objective, self.problem, point.user_x
        if objective.name in self.differenced:
            return changed
        # Even with an exact gradient, noise in the values can stop a line search.
        sampler, value = Sampler(objective, problem), np.array([point.user_f])
        noise = measure_noise(sampler, x, value, problem.sizes(x), FINE, 0).item()
        if noise < 3 * self.objective_noise(point.user_f) or not noise:
            return changed
        self._objective_noise = 3 * noise
        return True

    def verify(self, point: Point) -> bool:
        """Check patterns and steps at the point. True if a derivative changes as a result."""
        return self._any(DifferencedJacobian.verify, point)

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
            return max(objective.value.read.precision * abs(f), self._objective_noise)
        return source.noise.of(np.array([f])).item()

    def part(self, function: Function, objective: float, rows: Array) -> Array:
        """A function's share of a quantity that the objective and every row have."""
        return np.array([objective]) if function is self.problem.objective else rows[function.rows]

    def _any(self, action: Callable[[DifferencedJacobian, Array, Array], bool], at: Point) -> bool:
        """Do this for every differenced function."""
        changes = [
            action(source, at.user_x, self.part(source.function, at.user_f, at.user_c))
            for source in self.differenced.values()
        ]
        return any(changes)
