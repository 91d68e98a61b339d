"""Which place on the tape each of the user's numbers has.

A scalar or a table is known by its identity. An array is known by its memory, which has a shadow of
the same layout, so every view and every write in place is followed. Places are stored as floats, so
that a function that only moves numbers can be applied to them as it stands.
"""

from __future__ import annotations

from contextvars import ContextVar, copy_context
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import issparse

from .tables import float_columns, is_table
from .tape import Array, Recipe, Tape

if TYPE_CHECKING:
    from .rewriting import Hooks

_WORTH_COPYING = 10_000  # entries; a larger constant is taken to stay as it is
_OWN_DATA = 8  # large constants that may well be the user's, and so take no further memory


def _root(array: Array) -> Array:
    root, base = array, array.base
    while base is not None:
        root, base = base if isinstance(base, np.ndarray) else root, getattr(base, "base", None)
    return root


def _address(array: Array) -> int:
    return array.__array_interface__["data"][0]


class Trace:
    """A tape, and what is known of the objects of one call. Each is found by its id."""

    def __init__(self, inputs: int, hooks: Hooks) -> None:
        self.tape, self.hooks = Tape(inputs), hooks
        self.places: dict[int, Any] = {}  # an int for a scalar, or else an array
        self.masks: dict[int, tuple[Array, bytes]] = {}  # comparisons: their places and outcomes
        self.recipes: dict[int, Recipe] = {}  # of objects whose numbers cannot be seen
        self.holders: set[int] = set()  # library objects that keep numbers which have places
        self.factored: dict[int, Any] = {}  # the matrix that a factorisation is of
        self.copies: dict[int, FunctionType] = {}  # of the functions that are followed
        self.alive: list[Any] = []  # so that no id is used again
        self._shadows: dict[int, Array] = {}  # for each array that owns its memory
        self._large_constants: set[int] = set()
        self.losses = 0  # operations that could not be followed
        self.suspect = ""  # the first operation that took x where it cannot be watched
        self.stranger = ""  # the first unwatched code that gave numbers, which may depend on x
        self.stopped = ""  # the reason, if the trace was given up
        with np.errstate(all="ignore"):  # whatever the user has set, derivatives raise nothing
            self.quiet = copy_context()

    def stop(self, reason: str) -> None:
        """Let go of everything. The call runs on to its end."""
        self.stopped = self.stopped or reason
        known = self.places, self.masks, self.recipes, self.holders, self.factored
        for held in (*known, self.alive, self._shadows):
            held.clear()

    def of(self, value: Any) -> Any:
        """The places of a scalar, an array or a table. None for a constant."""
        found = self.places.get(id(value))
        if found is not None or not isinstance(value, np.ndarray):
            return found
        if value.dtype == object:  # its entries are scalars
            own = [isinstance(v, float) and self.places.get(id(v), 0) for v in value.flat]
            return np.reshape(own, value.shape).astype(float) if any(own) else None
        if value.base is None:
            return None
        if value.dtype == float and id(root := _root(value)) in self._shadows:
            return self._view(value, root)
        whole = self.places.get(id(value.base))
        if whole is None or not whole.size or value.base.dtype == float:
            return None
        return np.broadcast_to(whole.flat[0], value.shape)  # not doubles, so an obstacle's

    def mask(self, value: Any) -> Array | None:
        """The places of a comparison's outcomes, unless they have been changed since."""
        found = self.masks.get(id(value))
        return found[0] if found is not None and found[1] == value.tobytes() else None

    def touches(self, value: Any) -> bool:
        """Whether anything in it depends on x."""
        key = id(value)
        if key in self.places or key in self.recipes or key in self.holders:
            return True
        if isinstance(value, np.ndarray):
            return self.of(value) is not None
        if isinstance(value, list | tuple):
            return any(map(self.touches, value))
        if type(value) is dict:
            return any(map(self.touches, value.values()))
        return issparse(value) and self.touches(getattr(value, "data", None))

    def like(self, value: Any) -> Any:
        """Places in the same arrangement as the numbers, with 0 for the constants."""
        if isinstance(value, list | tuple):
            return [self.like(item) for item in value]
        if id(value) in self.recipes:
            raise NotImplementedError
        found = self.of(value)
        if found is None:
            return 0.0 if isinstance(value, float | int) else np.zeros(np.shape(value))
        return float(found) if isinstance(found, int) else found

    def assign(self, value: Any, places: Any) -> None:
        """Give a result, or an array that was overwritten, its places."""
        if isinstance(value, np.ndarray):
            if value.dtype == float:
                self.writable(value)[...] = places
                return
            places = np.broadcast_to(np.asarray(places, dtype=float), value.shape)
            if value.dtype == object:
                for item, place in zip(value.flat, places.flat, strict=True):
                    if isinstance(item, float) and id(item) not in self.places:
                        self.assign(item, place)
                return
        elif is_table(value):
            places = np.broadcast_to(places, value.shape) * float_columns(value)
        elif not isinstance(places, int):
            places = int(np.asarray(places).item())
        if places if isinstance(places, int) else places.any():
            self.places[id(value)] = places
            self.alive.append(value)
        else:
            self.places.pop(id(value), None)

    def hold(self, holder: Any) -> Any:
        """Have a library object's methods followed."""
        self.holders.add(id(holder))
        self.alive.append(holder)
        return holder

    def adopt(self, array: Array, places: Array) -> None:
        """`assign`, which may keep the places as the shadow. No one else may have them."""
        fresh = array.base is None and id(array) not in self.places
        if fresh and array.strides == places.strides and array.shape == places.shape:
            self.tape.spend(array.size)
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
        """A copy with the same places, of an array or a table that is about to be overwritten."""
        if id(value) in self.recipes or not (isinstance(value, np.ndarray) or is_table(value)):
            return value
        copy = value.copy()
        if (places := self.of(value)) is not None:
            self.assign(copy, places)
        return copy

    def kept(self, constant: Array) -> Array:
        """For use in a replay, by when the user may have overwritten the array."""
        if constant.size <= _WORTH_COPYING:
            self.tape.spend(constant.size // 2)
            return constant.copy()
        root = _root(constant)
        if id(root) not in self._large_constants:
            self._large_constants.add(id(root))
            self.tape.spend(root.size // 2 * (len(self._large_constants) > _OWN_DATA))
        return constant

    def _view(self, array: Array, root: Array) -> Array:
        offset = _address(array) - _address(root) if array.size and array is not root else 0
        strides = array.strides if array.size else None
        view = np.ndarray(array.shape, float, self._shadows[id(root)], offset, strides)
        self.places[id(array)] = view
        self.alive.append(array)
        return view


# The trace of the call that is running in this thread, if any.
ACTIVE: ContextVar[Trace | None] = ContextVar("trace", default=None)
