"""The tape: a place for each number that depends on x, and the operation that computes it.

Places 1 to n are x. While the function runs, place 0 stands for every constant. On the tape, a
constant among other numbers gets a place of its own, counted from -1 downwards.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray
Shape: TypeAlias = tuple[int, ...]
Entries: TypeAlias = tuple[Any, Any, Any]  # flat positions in result and operand, and derivatives

_MOST_NUMBERS = 30_000_000  # places and arrays' entries, which take about 20 bytes each
# What a step counts as beside its numbers, since it is made of Python objects.
_SCALAR_COST, _OPERATION_COST = 24, 150
# The work of a scalar step, of an operation, and of each of its entries, in plain operations.
_PLAIN, _RECORDED = (0.1, 1.0, 0.001), (6.0, 30.0, 0.005)
_CHECK_EVERY = 1 << 16  # places: how often a run of scalar steps looks at the tape's size


class Untraceable(Exception):
    """The derivative cannot be had from a trace. The argument says why."""


@dataclass(slots=True)
class Operand:
    """The places of an array's entries: evenly spaced from `first`, or else listed in `index`."""

    shape: Shape
    first: int = 0
    strides: Shape = ()
    index: Array | None = None

    @classmethod
    def block(cls, first: int, shape: Shape) -> Operand:
        return cls(shape, first, tuple(prod(shape[k + 1 :]) for k in range(len(shape))))

    @classmethod
    def at(cls, places: Array) -> Operand:
        """Evenly spaced if they are, and then distinct: a view of the values will serve."""
        shape, size = places.shape, places.size
        if size and (first := int(places.item(0))) > 0:
            if size == 1 or _are_consecutive(places, first):
                return cls.block(first, shape)
            strides = tuple(
                int(places.item(prod(shape[k + 1 :]))) - first if length > 1 else 0
                for k, length in enumerate(shape)
            )
            even = cls(shape, first, strides)
            if even._is_plausible(int(places.item(-1))) and (even.places() == places).all():
                return even
        return cls(shape, index=places.astype(np.intp, order="C"))

    def places(self) -> Array:
        if self.index is not None:
            return self.index
        places = np.array(self.first)
        for length, stride in zip(self.shape, self.strides, strict=True):
            places = places[..., None] + np.arange(length) * stride
        return places

    def view(self, buffer: Array) -> Array:
        """Of an array with an entry for each place."""
        size = buffer.itemsize
        strides = [size * stride for stride in self.strides]
        return np.ndarray(self.shape, buffer.dtype, buffer, size * self.first, strides)

    def _is_plausible(self, last: int) -> bool:
        """Whether it ends there, stays above place 0, and has no place twice."""
        spans = [(n - 1) * stride for n, stride in zip(self.shape, self.strides, strict=True)]
        covered = 0
        for stride, span in sorted(zip(map(abs, self.strides), map(abs, spans), strict=True)):
            if span and stride <= covered:
                return False
            covered += span
        lowest = self.first + sum(span for span in spans if span < 0)
        distinct = covered >= prod(self.shape) - 1 and all(
            stride or length == 1 for length, stride in zip(self.shape, self.strides, strict=True)
        )
        return distinct and lowest > 0 and self.first + sum(spans) == last


def _are_consecutive(places: Array, first: int) -> bool:
    end = first + places.size
    return places.item(-1) == end - 1 and (
        places.tobytes() == np.arange(first, end, dtype=places.dtype).tobytes()
    )


@dataclass(slots=True)
class Pulled:
    """A derivative that is not one of broadcasting. One of its forms is enough.

    `pull(g, *operands, y)` takes the adjoint of the result y to the operand's, and
    `entries(*operands, y)` lists the Jacobian's, in arrays that broadcast against each other.
    """

    pull: Callable[..., Any] | None = None
    entries: Callable[..., Entries] | None = None


# With respect to one operand. A number, or a function of the operands and y, gives weights that
# broadcast against the operand and the result. None means that it is zero.
Derivative: TypeAlias = Pulled | Callable[..., Any] | float | None


@dataclass(slots=True)
class Operation:
    """result = forward(*operands), where whatever is not an `Operand` is a constant."""

    forward: Callable[..., Any]
    operands: tuple[Any, ...]
    derivatives: tuple[Derivative, ...]
    result: Operand
    opaque: str = ""  # its name and line, if the derivatives are still to be found


Inputs = dict[int, Array]  # by the id of the operand


@dataclass(slots=True)
class Recipe:
    """Makes a result again from new values of these operands, by repeating library calls."""

    make: Callable[[Inputs], Any]
    operands: dict[int, Operand]
    calls: tuple[str, ...] = ()  # their names

    def then(self, function: Callable[[Any], Any]) -> Recipe:
        return Recipe(lambda inputs: function(self.make(inputs)), self.operands, self.calls)


@dataclass(slots=True, eq=False)
class Formula:
    """A function of one or two numbers, for arrays and for Python's floats."""

    ufunc: np.ufunc
    on_floats: Callable[..., Any]
    derivatives: tuple[Any, ...]


# The result's place and the operands'. The last is 0 for a function of one.
ScalarStep: TypeAlias = tuple[Formula, int, int, int]


class Tape:
    """Operations and runs of scalar steps, in the order in which they happened."""

    def __init__(self, inputs: int) -> None:
        self.inputs, self.size = inputs, inputs + 1
        self.steps: list[Operation | list[ScalarStep]] = []
        self.constants = array("d")
        self.obstacles: dict[int, str] = {}  # places whose dependence on x is not known
        self._scalars: list[ScalarStep] = []  # the run that is being written
        self._numbers = 0

    def constant(self, value: Any) -> int:
        self.constants.append(value)
        return -len(self.constants)

    def operand(self, places: Array, values: Callable[[], Array]) -> Operand:
        """For an array with these places. Its values are asked for if it has constants."""
        operand = Operand.at(places)
        if (index := operand.index) is not None:
            self.spend(2 * index.size)
            fixed = index == 0
            if count := int(np.count_nonzero(fixed)):
                index[fixed] = -1 - len(self.constants) - np.arange(count)
                self.constants.frombytes(values()[fixed].tobytes())
                self.spend(count)
        return operand

    def scalar(self, formula: Formula, first: int, second: int = 0) -> int:
        """The place of a formula's result, given its operands'."""
        place, run = self.size, self._scalars
        self.size = place + 1
        if not run:
            self.steps.append(run)
        run.append((formula, place, first, second))
        if not place % _CHECK_EVERY:
            self.spend(0)
        return place

    def operation(
        self, forward: Any, operands: Any, derivatives: Any, shape: Shape, opaque: str = ""
    ) -> Array:
        """The places of an operation's result."""
        first, count = self.size, prod(shape)
        self.spend(count + _OPERATION_COST)
        self.size += count
        if self._scalars:
            self._numbers += _SCALAR_COST * len(self._scalars)
            self._scalars = []
        result = Operand.block(first, shape)
        self.steps.append(Operation(forward, tuple(operands), tuple(derivatives), result, opaque))
        return np.arange(first, self.size, dtype=float).reshape(shape)

    def obstacle(self, description: str) -> int:
        """A place for the result of an operation that cannot be followed."""
        self.obstacles[self.size] = description
        self.size += 1
        return self.size - 1

    def cost(self) -> float:
        """About how many plain calls take as long as recording this and preparing its replay."""
        counts = np.zeros(3)
        for step in self.steps:
            if isinstance(step, Operation):
                shapes = (getattr(part, "shape", ()) for part in (step.result, *step.operands))
                counts[1:] += 1, max(map(prod, shapes))
            else:
                counts[0] += len(step)
        return float(counts.dot(_RECORDED) / max(counts.dot(_PLAIN), 1.0))

    def spend(self, numbers: int) -> None:
        """Count these numbers as kept, and give up if there are too many."""
        self._numbers += numbers
        if self._numbers + _SCALAR_COST * len(self._scalars) > _MOST_NUMBERS:
            raise Untraceable("its trace would take too much memory")


def summed_to(values: Array, shape: Shape) -> Array:
    """The reverse of broadcasting something of this shape to that of the values."""
    padded = (1,) * (values.ndim - len(shape)) + shape
    axes = tuple(axis for axis, size in enumerate(padded) if size != values.shape[axis])
    return (values.sum(axes) if axes else values).reshape(shape)
