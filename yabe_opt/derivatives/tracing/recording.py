"""Call a function and keep its tape."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .callees import relaying
from .hooks import HOOKS
from .jacobian import sparse_jacobian
from .rewriting import SUPPORTED
from .shadows import ACTIVE, Trace
from .tape import Array, Untraceable

_FEW_ROWS = 8  # up to here, a sweep for each row is the quickest way to the Jacobian


class Recording:
    """The derivatives of one call. Its methods raise `Untraceable` where there are none."""

    def __init__(self, trace: Trace, output: Any) -> None:
        self._tape, self._failure, self.suspect = trace.tape, trace.stopped, trace.suspect
        try:
            self._outputs = _flat(trace.like(output)).astype(np.intp)
        except Exception:
            self._outputs, self._failure = np.zeros(0, np.intp), "its output is not made of numbers"
        trace.stop("its call has ended")

    @property
    def is_constant(self) -> bool:
        """Whether no dependence on x was seen."""
        return not (self._failure or self._outputs.any())

    def gradient(self, weights: Array) -> Array:
        """Of weights . outputs."""
        with self._guarded():
            return self._tape.sweep(self._outputs, weights)

    def jacobian(self) -> Any:
        """A row for each output, as an array or a sparse array."""
        tape, outputs = self._tape, self._outputs
        with self._guarded():
            if outputs.size <= _FEW_ROWS:
                rows = [tape.sweep(outputs[k : k + 1], np.ones(1)) for k in range(outputs.size)]
                return np.array(rows).reshape(outputs.size, tape.inputs)
            if tape.obstacles:
                tape.sweep(outputs, 2 + np.sin(np.arange(outputs.size)))
            return sparse_jacobian(tape, outputs)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        if self._failure:
            raise Untraceable(self._failure)
        try:
            with np.errstate(all="ignore"):
                yield
        except (ValueError, TypeError, IndexError, np.linalg.LinAlgError) as error:
            raise Untraceable(f"an operation's derivative is not defined ({error})") from None


def _flat(places: Any) -> Array:
    if isinstance(places, list) and not all(type(item) is float for item in places):
        return np.concatenate([_flat(item) for item in places])
    return np.ravel(places)


def record(function: Callable[..., Any], x: Array, *args: Any) -> tuple[Any, Recording]:
    """Call `function(x, *args)`, which may overwrite x. Returns its output and the recording."""
    trace = Trace(x.size)
    if SUPPORTED:
        trace.assign(x, np.arange(1.0, x.size + 1).reshape(x.shape))
    else:
        trace.stop("tracing does not support Python {}.{}".format(*sys.version_info))
    token = ACTIVE.set(trace)
    try:
        output = relaying(trace, HOOKS)(function, x, *args)
    finally:
        ACTIVE.reset(token)
    return output, Recording(trace, output)
