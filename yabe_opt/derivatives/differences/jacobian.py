"""The Jacobian of one function by differences, with steps and pattern that adapt."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...linalg.matrices import (
    Matrix,
    Pattern,
    SparseMatrix,
    entries,
    is_finite,
    magnitudes,
    require_dense,
    row_maxima,
)
from ...linalg.vectors import EPS, Array, scattered, sorted_union
from ...problem.model import Function, Problem
from .colouring import Layout
from .sparsity import find_pattern, probe_site
from .stencils import difference, fitted_steps, measure_noise, probe_line

_PROBE_FROM = 40  # variables; below this, probing costs more than it saves


@dataclass
class DifferenceSettings:
    """The user's choices."""

    scheme: str = "auto"
    relative_step: Array | None = None
    absolute_step: Array | None = None
    probe: bool = True


class DifferencedJacobian:
    """Forward differences at first; central ones, with steps set by the noise, on request."""

    def __init__(self, function: Function, problem: Problem, settings: DifferenceSettings) -> None:
        assert function.value is not None
        self.function, self.call, self.problem = function, function.value, problem
        self.scheme = function.scheme or settings.scheme
        self.central = self.scheme == "3-point"
        own = function.relative_step
        self._relative_step = settings.relative_step if own is None else own
        self._absolute_step = settings.absolute_step
        self.guarded = function is problem.objective and problem.guarded is not None
        self.free = problem.free
        self.layout = Layout.dense(self.free)
        self._probe = (
            settings.probe and function.size > 2 and self.layout.count >= _PROBE_FROM
        ) and function.sparsity is None
        self.probed = False
        if function.sparsity is not None:
            self._adopt(function.sparsity)
        self._noise: Array | None = None
        self._looked_further = self._rough = False
        self._variation = np.zeros(function.size)
        self._shortening = np.ones(self.free.size)
        self._lines = 0
        self.count = 0  # of Jacobians
        self._revision = 0  # nudges the steps, so that no point is evaluated again
        self._allowance = np.zeros(function.size)
        self._last: tuple[Array, Array, Matrix] | None = None

    def values(self, points: Iterable[Array]) -> Array:
        """A row of values for each point; NaN where the objective may not be called."""
        if not self.guarded:
            return self._unguarded(points)
        listed = list(points)
        allowed = [self.problem.allows(x) for x in listed]
        table = np.full((len(listed), 1), np.nan)
        table[allowed] = self._unguarded(x for x, ok in zip(listed, allowed, strict=True) if ok)
        return table

    def _unguarded(self, points: Iterable[Array]) -> Array:
        values = self.call.many(points, self.free.size)
        return np.array(values).reshape(len(values), self.function.size)

    def at(self, x: Array, value: Array) -> Matrix:
        """The Jacobian at x, where the function has this value."""
        if self._last is not None and self._last[0] is x:
            return self._last[2]
        if self._probe:
            self._probe = False
            self._extend_pattern(x, local=False)
        jacobian = self._difference(x, value)
        if self.probed and is_finite(jacobian):
            mismatch = self._mismatch(x, value, jacobian, 1.0)
            if (mismatch > self._allowance).any():
                if self._extend_pattern(x, local=True):
                    jacobian = self._difference(x, value)
                else:  # curvature, then, and not a missing entry
                    self._allowance = np.maximum(self._allowance, 4 * mismatch)
        if self._last is None and is_finite(jacobian):
            self._variation = np.maximum(self._variation, row_maxima(jacobian, self.sizes(x)))
        self._last = x, value, jacobian
        return jacobian

    def forget(self) -> None:
        """Make the next Jacobian a new one, with slightly different steps."""
        self._last = None
        self._revision += 1

    def adopt_probed(self, keys: Array) -> None:
        """Start from the pattern that an earlier solve found."""
        if self._probe:
            self._probe, self.probed = False, True
            self._adopt(keys)

    def sizes(self, x: Array) -> Array:
        """What each step is relative to. A large unit may only reflect a far start."""
        typical = self.problem.typical
        least = np.minimum(typical, np.maximum(1.0, 1e-3 * typical))
        return np.maximum(np.abs(x), least) * self._shortening

    def noise(self, value: Array) -> Array:
        """The absolute error of each output."""
        rounding = self.call.read.precision * np.abs(value)
        return rounding if self._noise is None else np.maximum(rounding, self._noise)

    def precision(self) -> float:
        """The noise relative to how much the function varies."""
        precision = self.call.read.precision
        if self._noise is not None:
            ratio = self._noise / np.maximum(self._variation, 1e-300)
            precision = max(precision, min(ratio[self._variation > 0].max(initial=0.0), 1e-6))
        return precision

    def steps(self, x: Array) -> Array:
        """The length of each variable's step, before the bounds are considered."""
        sizes = self.sizes(x) * (1 + 0.0137 * self._revision)
        own = sizes * self.precision() ** (1 / 3 if self.central else 1 / 2)
        if self._absolute_step is not None:
            asked = np.maximum(self._absolute_step, 1e3 * EPS * np.abs(x))
        elif self._relative_step is not None:
            asked = self._relative_step * sizes
        else:
            return own
        return np.maximum(asked, own) if self.central and self.scheme == "auto" else asked

    def sharpen(self, x: Array, value: Array) -> bool:
        """Measure the noise at x and turn central. False if that has been done."""
        if self._noise is not None or self.scheme == "cs":
            return False
        self._noise = self._measured_noise(x, value, 1e-7)
        self.central = self.scheme != "2-point"
        self.forget()
        return True

    def find_rougher_noise(self, x: Array, value: Array) -> bool:
        """Look for noise that shows only over longer distances. True if the steps change."""
        if self._noise is None or self._looked_further:
            return False
        self._looked_further = True
        noise = self._measured_noise(x, value, 1e-4)
        if not (noise > 10 * self.noise(value)).any():
            return False
        self._rough = True
        self._noise = np.maximum(self._noise, noise)
        self.forget()
        return True

    def verify(self, x: Array, value: Array) -> bool:
        """Look for missing entries and for steps too long at x. True if the Jacobian changes."""
        suspect = self.probed
        if self.function.sparsity is not None and not suspect and self.scheme != "cs":
            suspect = bool((self._mismatch(x, value, self.at(x, value), 1.0) > 0).any())
        if suspect and self._extend_pattern(x, local=True):
            return True
        if self._noise is not None and not self._rough and self.precision() > 1e3 * EPS:
            # What passed for noise elsewhere may have been the bend beside a singularity.
            before, self._noise = self.precision(), self._measured_noise(x, value, 1e-7)
            if self.precision() < 0.01 * before:
                self.forget()
                return True
        asked = self._absolute_step is not None or self._relative_step is not None
        if not self.central or asked or self._shortening.min() < 1e-5:
            return False
        old = self.at(x, value)
        if not (self._mismatch(x, value, old, 1 / 16) > 0).any():
            return False
        self._revision += 1
        self._shortening /= 16
        excess = self._difference(x, value)
        values = entries(excess)
        values -= entries(old)
        noise = self._row_noise(x, value, old)
        clear = magnitudes(excess).T.dot(1 / (noise + 1e-300)) * self.steps(x)
        truncated = clear > 8 * self._column_counts()
        self._shortening[~truncated] *= 16
        if truncated.any():
            self.forget()
        return bool(truncated.any())

    def error_bound(self, x: Array, weights: Array) -> Array:
        """How wrong each entry of weights . Jacobian may be, at the point last differenced."""
        if self.scheme == "cs" or self._last is None:
            return np.zeros(x.size)
        noise = np.abs(weights) * self._row_noise(*self._last)
        pattern = self.layout.pattern
        total = noise.sum() if pattern is None else self._ones(pattern).T.dot(noise)
        return 4 * total / self.steps(x)

    def _measured_noise(self, x: Array, value: Array, spacing: float) -> Array:
        self._lines += 1
        line = probe_line(self.problem, x, self.sizes(x), self._lines)
        return measure_noise(self.values, x, value, line, spacing)

    def _row_noise(self, x: Array, value: Array, jacobian: Matrix) -> Array:
        if self._noise is not None:
            return self.noise(value)
        return self.noise(np.abs(value) + magnitudes(jacobian).dot(np.abs(x)))

    def _column_counts(self) -> Array | int:
        pattern = self.layout.pattern
        if pattern is None:
            return self.function.size
        return np.bincount(pattern.indices, minlength=self.free.size)

    @staticmethod
    def _ones(pattern: Pattern) -> SparseMatrix:
        return SparseMatrix(pattern, np.ones(pattern.size))

    def _difference(self, x: Array, value: Array) -> Matrix:
        self.count += 1
        require_dense(
            self.layout.count, self.function.size, f"Differencing {self.function.name}",
            "Give its jac as a sparse matrix, or put dense rows in a constraint of their own.",
        )  # fmt: skip
        if self.scheme == "cs":
            step = 1e-20 * self.sizes(x)
            points = self.layout.points(x.astype(complex), x + 1j * step, range(self.layout.count))
            table = self.call.imaginary_parts(list(points), self.function.size)
            return self.layout.unpack(table, 1 / step)
        steps = fitted_steps(self.problem, x, self.steps(x), 2 if self.central else 1)
        evaluators = self.values, self._unguarded
        return difference(evaluators, self.problem, self.layout, x, value, steps)

    def _mismatch(self, x: Array, value: Array, jacobian: Matrix, factor: float) -> Array:
        """By how much a difference along one direction contradicts the Jacobian, beyond noise."""
        size = factor * self.steps(x) * scattered(x.size, self._revision + 5)
        step = self.problem.moved(x, size) - x
        if self.central:
            half, whole = self.values([x + 0.5 * step, x + step]) - value
            change = 4 * half - whole
        else:
            change = self.values([x + step])[0] - value
        slack = (1e-7 if self.central else 1e-5) * magnitudes(jacobian).dot(np.abs(step))
        noise = 16 * self._row_noise(x, value, jacobian)
        return np.nan_to_num(np.abs(change - jacobian.dot(step)) - slack - noise) / factor

    def _extend_pattern(self, x: Array, local: bool) -> bool:
        """Probe, and add what is new to the pattern. True if there was any."""
        self._revision += 1
        base, moved = probe_site(self.problem, x, local, 3 * self._revision)
        before = self.call.at(base)
        if not (local or np.isfinite(before).all()):
            return self._extend_pattern(x, local=True)

        def changed(masks: Iterable[Array]) -> list[Array]:
            points = (np.where(mask, moved, base) for mask in masks)
            return [after != before for after in self.call.many(points, x.size)]

        found = find_pattern(changed, self.function.size, self.free, 2 * x.size + 64)
        old = self.layout.pattern
        if found is None:
            self.layout, self.probed = Layout.dense(self.free), False
        else:
            keys, dense_rows = found
            filled = (dense_rows[:, None] * x.size + self.free.nonzero()[0]).ravel()
            keys = sorted_union([keys, filled] + ([] if old is None else [old.keys()]))
            if old is not None and keys.size == old.size:
                return False
            self._adopt(keys)
            self.probed = True
        self.forget()
        return True

    def _adopt(self, keys: Array) -> None:
        n = self.free.size
        self.layout = Layout.sparse(
            Pattern.from_keys((self.function.size, n), keys[self.free[keys % n]])
        )
