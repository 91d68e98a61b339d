"""The Jacobian of one function by differences, from its pattern, noise, steps and stencil."""

from __future__ import annotations

import numpy as np

from ...linalg.matrices import Matrix, entries, is_finite, magnitudes, require_dense, row_maxima
from ...linalg.vectors import EPS, Array, scattered
from ...problem.model import Function, Problem
from .noise import COARSE, FINE, Noise
from .pattern import JacobianPattern
from .sampling import Sampler
from .stencils import difference
from .steps import SHORTENING, DifferenceSettings, StepLengths, fitted_steps

_COMPLEX_STEP = 1e-20


class DifferencedJacobian:
    """Forward differences at first; central ones, with steps set by the noise, on request."""

    def __init__(self, function: Function, problem: Problem, settings: DifferenceSettings) -> None:
        self.function, self.problem = function, problem
        self.sampler = Sampler(function, problem)
        self.pattern = JacobianPattern(self.sampler, settings.probe)
        self.noise = Noise(self.sampler)
        self.lengths = StepLengths(function, problem, settings)
        self.scheme = function.scheme or settings.scheme
        self.central = self.scheme == "3-point"
        self.count = 0  # of Jacobians
        self._looked_further = self._rough = False
        self._allowance = np.zeros(function.size)  # for a mismatch that is no missing entry
        self._last: tuple[Array, Array, Matrix] | None = None

    def at(self, x: Array, value: Array) -> Matrix:
        """The Jacobian at x, where the function has this value."""
        if self._last is not None and self._last[0] is x:
            return self._last[2]
        if self.pattern.worth_probing:
            self._extend_pattern(x, local=False)
        jacobian = self._difference(x, value, self._steps(x))
        if self.pattern.probed and is_finite(jacobian):
            mismatch = self._mismatch(x, value, jacobian, 1.0)
            if (mismatch > self._allowance).any():
                if self._extend_pattern(x, local=True):
                    jacobian = self._difference(x, value, self._steps(x))
                else:
                    self._allowance = np.maximum(self._allowance, 4 * mismatch)
        if self._last is None and is_finite(jacobian):
            self.noise.note_variation(row_maxima(jacobian, self.lengths.sizes(x)))
        self._last = x, value, jacobian
        return jacobian

    def forget(self) -> None:
        """Make the next Jacobian a new one, with slightly different steps."""
        self._last = None
        self.lengths.revise()

    def sharpen(self, x: Array, value: Array) -> bool:
        """Measure the noise at x and turn central. False if that has been done."""
        if self.noise.level is not None or self.scheme == "cs":
            return False
        self.noise.adopt(self.noise.measure(x, value, self.lengths.sizes(x), FINE))
        self.central = self.scheme != "2-point"
        self.forget()
        return True

    def find_rougher_noise(self, x: Array, value: Array) -> bool:
        """Look for noise that shows only over longer distances. True if the steps change."""
        if self.noise.level is None or self._looked_further:
            return False
        self._looked_further = True
        level = self.noise.measure(x, value, self.lengths.sizes(x), COARSE)
        if not (level > 10 * self.noise.of(value)).any():
            return False
        self._rough = True
        self.noise.adopt(np.maximum(self.noise.level, level))
        self.forget()
        return True

    def verify(self, x: Array, value: Array) -> bool:
        """Look for missing entries and for steps too long at x. True if the Jacobian changes."""
        return (
            self._find_entries(x, value)
            or self._find_less_noise(x, value)
            or self._shorten_steps(x, value)
        )

    def error_bound(self, x: Array, weights: Array) -> Array:
        """How wrong each entry of weights . Jacobian may be, at the point last differenced."""
        if self.scheme == "cs" or self._last is None:
            return np.zeros(x.size)
        noise = np.abs(weights) * self.noise.with_cancellation(*self._last)
        return 4 * self.pattern.column_sums(noise) / self._steps(x)

    def _find_entries(self, x: Array, value: Array) -> bool:
        suspect = self.pattern.probed
        if self.function.sparsity is not None and not suspect and self.scheme != "cs":
            suspect = bool((self._mismatch(x, value, self.at(x, value), 1.0) > 0).any())
        return suspect and self._extend_pattern(x, local=True)

    def _find_less_noise(self, x: Array, value: Array) -> bool:
        """What passed for noise elsewhere may have been the bend beside a singularity."""
        noise, before = self.noise, self.noise.precision()
        if noise.level is None or self._rough or before <= 1e3 * EPS:
            return False
        noise.adopt(noise.measure(x, value, self.lengths.sizes(x), FINE))
        if noise.precision() >= 0.01 * before:
            return False
        self.forget()
        return True

    def _shorten_steps(self, x: Array, value: Array) -> bool:
        """Shorten the steps whose entries change, beyond noise, when that is done."""
        if not (self.central and self.lengths.may_shorten()):
            return False
        old = self.at(x, value)
        if not (self._mismatch(x, value, old, 1 / SHORTENING) > 0).any():
            return False
        self.lengths.revise()
        shorter = self._steps(x) / SHORTENING
        excess = self._difference(x, value, shorter)
        values = entries(excess)
        values -= entries(old)
        noise = self.noise.with_cancellation(x, value, old)
        in_noise_units = magnitudes(excess).T.dot(1 / (noise + 1e-300)) * shorter
        truncated = in_noise_units > 8 * self.pattern.column_sums(np.ones(value.size))
        if not truncated.any():
            return False
        self.lengths.shorten(truncated)
        self.forget()
        return True

    def _steps(self, x: Array) -> Array:
        return self.lengths.at(x, self.noise.precision(), self.central)

    def _difference(self, x: Array, value: Array, lengths: Array) -> Matrix:
        self.count += 1
        layout, function = self.pattern.layout, self.function
        require_dense(
            layout.count, function.size, f"Differencing {function.name}",
            "Give its jac as a sparse matrix, or put dense rows in a constraint of their own.",
        )  # fmt: skip
        if self.scheme == "cs":
            step = _COMPLEX_STEP * self.lengths.sizes(x)
            points = layout.points(x.astype(complex), x + 1j * step, range(layout.count))
            table = self.sampler.call.imaginary_parts(list(points), function.size)
            return layout.unpack(table, 1 / step)
        steps = fitted_steps(self.problem, x, lengths, 2 if self.central else 1)
        return difference(self.sampler, layout, x, value, steps)

    def _mismatch(self, x: Array, value: Array, jacobian: Matrix, factor: float) -> Array:
        """By how much a difference along one direction contradicts the Jacobian, beyond noise."""
        size = factor * self._steps(x) * scattered(x.size, self.lengths.revision + 5)
        step = self.problem.moved(x, size) - x
        if self.central:
            half, whole = self.sampler.values([x + 0.5 * step, x + step]) - value
            change = 4 * half - whole
        else:
            change = self.sampler.values([x + step])[0] - value
        slack = (1e-7 if self.central else 1e-5) * magnitudes(jacobian).dot(np.abs(step))
        noise = 16 * self.noise.with_cancellation(x, value, jacobian)
        return np.nan_to_num(np.abs(change - jacobian.dot(step)) - slack - noise) / factor

    def _extend_pattern(self, x: Array, local: bool) -> bool:
        self.lengths.revise()
        extended = self.pattern.extend(x, local, 3 * self.lengths.revision)
        if extended:
            self.forget()
        return extended
