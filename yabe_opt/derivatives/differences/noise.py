"""The error in the values of functions that are differenced together."""

from __future__ import annotations

import numpy as np

from ...linalg.vectors import Array, largest

WORST_SHARE = 1e-3  # with more noise, steps long enough would see only the function's bend
_ALL = slice(None)
_WORST_ROUNDING = 1e4  # in precisions; a start near a stationary point would suggest any amount


class Noise:
    """Rounding error, until `Accuracy` has measured more. The steps' lengths follow from it."""

    def __init__(self, rounding: Array) -> None:
        """`rounding` is the relative precision of each output."""
        self._rounding = rounding
        self.level: Array | None = None  # as measured, for each output
        self.precision = largest(rounding)  # the error relative to how much the functions vary
        self.variation: Array | None = None

    def of(self, terms: Array, outputs: slice = _ALL) -> Array:
        """The absolute error of these outputs, if each is a sum of terms this large."""
        rounding = self._rounding[outputs] * np.abs(terms)
        return rounding if self.level is None else np.maximum(rounding, self.level[outputs])

    def note_variation(self, variation: Array, terms: Array) -> None:
        """Take note of how much each output changes over a step of the variables' sizes."""
        self.variation = variation
        share = np.minimum(terms / np.where(variation > 0, variation, np.inf), _WORST_ROUNDING)
        self.precision = max(largest(self._rounding), largest(self._rounding * share))

    def adopt(self, level: Array, variation: Array) -> None:
        """Take note of measured noise, and of the variation where it was measured."""
        self.level, self.variation = level, variation
        share = largest(np.where(level > 0, level / variation, 0.0))
        self.precision = max(largest(self._rounding), min(share, WORST_SHARE))

    def forget(self) -> None:
        self.level = self.variation = None
        self.precision = largest(self._rounding)
