"""How much of a function's value is noise."""

from __future__ import annotations

import numpy as np

from ...linalg.matrices import Matrix, magnitudes
from ...linalg.vectors import Array, all_finite, scattered
from ...problem.model import Problem
from .sampling import Sampler

# Lengths of the line along which noise is measured, relative to the variables' sizes.
FINE, COARSE = 1e-7, 1e-4
_LONGEST_LINE = 0.2
# Uneven, since rounding can repeat along even offsets.
_OFFSETS = np.array([0.0, 0.13, 0.31, 0.42, 0.59, 0.68, 0.87, 1.0])
_CUBIC = np.linalg.qr(np.vander(_OFFSETS, 4))[0]
_WORST_PRECISION = 1e-6  # beyond this, longer steps would see only the function's bend


class Noise:
    """Rounding error, until the noise has been measured."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._reader = sampler, sampler.call.read
        self.level: Array | None = None  # as measured, for each output
        self._variation = np.zeros(sampler.function.size)
        self._lines = 0

    def of(self, value: Array) -> Array:
        """The absolute error of each output."""
        rounding = self._reader.precision * np.abs(value)
        return rounding if self.level is None else np.maximum(rounding, self.level)

    def with_cancellation(self, x: Array, value: Array, jacobian: Matrix) -> Array:
        """`of`, allowing for large terms that cancel as long as nothing has been measured."""
        if self.level is not None:
            return self.of(value)
        return self.of(np.abs(value) + magnitudes(jacobian).dot(np.abs(x)))

    def precision(self) -> float:
        """The noise relative to how much the function varies."""
        precision = self._reader.precision
        if self.level is not None:
            ratio = self.level / np.maximum(self._variation, 1e-300)
            measured = ratio[self._variation > 0].max(initial=0.0)
            precision = max(precision, min(measured, _WORST_PRECISION))
        return precision

    def note_variation(self, variation: Array) -> None:
        """Take note of how much each output changes over a step of the variables' sizes."""
        self._variation = np.maximum(self._variation, variation)

    def measure(self, x: Array, value: Array, sizes: Array, length: float) -> Array:
        """The noise along a new line from x. It is not adopted."""
        self._lines += 1
        return measure_noise(self._sampler, x, value, sizes, length, self._lines)

    def adopt(self, level: Array) -> None:
        self.level = level


def measure_noise(
    sampler: Sampler, x: Array, value: Array, sizes: Array, length: float, seed: int
) -> Array:
    """Estimate each output's noise from its distance to a cubic along a line (Moré and Wild).

    Outputs that mostly do not change are rounded more coarsely, and get a longer line.
    """
    direction = _line(sampler.problem, x, sizes, seed)
    noise, pending = np.zeros(value.size), np.ones(value.size, dtype=bool)
    while length < _LONGEST_LINE and pending.any():
        table = sampler.values(x + t * length * direction for t in _OFFSETS[1:])
        table = np.vstack([value, table]) - value
        if not all_finite(table):
            break
        rough = np.abs(table - _CUBIC.dot(_CUBIC.T.dot(table))).max(axis=0)
        noise[pending] = 2 * rough[pending]
        pending &= (np.diff(table, axis=0) == 0).mean(axis=0) > 0.5
        length *= 100
    return noise


def _line(problem: Problem, x: Array, size: Array, seed: int) -> Array:
    """A direction within the bounds, short in variables near one: functions bend sharply there."""
    room = np.minimum(x - problem.lower, problem.upper - x)
    size = np.where(room > 0, np.minimum(size, 100 * room), 1e-3 * size)
    return problem.moved(x, size * scattered(x.size, 2 + seed)) - x
