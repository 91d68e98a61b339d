"""Runs of scalar steps, as loops make them. Independent steps of a kind become one array step."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..tape import Array, Formula, Operand, Operation, ScalarStep

_WORTH_AN_ARRAY = 16  # steps


def scheduled(run: list[ScalarStep], values: Array) -> list[Operation | list[ScalarStep]]:
    """The same work, in order of depth. `values` has the constants."""
    if len(run) < _WORTH_AN_ARRAY:
        return [run]
    depths: dict[int, int] = {}
    alike: dict[tuple[int, Formula], list[ScalarStep]] = defaultdict(list)
    depth_of = depths.get
    for step in run:
        formula, place, first, second = step
        one, other = depth_of(first, 0), depth_of(second, 0)
        depth = depths[place] = (one if one > other else other) + 1
        alike[depth, formula].append(step)
    order: list[Operation | list[ScalarStep]] = []
    for key in sorted(alike, key=lambda key: key[0]):
        group = alike[key]
        if len(group) >= _WORTH_AN_ARRAY:
            order.append(gathered(group, values))
        elif order and isinstance(order[-1], list):
            order[-1] += group
        else:
            order.append(group)
    return order


def gathered(group: list[ScalarStep], values: Array) -> Operation:
    """Steps with one formula, as one operation."""
    formulas, *columns = zip(*group, strict=True)
    formula, (results, *operands) = formulas[0], np.array(columns)
    given = [
        values[places] if (places < 0).all() else Operand.at(places)
        for places in operands[: len(formula.derivatives)]
    ]
    return Operation(formula.ufunc, tuple(given), formula.derivatives, Operand.at(results))


def by_formula(steps: Iterable[ScalarStep]) -> Iterable[list[ScalarStep]]:
    groups: dict[Formula, list[ScalarStep]] = defaultdict(list)
    for step in steps:
        groups[step[0]].append(step)
    return groups.values()


class Sequence:
    """Steps that are done one by one, on Python's floats.

    Those raise where numpy's give inf or NaN, and then numpy is asked.
    """

    def __init__(self, steps: list[ScalarStep], values: Array, adjoint: Array) -> None:
        self.steps = steps
        self._values: Any = values.data  # thrice as quick as the array, for single entries
        self._adjoint: Any = adjoint.data
        links = []
        for formula, place, first, second in reversed(steps):
            derivatives = formula.derivatives
            if first > 0 and derivatives[0]:
                links.append((place, first, derivatives[0], first, second))
            if second > 0 and derivatives[1]:
                links.append((place, second, derivatives[1], first, second))
        self._links = links

    def forward(self) -> None:
        values = self._values
        for formula, place, first, second in self.steps:
            try:
                if second:
                    values[place] = formula.on_floats(values[first], values[second])
                else:
                    values[place] = formula.on_floats(values[first])
            except (ArithmeticError, ValueError):
                values[place] = formula.ufunc(*self._numpy_floats(first, second))

    def backward(self) -> None:
        values, adjoint = self._values, self._adjoint
        for place, parent, derivative, first, second in self._links:
            if not (share := adjoint[place]):
                continue
            if type(derivative) is float:
                adjoint[parent] += share * derivative
                continue
            try:
                if second:
                    weight = derivative(values[first], values[second], values[place])
                else:
                    weight = derivative(values[first], values[place])
                if weight:
                    adjoint[parent] += share * weight
            except (ArithmeticError, TypeError):  # a power may be complex
                adjoint[parent] += share * derivative(*self._numpy_floats(first, second, place))

    def _numpy_floats(self, *places: int) -> list[np.float64]:
        return [np.float64(self._values[place]) for place in places if place]
