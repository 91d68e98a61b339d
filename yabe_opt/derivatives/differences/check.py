"""Check differences against one more evaluation, and mend what that shows to be wrong."""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ...linalg.matrices import entries, magnitudes
from ...linalg.vectors import Array
from .jacobian import Differences
from .part import Part
from .steps import SHORTENING

_TRUNCATED = 8  # times the noise, in the change of an entry when its step is shortened


@dataclass
class Check:
    """A step in all the variables at once, and how far each output missed its prediction."""

    differences: Differences
    x: Array
    value: Array
    revision: int  # of the steps
    step: Array
    mismatch: Array
    unexplained: Array  # by noise and the stencil, where it is positive

    @classmethod
    def at(cls, differences: Differences, x: Array, value: Array) -> Check:
        differences.at(x, value)
        factor = 1 / SHORTENING if differences.central else 1.0
        step, mismatch = differences.mismatch(differences.parts, x, value, factor)
        noise = differences.noise_at(x, value)
        excess = [
            differences.unexplained(part, step, mismatch[part.outputs], noise)
            for part in differences.parts
        ]
        revision = differences.lengths.revision
        return cls(differences, x, value, revision, step, mismatch, np.concatenate(excess))

    def holds_at(self, x: Array) -> bool:
        return x is self.x and self.revision == self.differences.lengths.revision

    def slope_error(self, weights: Array) -> Array:
        """The error in each entry of weights . Jacobian."""
        step, mismatch = self.step, self.mismatch
        if self.differences.central:  # its short step magnifies the noise, which is added below
            mismatch = np.copysign(np.maximum(self.unexplained, 0.0), mismatch)
        spread = sqrt(np.count_nonzero(step)) * np.abs(step)
        shown = np.where(step != 0, abs(weights.dot(mismatch)) / spread, 0.0)
        return np.maximum(shown, self.differences.likely_error(self.x, weights))

    def mend_shortcuts(self) -> bool:
        """Drop Jacobians that were kept too long, and find missing entries. True if any were."""
        found = False
        for part in self._suspects():
            if part.kept.carried:
                part.kept.distrust()
                found = True
            elif not part.is_dense:
                found |= self.differences.extend_pattern(part, self.x, local=True)
        if found:
            self.differences.forget()
        return found

    def shorten_steps(self) -> bool:
        """Shorten the steps whose entries change, beyond noise, when that is done."""
        differences, x, suspects = self.differences, self.x, self._suspects()
        if not (suspects and differences.central and differences.lengths.may_shorten()):
            return False
        differences.lengths.revise()
        shorter, noise = differences.steps(x) / SHORTENING, differences.noise_at(x, self.value)
        truncated = np.zeros(x.size, dtype=bool)
        for batch in differences.batches(suspects):
            matrices = differences.difference(batch, x, self.value, shorter)
            for part, excess in zip(batch, matrices, strict=True):
                values = entries(excess)
                values -= entries(part.kept.matrix)
                in_noises = magnitudes(excess).T.dot(1 / (noise[part.outputs] + 1e-300)) * shorter
                rows = part.pattern.column_sums(np.ones(part.function.size))
                truncated |= in_noises > _TRUNCATED * rows
        if not truncated.any():
            return False
        differences.lengths.shorten(truncated)
        differences.forget()
        return True

    def _suspects(self) -> list[Part]:
        parts = self.differences.parts
        return [part for part in parts if (self.unexplained[part.outputs] > 0).any()]
