"""The gradient and the Jacobians: the user's where given, by differences elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, as_dense
from ..linalg.vectors import Array, larger, scattered
from ..problem.model import Function, Problem
from ..problem.standard_form import Point
from .differences.jacobian import Differences
from .differences.noise import FINE, measure_noise
from .differences.part import Part
from .differences.refinement import Refinement
from .differences.sampling import Sampler
from .differences.steps import DifferenceSettings
from .differences.survey import Survey, is_separable, survey, survey_differenced

_NOISE_MARGIN = 3  # over the measured noise of an objective whose gradient is given
_ASIDE = 1e-4  # the relative step that shows whether rows read what the objective stores


@dataclass
class Group:
    """Functions that are differenced with the same steps."""

    differences: Differences
    refinement: Refinement
    outputs: Array  # which entries of (the objective, the rows) they give

    def share(self, objective: float, rows: Array) -> Array:
        """Their part of a quantity that the objective and every row have."""
        return np.concatenate(((objective,), rows)).take(self.outputs)


def _groups(problem: Problem, settings: DifferenceSettings) -> list[Group]:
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
    groups = []
    for functions, own in [(plain, settings)] * bool(plain) + members:
        outputs = [
            np.arange(function.rows.start, function.rows.stop) + (function is not problem.objective)
            for function in functions
        ]
        differences = Differences(functions, problem, own)
        groups.append(Group(differences, Refinement(differences), np.concatenate(outputs)))
    return groups


class FirstOrder:
    """First derivatives of all of a problem's functions, in the user's units."""

    def __init__(self, problem: Problem, settings: DifferenceSettings) -> None:
        self.problem, self.probe = problem, settings.probe
        self._groups = _groups(problem, settings)
        self.differenced: dict[str, tuple[Group, Part]] = {
            part.function.name: (group, part)
            for group in self._groups
            for part in group.differences.parts
        }
        self.exact = all(group.differences.scheme == "cs" for group in self._groups)
        # Whether the user gave them all. If not, the user expects what values alone can give.
        self.given = self.exact and not any(
            function.jacobian is not None and function.jacobian.is_traced
            for function in problem.functions
        )
        assert problem.objective.value is not None
        self._objective_reader = problem.objective.value.read
        self._objective_noise = 0.0
        self.jump = 0.0  # the highest that has been seen in the objective, and counts as noise
        self._surveyed: tuple[Array, Survey] | None = None  # with the outputs that it is of
        self.row_noise: Array | None = None  # once it has been measured
        self.differences_objective = problem.objective.name in self.differenced
        self._order_is_known = self.differences_objective or not self._groups

    def at(self, x: Array, f: float, c: Array) -> tuple[Array, list[Matrix]]:
        """The gradient and a Jacobian for each constraint, given the values at x."""
        # The given ones come first, while the last run is still the one at x.
        found: list[Any] = []
        for function in self.problem.functions:
            found.append(function.matrix if function.jacobian is None else function.jacobian.at(x))
        if self._groups:
            if not self._order_is_known and any(
                part.is_dense or part.count for _, part in self.differenced.values()
            ):
                self._release_independent_rows(x)
            by_function = {}
            for group in self._groups:
                matrices = group.differences.at(x, group.share(f, c))
                for part, matrix in zip(group.differences.parts, matrices, strict=True):
                    by_function[part.function] = matrix
            if found[0] is None:
                found[0] = as_dense(by_function[self.problem.objective])[0]
            for k, function in enumerate(self.problem.constraints, 1):
                found[k] = by_function.get(function, found[k])
        return found[0], found[1:]

    def survey(self, x: Array, f: float, c: Array, gradient: Array, blocks: list[Matrix]) -> None:
        """Look at how the functions bend near x, unless the objective's gradient is given."""
        problem = self.problem
        if self.given or problem.objective.has_given_jacobian:
            return
        if self.differences_objective:
            group = self.differenced[problem.objective.name][0]
            seen, outputs = (
                survey_differenced(group.differences, x, group.share(f, c)),
                group.outputs,
            )
        else:
            seen = survey(
                problem, lambda moved: np.append(*problem.probe(moved)), x, np.append(f, c),
                [gradient[None], *blocks], problem.sizes(x),
            )  # fmt: skip
            outputs = np.arange(1 + c.size)
        self._surveyed = None if seen is None else (outputs, seen)

    def has_surveyed(self, functions: list[Function]) -> bool:
        """Whether the survey was of exactly these, and they are differenced together."""
        if self._surveyed is None or not self.differences_objective:
            return False
        parts = self.differenced[self.problem.objective.name][0].differences.parts
        return [part.function for part in parts] == functions

    def surveyed(self, objective_weight: float, y: Array) -> tuple[Array, float] | None:
        """The survey's step, and the bend over it of this combination of the functions."""
        if self._surveyed is None:
            return None
        outputs, seen = self._surveyed
        weights = np.concatenate(((objective_weight,), y)).take(outputs)
        return seen.moved - seen.x, float(weights.dot(seen.bend))

    def find_separable(self) -> bool:
        """Test the surveyed functions. If they are separable, their Jacobians last longer."""
        assert self._surveyed is not None
        group, seen = self.differenced[self.problem.objective.name][0], self._surveyed[1]
        separable = is_separable(group.differences, seen)
        for part in group.differences.parts:
            part.kept.separable = separable
        return separable

    def of(self, function: Function, x: Array) -> tuple[Array, Matrix]:
        """The value and the Jacobian of one differenced function."""
        group, part = self.differenced[function.name]
        value = group.share(*self.problem.values_at(x))
        matrices = group.differences.at(x, value)
        return value[part.outputs], matrices[group.differences.parts.index(part)]

    @property
    def has_measured_noise(self) -> bool:
        return self.row_noise is not None

    @property
    def noise_share(self) -> float:
        """The largest noise measured, relative to how much its function varies."""
        return max((group.differences.noise.share for group in self._groups), default=0.0)

    def memory(self) -> dict[str, Array]:
        """The patterns that probing found."""
        return {
            name: part.pattern.layout.pattern.keys()
            for name, (_, part) in self.differenced.items()
            if part.pattern.probed and part.pattern.layout.pattern is not None
        }

    def recall(self, patterns: dict[str, Array]) -> None:
        """Start from the `memory` of an earlier solve."""
        for name in patterns.keys() & self.differenced.keys():
            self.differenced[name][1].pattern.recall(patterns[name])

    def forget(self) -> None:
        """Discard differences taken before the variables' units changed."""
        for group in self._groups:
            group.differences.forget()

    def looks_noisy(self, point: Point) -> bool:
        """Whether noise near the point would spoil forward differences. It changes none of them."""
        x = point.user_x
        return any(
            group.refinement.is_noisy(x, group.share(point.user_f, point.user_c))
            for group in self._groups
        )

    def turn_central(self, point: Point) -> bool:
        """Remove the error of first order. False if that has been done."""
        return self._any(Refinement.turn_central, point)

    def sharpen(self, point: Point) -> bool:
        """Make the differences as accurate as they can be. False if they already are."""
        return self._any(Refinement.sharpen, point)

    def find_rougher_noise(self, point: Point) -> bool:
        """Measure the noise again, over longer distances. True if there is more than thought."""
        changed = self._any(Refinement.find_rougher_noise, point)
        objective, problem, x = self.problem.objective, self.problem, point.user_x
        if objective.name in self.differenced:
            return changed
        # Even with an exact gradient, noise in the values can stop a line search.
        noise = measure_noise(Sampler([objective], problem), x, problem.sizes(x), FINE, 0).item()
        if noise <= _NOISE_MARGIN * self.objective_noise(point.user_f):
            return changed
        self._objective_noise = _NOISE_MARGIN * noise
        return True

    def verify(self, point: Point) -> bool:
        """Check patterns and steps at the point. True if a derivative changes as a result."""
        return self._any(Refinement.verify, point)

    def likely_error(self, x: Array, objective_weight: float, y: Array) -> Array:
        """What noise does to each entry of the Lagrangian's gradient."""
        error = np.zeros(x.size)
        for group in self._groups:
            error += group.differences.likely_error(x, group.share(objective_weight, y))
        return error

    def measured_error(self, point: Point, objective_weight: float, y: Array) -> Array:
        """The error of each entry of the Lagrangian's gradient, as one more evaluation shows it."""
        x, error = point.user_x, np.zeros(point.user_x.size)
        for group in self._groups:
            value = group.share(point.user_f, point.user_c)
            error += group.refinement.measured_error(x, value, group.share(objective_weight, -y))
        return error

    def objective_noise(self, f: float) -> float:
        """The absolute error of the objective's value."""
        noise = self._objective_noise
        if self.row_noise is not None and self.differences_objective:
            level = self.differenced[self.problem.objective.name][0].differences.noise.level
            noise = noise if level is None else level.item(0)
        return larger(self._objective_reader.precision * abs(f), noise) + self.jump

    def _release_independent_rows(self, x: Array) -> None:
        """Let rows be differenced without the objective, unless they read what it stores.

        With `jac` given, calling it for each difference would cost what `jac` was meant to save.
        """
        problem, self._order_is_known = self.problem, True
        assert problem.objective.value is not None
        calls = [part.call for _, part in self.differenced.values() if part.call.follows]
        before = [call.at(x) for call in calls]
        aside = problem.moved(x, _ASIDE * problem.sizes(x) * scattered(x.size))
        if not (calls and problem.allows(aside)):
            return
        with problem.meter.probing():
            problem.objective.value.at(aside)
            for call, value in zip(calls, before, strict=True):
                follows, call.follows = call.follows, ()
                if not np.array_equal(call.fresh(x), value):
                    call.follows = follows

    def _any(self, action: Callable[[Refinement, Array, Array], bool], at: Point) -> bool:
        """Do this for every group."""
        changes = [
            action(group.refinement, at.user_x, group.share(at.user_f, at.user_c))
            for group in self._groups
        ]
        noise = np.zeros(1 + at.user_c.size)
        for group in self._groups:
            if group.differences.noise.level is not None:
                noise[group.outputs], self.row_noise = group.differences.noise.level, noise[1:]
        return any(changes)
