"""Call a function and keep its tape, which then stands in for the function at other points."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from math import inf
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ...linalg.vectors import EPS, scattered
from .dialect import SUPPORTED
from .following import on_class, relaying
from .opaque import probing, recipes
from .replay.jacobian import Jacobians
from .replay.program import Program
from .shadows import ACTIVE, Trace
from .tape import Array, Untraceable
from .watching.hooks import HOOKS

# Errors that a replay may have, since it adds up in another order: in the output, or in each value.
_IN_THE_OUTPUT, _IN_EACH_VALUE = 4 * EPS, 256 * EPS
_DEAR = 8  # groups of inputs that an opaque call is differenced in
_ONE = np.ones(1)


class Recording:
    """The derivatives at the point where it stands. Without any, it raises `Untraceable`."""

    def __init__(self, trace: Trace, x: Array, output: Any, function: Any) -> None:
        self._tape, self._x, self._failure = trace.tape, x, trace.stopped
        self._quietly = trace.quiet.run
        self._program: Program | None = None
        self.cost = 0.0  # of making it, in plain calls; known once it has been replayed
        self._stands_at = b""  # the point of the last replay
        self._differenced: list[probing.Differenced] = []
        self._jacobians: Jacobians | None = None
        # Where x may have gone unseen, for use if the values show that it did.
        self.where = (
            f"perhaps through {trace.stranger}" if trace.stranger else f"in {_place_of(function)}"
        )
        self.suspect = trace.suspect or f"its values depend on x in an unseen way, {self.where}"
        try:
            places, self._value = trace.quiet.run(_read, trace, output)
            self._outputs = trace.tape.operand(places, lambda: self._value)
            self.is_constant = not (self._failure or places.any())
        except Exception:
            self._failure, self.is_constant = self._failure or self.suspect, False
        trace.stop("its call has ended")

    @property
    def precision(self) -> float:
        """Of the derivatives, relatively."""
        return probing.PRECISION if self._differenced else EPS

    @property
    def is_dear(self) -> bool:
        """Whether a gradient repeats some call many times."""
        return any(own.groups > _DEAR for own in self._differenced)

    @property
    def wholly_differenced(self) -> str:
        """A call that is repeated for each variable, and so gains nothing by the trace."""
        return next((own.name for own in self._differenced if own.groups >= self._x.size), "")

    def move_to(self, x: Array) -> bool:
        """Replay at x. False if that fails."""
        program = self._prepared()
        if (key := x.tobytes()) != self._stands_at:
            self._stands_at = b""
            try:
                self._quietly(program.run, x)
            except Exception:
                return False
            self._stands_at = key
        return True

    def values_at(self, x: Array) -> Array:
        """The outputs of a replay. NaN if it fails."""
        program = self._prepared()
        return program.result() if self.move_to(x) else np.full(program.outputs.size, np.nan)

    def error_at(self, x: Array, value: Any) -> float:
        """Replay at x. How far the result is from the function's value; 0 if that is rounding."""
        program = self._prepared()
        return self._quietly(_error, program, value) if self.move_to(x) else inf

    def gradient(self, weights: Array = _ONE) -> Array:
        """Of weights . outputs."""
        return self._guarded(self._prepared().sweep, weights).copy()

    def jacobian(self) -> Any:
        """A row for each output, as an array or a sparse array."""
        program = self._prepared()
        self._jacobians = self._jacobians or Jacobians(program)
        return self._guarded(self._jacobians.here)

    def _prepared(self) -> Program:
        """The program, which is built and checked when it is first needed."""
        if self._program is not None:
            return self._program
        if self._failure:
            raise Untraceable(self._failure)
        program = self._guarded(Program, self._tape, self._outputs, self._x)
        if self._quietly(_error, program, self._value):
            raise Untraceable(self.suspect)
        self.cost = self._tape.cost()
        self._tape.steps.clear()
        self._program, self._stands_at = program, self._x.tobytes()
        self._differenced = [own for call in program.probed for own in call.differenced]
        return program

    def _guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self._quietly(action, *arguments)
        except Untraceable:
            raise
        except Exception as error:
            raise Untraceable(f"an operation's derivative is not defined ({error!r})") from None


def _error(program: Program, value: Any) -> float:
    result = program.result()
    if result.size == 1:
        value = value if type(value) is float else value.item()
        gap, weights = abs(result.item() - value), _ONE
        if gap <= _IN_THE_OUTPUT * abs(value):
            return 0.0
    else:
        gaps = np.abs(result - value)
        differs = ~(gaps <= _IN_THE_OUTPUT * np.abs(value))
        if not differs.any():
            return 0.0
        gap, weights = gaps[differs].max(), differs * scattered(result.size, 70)
    try:
        program.sweep(weights)
    except Exception:
        return inf
    return 0.0 if gap <= _IN_EACH_VALUE * program.magnitude() else gap if gap < inf else inf


def _place_of(function: Any) -> str:
    if isinstance(function, partial):
        return _place_of(function.func)
    if not isinstance(function, FunctionType | MethodType):
        function = on_class(type(function), "__call__")
    code = getattr(function, "__code__", None)
    if code is None:
        return "compiled code"
    return f"{code.co_name} at {code.co_filename}, line {code.co_firstlineno}"


def _read(trace: Trace, output: Any) -> tuple[Array, Array]:
    """The places and the values of the output's numbers, in one row each."""
    if isinstance(output, list | tuple) and not all(isinstance(item, float) for item in output):
        places, values = zip(*(_read(trace, item) for item in output), strict=True)
        return np.concatenate(places), np.concatenate(values)
    if id(output) in trace.recipes:  # as for the solver, its real part counts
        recipe, output = trace.recipes[id(output)].then(np.real), np.real(output)
        own = recipes.on_tape(trace, recipe, np.shape(output), "the function's end")
    else:
        own = trace.like(output)
    return np.ravel(own), np.array(output, dtype=float).ravel()


def record(function: Callable[..., Any], x: Array, *args: Any) -> tuple[Any, Recording]:
    """Call `function(x, *args)`, which may overwrite x. Returns its output and the recording."""
    trace, start = Trace(x.size, HOOKS), x.flatten()
    if SUPPORTED:
        trace.assign(x, np.arange(1.0, x.size + 1).reshape(x.shape))
    else:
        trace.stop("tracing does not support Python {}.{}".format(*sys.version_info))
    token = ACTIVE.set(trace)
    try:
        output = relaying(trace)(function, x, *args)
    finally:
        ACTIVE.reset(token)
    return output, Recording(trace, start, output, function)
