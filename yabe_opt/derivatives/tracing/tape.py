"""The tape: a place for each number that depends on x, and how it depends on earlier ones.

Place 0 stands for every constant, and places 1 to n are x.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray
Shape: TypeAlias = tuple[int, ...]
Pull: TypeAlias = Callable[[Array], Array]
# A place, then two earlier ones, each followed by the derivative with respect to it.
ScalarStep: TypeAlias = tuple[int, int, float, int, float]

_MOST_NUMBERS = 30_000_000  # places and arrays' entries, which take about 20 bytes each
_SCALAR_COST = 12  # what a scalar step counts as, since it is made of Python objects


class Untraceable(Exception):
    """The derivative cannot be had from a trace. The argument says why."""


@dataclass(slots=True)
class Link:
    """How a block of new places depends on one operand, whose places are `parents`.

    `weights` are the derivatives, broadcast against the block and the parents. `pull` takes the
    block's adjoint to the parents' directly. Either may be missing.
    """

    start: int
    shape: Shape
    parents: Array
    weights: Any
    pull: Pull | None

    def pulled(self, adjoint: Array, careful: bool = False) -> Array:
        """The parents' adjoint. With `careful`, a zero adjoint cancels an undefined weight."""
        adjoint, target = adjoint.reshape(self.shape), self.parents.shape
        if self.pull is not None:
            return self.pull(adjoint).reshape(target)
        share = adjoint * self.weights
        if careful:
            share = np.where((adjoint == 0) | (self.weights == 0), 0.0, share)
        return summed_to(share, target)


def summed_to(values: Array, shape: Shape) -> Array:
    """The reverse of broadcasting something of this shape against the values."""
    if values.shape == shape:
        return values
    if values.size == 1:
        return np.full(shape, values.item())
    whole = np.broadcast(values, np.empty(shape, dtype=bool)).shape
    padded = (1,) * (len(whole) - len(shape)) + shape
    axes = tuple(axis for axis, size in enumerate(padded) if size != whole[axis])
    values = values if values.shape == whole else np.broadcast_to(values, whole)
    return (values.sum(axes) if axes else values).reshape(shape)


class Tape:
    """Links and runs of scalar steps, in the order in which they happened."""

    def __init__(self, inputs: int) -> None:
        self.inputs, self.size = inputs, inputs + 1
        self.scalars: list[ScalarStep] = []  # the run that is being written
        self.steps: list[Link | list[ScalarStep]] = [self.scalars]
        self.obstacles: dict[int, str] = {}  # places whose dependence on x is not known
        self._numbers = 0

    def block(self, shape: Shape) -> tuple[int, Any]:
        """New places: the first, and all of them as an array, or as a number for a scalar."""
        start, count = self.size, prod(shape)
        self.size += count
        self.spend(count)
        if not shape:
            return start, start
        return start, np.arange(start, self.size, dtype=float).reshape(shape)

    def spend(self, numbers: int) -> None:
        """Count these numbers as kept, and give up if there are too many."""
        self._numbers += numbers
        if self._numbers + _SCALAR_COST * len(self.scalars) > _MOST_NUMBERS:
            raise Untraceable("its trace would take too much memory")

    def link(
        self, start: int, shape: Shape, parents: Any, weights: Any = None, pull: Pull | None = None
    ) -> None:
        """Note a dependence. The weights must not be changed afterwards; the parents are copied."""
        link = Link(start, shape, np.array(parents, dtype=np.intp), weights, pull)
        if self.scalars:
            self._numbers += _SCALAR_COST * len(self.scalars)
            self.scalars = []
            self.steps += [link, self.scalars]
        else:
            self.steps.insert(-1, link)

    def obstacle(self, description: str) -> int:
        """A place for the result of an operation that cannot be followed."""
        place = self.block(())[0]
        self.obstacles[place] = description
        return place

    def sweep(self, outputs: Array, weights: Array) -> Array:
        """The gradient of weights . outputs."""
        adjoint = self._adjoint(outputs, weights, False)
        if not np.isfinite(adjoint[1 : self.inputs + 1]).all():
            adjoint = self._adjoint(outputs, weights, True)
        for place, description in self.obstacles.items():
            if adjoint[place]:
                raise Untraceable(description)
        return adjoint[1 : self.inputs + 1].copy()

    def _adjoint(self, outputs: Array, weights: Array, careful: bool) -> Array:
        adjoint = np.zeros(self.size)
        np.add.at(adjoint, outputs, weights)
        one_by_one: Any = memoryview(adjoint.data)  # thrice as quick as the array, for that
        for step in reversed(self.steps):
            if isinstance(step, Link):
                own = adjoint[step.start : step.start + prod(step.shape)]
                np.add.at(adjoint, step.parents.ravel(), step.pulled(own, careful).ravel())
                continue
            for place, first, by_first, second, by_second in reversed(step):
                if share := one_by_one[place]:
                    one_by_one[first] += share * by_first
                    one_by_one[second] += share * by_second
        return adjoint
