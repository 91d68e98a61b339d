"""Check differences against one more evaluation, and improve them when there is cause."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...linalg.matrices import entries, magnitudes
from ...linalg.vectors import EPS, Array
from .jacobian import Differences
from .noise import COARSE, FINE
from .steps import SHORTENING

_ROUGHER, _SMOOTHER = 10, 0.01  # factors by which a new measure of the noise must differ to count
_SPOILING = 1e-12  # a share of noise
_HARDLY_NOISY = 1e3 * EPS
_TRUNCATED = 8  # times the noise, in the change of an entry when its step is shortened


class Refinement:
    """Each method that returns True has changed the Jacobians at x."""

    def __init__(self, differences: Differences) -> None:
        self._differences = differences
        self._looked_further = False
        self._length = FINE  # of the line along which the noise shows
        self._checked: tuple[Array, int, Array, Array, Array] | None = None

    def measured_error(self, x: Array, value: Array, weights: Array) -> Array:
        """The error in each entry of weights . Jacobian, by a step in all variables at once."""
        differences = self._differences
        if differences.scheme == "cs":
            return np.zeros(x.size)
        step, mismatch, unexplained = self._check(x, value)
        if differences.central:  # its short step magnifies the noise, which `likely_error` has
            mismatch = np.copysign(np.maximum(unexplained, 0.0), mismatch)
        moved = np.count_nonzero(step)
        shown = np.where(step != 0, abs(weights.dot(mismatch)) / (sqrt(moved) * np.abs(step)), 0.0)
        return np.maximum(shown, differences.likely_error(x, weights))

    def is_noisy(self, x: Array, value: Array) -> bool:
        """Whether a forward difference would have fewer than a few digits."""
        differences = self._differences
        if differences.noise.level is not None:
            return differences.noise.share > _SPOILING
        level = self._measure(x, FINE)
        return bool((level > _SPOILING * differences.terms(x, value)).any())

    def turn_central(self, x: Array, value: Array) -> bool:
        """Go over to differences of second order. False if that has been done, or is ruled out."""
        differences = self._differences
        if differences.central or differences.scheme != "auto":
            return False
        differences.central = True
        differences.forget()
        return True

    def sharpen(self, x: Array, value: Array) -> bool:
        """Measure the noise near x and turn central. False if that has been done."""
        differences, noise = self._differences, self._differences.noise
        if noise.level is not None or differences.scheme == "cs":
            return False
        level = self._measure(x, FINE)
        if (level <= _SPOILING * differences.terms(x, value)).all():  # or between two stairs
            level = self._rougher(level, x, value)
        self._adopt(level, x, value)
        differences.central = differences.scheme != "2-point"
        return True

    def find_rougher_noise(self, x: Array, value: Array) -> bool:
        """Look for noise that shows only over longer distances."""
        noise = self._differences.noise
        if noise.level is None or self._looked_further:
            return False
        level = self._rougher(noise.level, x, value)
        if level is noise.level:
            return False
        self._adopt(level, x, value)
        return True

    def verify(self, x: Array, value: Array) -> bool:
        """Look for Jacobians kept too long, for missing entries, and for steps too long."""
        return self._differences.scheme != "cs" and (
            self._find_entries(x, value)
            or self._find_less_noise(x, value)
            or self._shorten_steps(x, value)
        )

    def _rougher(self, level: Array, x: Array, value: Array) -> Array:
        """The noise along a longer line, if there is much more of it than `level`."""
        coarse, self._looked_further = self._measure(x, COARSE), True
        known = np.maximum(level, _SPOILING * self._differences.terms(x, value))
        self._length = COARSE if (coarse > _ROUGHER * known).any() else FINE
        return np.maximum(level, coarse) if self._length == COARSE else level

    def _check(self, x: Array, value: Array) -> tuple[Array, Array, Array]:
        """The step of the check, the mismatch, and how much of it is unexplained."""
        differences, checked = self._differences, self._checked
        if checked is None or checked[0] is not x or checked[1] != differences.lengths.revision:
            differences.at(x, value)
            factor = 1 / SHORTENING if differences.central else 1.0
            step, mismatch = differences.mismatch(differences.parts, x, value, factor)
            noise = differences.noise_at(x, value)
            excess = [
                differences.unexplained(part, step, mismatch[part.outputs], noise)
                for part in differences.parts
            ]
            checked = x, differences.lengths.revision, step, mismatch, np.concatenate(excess)
            self._checked = checked
        return checked[2:]

    def _find_entries(self, x: Array, value: Array) -> bool:
        differences, found = self._differences, False
        suspects = [part for part in differences.parts if part.kept.carried or not part.is_dense]
        if not suspects:
            return False
        unexplained = self._check(x, value)[2]
        for part in suspects:
            if not (unexplained[part.outputs] > 0).any():
                continue
            if part.kept.carried:
                part.kept.distrust()
                found = True
            else:
                found |= differences.extend_pattern(part, x, local=True)
        if found:
            differences.forget()
        return found

    def _find_less_noise(self, x: Array, value: Array) -> bool:
        """What passed for noise elsewhere may have been the bend beside a singularity."""
        noise = self._differences.noise
        if noise.level is None or noise.precision <= _HARDLY_NOISY:
            return False
        level, before = self._measure(x, self._length), noise.of(value)
        if not (np.maximum(level, EPS * np.abs(value)) < _SMOOTHER * before).any():
            return False
        self._adopt(self._rougher(level, x, value) if self._length == FINE else level, x, value)
        return True

    def _shorten_steps(self, x: Array, value: Array) -> bool:
        """Shorten the steps whose entries change, beyond noise, when that is done."""
        differences, lengths = self._differences, self._differences.lengths
        if differences.noise.level is None or not (differences.central and lengths.may_shorten()):
            return False
        unexplained = self._check(x, value)[2]
        suspects = [part for part in differences.parts if (unexplained[part.outputs] > 0).any()]
        if not suspects:
            return False
        lengths.revise()
        shorter, noise = differences.steps(x) / SHORTENING, differences.noise_at(x, value)
        truncated = np.zeros(x.size, dtype=bool)
        for batch in differences.batches(suspects):
            matrices = differences.difference(batch, x, value, shorter)
            for part, excess in zip(batch, matrices, strict=True):
                values = entries(excess)
                values -= entries(part.kept.matrix)
                in_noises = magnitudes(excess).T.dot(1 / (noise[part.outputs] + 1e-300)) * shorter
                rows = part.pattern.column_sums(np.ones(part.function.size))
                truncated |= in_noises > _TRUNCATED * rows
        if not truncated.any():
            return False
        lengths.shorten(truncated)
        differences.forget()
        return True

    def _measure(self, x: Array, length: float) -> Array:
        return self._differences.noise.measure(x, self._differences.lengths.sizes(x), length)

    def _adopt(self, level: Array, x: Array, value: Array) -> None:
        differences = self._differences
        differences.noise.adopt(level, x, value, differences.lengths.sizes(x))
        differences.forget()
