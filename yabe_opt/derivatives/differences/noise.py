"""How much of a function's value is noise."""

from __future__ import annotations

import numpy as np

from ...linalg.vectors import Array, all_finite, largest, scattered
from ...problem.model import Problem
from .sampling import Sampler

# Lengths of the line along which noise is measured, relative to the variables' sizes.
FINE, COARSE = 1e-7, 1e-4
_LENGTHENING, _LONGEST_LINE = 100, 0.2
_ASIDE, _FURTHEST = 30, 0.003  # the line begins this many lengths from x, which may be on a kink
# With no common measure, since rounding and ripples can repeat along even offsets.
_OFFSETS = np.sqrt([0.0, 0.017, 0.097, 0.179, 0.347, 0.463, 0.757, 1.0])
# A cubic leaves most of the noise. A quintic leaves less of it, but hardly any of a smooth bend.
_FITS = [
    (np.linalg.qr(np.vander(_OFFSETS, order))[0], factor) for order, factor in ((4, 2), (6, 8))
]
_NEAR_BOUND, _ON_BOUND = 100, 1e-3  # a variable's share of the line: in rooms, and in sizes
WORST_SHARE = 1e-3  # with more noise, steps long enough would see only the function's bend
_WIDE = 0.1  # the relative step over which the variation is measured
_ALL = slice(None)
_WORST_ROUNDING = 1e4  # in precisions; a start near a stationary point would suggest any amount


class Noise:
    """Rounding error, until the noise has been measured."""

    def __init__(self, sampler: Sampler, rounding: Array) -> None:
        """`rounding` is the relative precision of each output."""
        self._sampler, self._rounding = sampler, rounding
        self.level: Array | None = None  # as measured, for each output
        self.precision = largest(rounding)  # the noise relative to how much the functions vary
        self.variation: Array | None = None
        self.share = 0.0  # the largest measured level, relative to the variation near it
        self._lines = 0

    def of(self, terms: Array, outputs: slice = _ALL) -> Array:
        """The absolute error of these outputs, if each is a sum of terms this large."""
        rounding = self._rounding[outputs] * np.abs(terms)
        return rounding if self.level is None else np.maximum(rounding, self.level[outputs])

    def note_variation(self, variation: Array, terms: Array) -> None:
        """Take note of how much each output changes over a step of the variables' sizes."""
        self.variation = variation
        share = np.minimum(terms / np.where(variation > 0, variation, np.inf), _WORST_ROUNDING)
        self.precision = max(largest(self._rounding), largest(self._rounding * share))

    def measure(self, x: Array, sizes: Array, length: float) -> Array:
        """The noise along a new line near x. It is not adopted."""
        self._lines += 1
        return measure_noise(self._sampler, x, sizes, length, self._lines)

    def adopt(self, level: Array, x: Array, value: Array, sizes: Array) -> None:
        """Take this for the noise, and compare it with the variation near x."""
        problem = self._sampler.problem
        step = _WIDE * sizes * scattered(x.size, self._lines)
        changes = np.abs(self._sampler.probed(problem.moved(x, s) for s in (step, -step)) - value)
        variation = np.where(np.isfinite(changes), changes, 0.0).max(axis=0) / _WIDE
        if self.variation is not None:
            variation = np.where(variation > 0, variation, self.variation)
        self.level, self.share = level, largest(np.where(level > 0, level / variation, 0.0))
        self.precision = max(largest(self._rounding), min(self.share, WORST_SHARE))


def measure_noise(sampler: Sampler, x: Array, sizes: Array, length: float, seed: int) -> Array:
    """Estimate each output's noise from its distance to a polynomial along a line (Moré and Wild).

    Outputs that mostly do not change are rounded more coarsely, and get a longer line.
    """
    direction = _line(sampler.problem, x, sizes, seed)
    noise, pending = np.zeros(sampler.size), np.ones(sampler.size, dtype=bool)
    while length < _LONGEST_LINE and pending.any():
        offsets = min(_ASIDE * length, _FURTHEST) + length * _OFFSETS
        table = sampler.probed(x + t * direction for t in offsets)
        if not all_finite(table):
            break
        table = table - table[0]
        rough = [k * np.abs(table - fit.dot(fit.T.dot(table))).max(axis=0) for fit, k in _FITS]
        noise[pending] = np.minimum(*rough)[pending]
        pending &= (np.diff(table, axis=0) == 0).mean(axis=0) > 0.5
        length *= _LENGTHENING
    return noise


def _line(problem: Problem, x: Array, size: Array, seed: int) -> Array:
    """A direction within the bounds, short in variables near one: functions bend sharply there."""
    room = np.minimum(x - problem.lower, problem.upper - x)
    size = np.where(room > 0, np.minimum(size, _NEAR_BOUND * room), _ON_BOUND * size)
    return problem.moved(x, size * scattered(x.size, 2 + seed)) - x
