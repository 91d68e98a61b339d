"""The gradient and the Jacobians: the user's where given, by differences elsewhere."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, as_dense
from ..linalg.vectors import Array, scattered
from ..problem.model import Function, Problem
from ..problem.standard_form import Point
from .accuracy import Accuracy
from .differences.groups import Group, grouped
from .differences.held import Held
from .differences.part import Part
from .differences.steps import DifferenceSettings
from .differences.survey import Survey, is_separable, survey, survey_differenced

_ASIDE = 1e-4  # the relative step that shows whether rows read what the objective stores


class FirstOrder:
    """First derivatives of all of a problem's functions, in the user's units."""

    def __init__(self, problem: Problem, settings: DifferenceSettings) -> None:
        self.problem, self.probe = problem, settings.probe
        self._groups = grouped(problem, settings)
        self.accuracy = Accuracy(problem, self._groups)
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
        self._surveyed: tuple[Array, Survey] | None = None  # with the outputs that it is of
        self._is_holding = False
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

    @property
    def is_partial(self) -> bool:
        """Whether the last derivatives have older slopes across the limits that were held."""
        return self._is_holding and any(group.differences.is_partial for group in self._groups)

    def hold(self, held: Held | None) -> None:
        """From now on, difference only along these limits; or in every direction again."""
        self._is_holding = held is not None
        for group in self._groups:
            group.differences.held = held

    def survey(self, x: Array, f: float, c: Array, gradient: Array, blocks: list[Matrix]) -> None:
        """Look at how the functions bend near x, unless the objective's Hessian is given."""
        problem = self.problem
        if any(function.hessian or function.hessian_product for function in problem.functions):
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

    @property
    def is_surveyed(self) -> bool:
        return self._surveyed is not None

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

    def surveyed_curvatures(self) -> Array:
        """The size of each function's curvature in the survey, in the variables' units; else 0."""
        curvatures = np.zeros(1 + self.problem.row_lower.size)
        if self._surveyed is not None:
            outputs, seen = self._surveyed
            step = (seen.moved - seen.x) / self.problem.typical
            curvatures[outputs] = 2 * np.abs(seen.bend) / (step.dot(step) or 1.0)
        return curvatures

    def find_separable(self) -> bool:
        """Test the surveyed functions. If they are separable, their Jacobians last longer."""
        assert self._surveyed is not None
        seen = self._surveyed[1]
        return self._test_separable(seen.x, seen.value, seen.moved, seen.change)

    def stays_separable(self, old: Point, new: Point) -> bool:
        """Test again over a step, since terms may couple variables only in some places."""
        group = self.differenced[self.problem.objective.name][0]
        before, after = (group.share(at.user_f, at.user_c) for at in (old, new))
        return self._test_separable(old.user_x, before, new.user_x, after - before)

    def _test_separable(self, x: Array, value: Array, moved: Array, change: Array) -> bool:
        differences = self.differenced[self.problem.objective.name][0].differences
        separable = is_separable(differences, x, value, moved, change)
        for part in differences.parts:
            part.kept.separable = separable
        return separable

    def of(self, function: Function, x: Array) -> tuple[Array, Matrix]:
        """The value and the Jacobian of one differenced function."""
        group, part = self.differenced[function.name]
        value = group.share(*self.problem.values_at(x))
        matrices = group.differences.at(x, value)
        return value[part.outputs], matrices[group.differences.parts.index(part)]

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
        self.accuracy.forget()
        for group in self._groups:
            group.differences.lengths.restore()
            group.differences.forget()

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
