"""Which place on the tape each of the user's numbers has.

A scalar is known by its identity. An array is known by its memory, which has a shadow of the same
layout, so every view and every write in place is followed. Places are stored as floats, so that a
function that only moves numbers can be applied to them as it stands.
"""

from __future__ import annotations

from contextvars import ContextVar, copy_context
from typing import Any

import numpy as np

from .tape import Array, Tape


def is_table(value: Any) -> bool:
    """Whether it is a Series or a DataFrame of pandas, which need not be installed."""
    return hasattr(type(value), "iloc")


def _root(array: Array) -> Array:
    root, base = array, array.base
    while base is not None:
        root, base = base if isinstance(base, np.ndarray) else root, getattr(base, "base", None)
    return root


def _address(array: Array) -> int:
    return array.__array_interface__["data"][0]


class Trace:
    """A tape, and the places of the objects of one call."""

    def __init__(self, inputs: int) -> None:
        self.tape = Tape(inputs)
        self.places: dict[int, Any] = {}  # by id: an int for a scalar, or a view of a shadow
        self.alive: list[Any] = []  # so that no id is used again
        self._shadows: dict[int, Array] = {}  # by the id of the array that owns the memory
        self.copies: dict[int, Any] = {}  # of the functions that are followed, by id
        self.suspect = ""  # the first operation that took x where it cannot be watched
        self.stopped = ""  # the reason, if the trace was given up
        with np.errstate(all="ignore"):  # whatever the user has set, derivatives raise nothing
            self.quietly = copy_context().run

    def stop(self, reason: str) -> None:
        """Let go of everything. The call runs on to its end."""
        self.stopped = self.stopped or reason
        for held in (self.places, self.alive, self._shadows):
            held.clear()

    def of(self, value: Any) -> Any:
        """The places of a scalar, an array or a table. None for a constant."""
        found = self.places.get(id(value))
        if found is None and isinstance(value, np.ndarray) and value.base is not None:
            if value.dtype == float and id(root := _root(value)) in self._shadows:
                return self._view(value, root)
            return (
                None
                if (whole := self.places.get(id(value.base))) is None
                else self._lost(value, whole)
            )
        return found

    def touches(self, value: Any) -> bool:
        """Whether anything in it depends on x."""
        if isinstance(value, list | tuple):
            return any(map(self.touches, value))
        return self.of(value) is not None

    def like(self, value: Any) -> Any:
        """Places in the same arrangement as the numbers, with 0 for the constants."""
        if isinstance(value, list | tuple):
            return [self.like(item) for item in value]
        found = self.of(value)
        if found is None:
            return 0.0 if isinstance(value, float | int) else np.zeros(np.shape(value))
        return float(found) if isinstance(found, int) else found

    def operand(self, value: Any) -> Array | None:
        """`like` as one array. None for a constant."""
        return np.asarray(self.like(value)) if self.touches(value) else None

    def assign(self, value: Any, places: Any) -> None:
        """Give a result, or an array that was overwritten, its places."""
        if isinstance(value, np.ndarray) and value.dtype == float:
            self.writable(value)[...] = places
            return
        if is_table(value):
            numbers = np.asarray(value)
            self.assign(numbers, places)
            places = self.of(numbers)
        elif isinstance(value, np.ndarray):
            places = np.broadcast_to(np.asarray(places, dtype=float), value.shape)
        else:
            places = places if isinstance(places, int) else int(np.asarray(places).item())
        self.places[id(value)] = places
        self.alive.append(value)

    def adopt(self, array: Array, places: Array) -> None:
        """`assign`, which may keep the places as the shadow. No one else may have them."""
        fresh = array.base is None and id(array) not in self.places and array.dtype == float
        if fresh and array.strides == places.strides and array.shape == places.shape:
            self.places[id(array)] = places
            self._shadows[id(array)] = places.ravel("K")
            self.alive.append(array)
        else:
            self.assign(array, places)

    def writable(self, array: Array) -> Array:
        """The shadow of an array of floats, which is made if there is none."""
        found = self.places.get(id(array))
        if found is not None:
            return found
        root = _root(array)
        if id(root) not in self._shadows:
            self.tape.spend(root.nbytes // 8)
            self._shadows[id(root)] = np.zeros(root.nbytes // 8)
            if root is not array and root.dtype == float:
                self._view(root, root)
            self.alive.append(root)
        return self._view(array, root)

    def snapshot(self, value: Any) -> Any:
        """A copy with the same places, of an array that is about to be overwritten."""
        if not (isinstance(value, np.ndarray) or is_table(value)):
            return value
        copy, places = np.array(value), self.of(value)
        if places is not None:
            self.assign(copy, places)
        return copy

    def _view(self, array: Array, root: Array) -> Array:
        offset = _address(array) - _address(root) if array.size and array is not root else 0
        strides = array.strides if array.size else None
        view = np.ndarray(array.shape, float, self._shadows[id(root)], offset, strides)
        self.places[id(array)] = view
        self.alive.append(array)
        return view

    def _lost(self, view: Array, whole: Array) -> Array | None:
        """A view of numbers that are not doubles, whose places can only be an obstacle's."""
        if view.base.dtype == float or not whole.size:  # type: ignore[union-attr]
            return None
        return np.broadcast_to(whole.flat[0], view.shape)


# The trace of the call that is running in this thread, if any.
ACTIVE: ContextVar[Trace | None] = ContextVar("trace", default=None)
