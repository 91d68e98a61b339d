"""Damped BFGS, as a dense matrix and in limited memory."""

from __future__ import annotations

from math import sqrt

import numpy as np
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dpotrf

from ...linalg.memory import HESSIAN_COPIES, require_dense
from ...linalg.vectors import Array, inner, norm_1

_LEAST_SHARE = 0.2
_FLATTEST = 1e-12  # eigenvalue, over the largest
_FIRST_SIZING = (1e-3, 1e6)  # limits on the factor, as one step is thin evidence
# Updates mend a matrix that is too small quickly, and one that is too large slowly. So later
# sizing only shrinks it: when the factor is below the second of these, and by the first at most.
_LATER_SIZING = (0.1, 0.7)
# The new part of a pair must have this share of its curvature, and be this sure of it.
_LEAST_NEW, _ASYMMETRY = 1e-4, 0.3


def damped(s: Array, y: Array, bs: Array) -> Array:
    """Powell's rule: move y towards Bs until s.y is at least a fifth of s.Bs."""
    sy, sbs = s.dot(y), s.dot(bs)
    if sy >= _LEAST_SHARE * sbs:
        return y
    share = (1 - _LEAST_SHARE) * sbs / (sbs - sy)
    return share * y + (1 - share) * bs


def definite(matrix: Array) -> Array:
    """The matrix, with any eigenvalues that are not positive turned round."""
    if not dpotrf(matrix)[1]:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    sizes = np.abs(values)
    return (vectors * np.maximum(sizes, _FLATTEST * (sizes.max() or 1.0))).dot(vectors.T)


class ConjugatePairs:
    """The recent steps and changes of gradient that one quadratic explains.

    They are kept conjugate, with s.y = 1. An update with the part of a new pair that is conjugate
    to them keeps all their secant equations, so a quadratic is learnt in at most n steps.
    """

    def __init__(self, n: int) -> None:
        self._steps, self._changes = np.empty((n, n)), np.empty((n, n))
        self.count = 0

    def known(self) -> Array:
        """The part of the Hessian that the pairs have shown."""
        changes = self._changes[: self.count]
        return changes.T.dot(changes)

    def new_part(self, s: Array, y: Array, sy: float) -> tuple[Array, Array, float]:
        """What the pairs do not explain. If they contradict the new one, they are dropped."""
        if 0 < self.count < s.size:
            steps, changes = self._steps[: self.count], self._changes[: self.count]
            along, back = changes.dot(s), steps.dot(y)  # equal, for a quadratic
            left, asymmetry = sy - inner(along, back), norm_1(along - back)
            if left > _LEAST_NEW * sy > 0 and asymmetry * sqrt(sy) < _ASYMMETRY * left:
                return s - along.dot(steps), y - back.dot(changes), left
        self.count = 0
        return s, y, sy

    def add(self, s: Array, y: Array) -> None:
        self._steps[self.count], self._changes[self.count] = s, y
        self.count += 1


class BFGS:
    """A dense positive definite approximation. If `sized`, it is scaled by s.y / s.Bs first."""

    def __init__(self, n: int, sized: bool = True, conjugate: bool = False) -> None:
        require_dense(n, n, "BFGS", 'Set options={"hessian": "lbfgs"}.', HESSIAN_COPIES)
        self.matrix = np.eye(n)
        self.updates = 0
        self._sized = sized
        self._pairs = ConjugatePairs(n) if conjugate else None

    def start_from(self, matrix: Array) -> None:
        """Take over a matrix that is positive definite, or was before it was rounded."""
        self.matrix, self.updates = definite(matrix), 1
        if self._pairs is not None:
            self._pairs.count = 0

    def update(self, s: Array, y: Array) -> None:
        sy, pairs = inner(s, y), self._pairs
        if not (abs(sy) < np.inf and norm_1(s)):
            return
        if pairs is not None:
            s, y, sy = pairs.new_part(s, y, sy)
        bs = self.matrix.dot(s)
        sbs = inner(s, bs)
        if not sbs > 0:
            return
        factor, explained = self._sizing_factor(sy / sbs), pairs is not None and pairs.count > 0
        if factor != 1.0:
            self.matrix, bs, sbs = factor * self.matrix, factor * bs, factor * sbs
            if pairs is not None and explained:  # only what is still a guess is sized
                self.matrix += (1 - factor) * pairs.known()
        if sy < _LEAST_SHARE * sbs and not explained:
            y, sy, pairs = damped(s, y, bs), _LEAST_SHARE * sbs, None
        gained, lost = y / sqrt(sy), bs / sqrt(sbs)
        # The matrix is symmetric, so BLAS may update its transpose, which is in Fortran's order.
        updated = dger(1.0, gained, gained, 1, 1, self.matrix.T)
        self.matrix = dger(-1.0, lost, lost, 1, 1, updated, 1, 1, 1).T
        self.updates += 1
        if pairs is not None:
            pairs.add(s / sqrt(sy), gained)

    def _sizing_factor(self, ratio: float) -> float:
        if not (self._sized and ratio > 0):
            return 1.0
        if not self.updates:
            return min(max(ratio, _FIRST_SIZING[0]), _FIRST_SIZING[1])
        return max(ratio, _LATER_SIZING[0]) if ratio < _LATER_SIZING[1] else 1.0


class LimitedBFGS:
    """shift I + columns diag(weights) columns^T, from the last few steps."""

    def __init__(self, n: int, memory: int = 10) -> None:
        self.shift, self.columns, self.weights = 1.0, np.empty((n, 0)), np.empty(0)
        self._memory = memory
        self.steps: list[tuple[Array, Array]] = []

    @property
    def updates(self) -> int:
        return len(self.steps)

    def update(self, s: Array, y: Array) -> None:
        bs = self.shift * s + self.columns.dot(self.weights * s.dot(self.columns))
        if not (s.dot(bs) > 0 and abs(s.dot(y)) < np.inf):
            return
        if self.steps or s.dot(y) <= 0:
            y = damped(s, y, bs)
        self.steps = [*self.steps[1 - self._memory :], (s, y)]
        self.shift = max(sqrt(y.dot(y) / s.dot(s)), _FLATTEST)
        # All the updates happen in the span of the pairs, so work in a basis of it.
        self.columns, coordinates = np.linalg.qr(np.array(self.steps).reshape(-1, s.size).T)
        small = self.shift * np.eye(len(coordinates))
        for step, change in coordinates.T.reshape(len(self.steps), 2, -1):
            image = small.dot(step)
            if step.dot(image) > 0 and step.dot(change) > 0:
                small += np.outer(change, change) / step.dot(change)
                small -= np.outer(image, image) / step.dot(image)
        eigenvalues, vectors = np.linalg.eigh(small)
        self.columns = self.columns.dot(vectors)
        self.weights = np.maximum(eigenvalues, _FLATTEST * self.shift) - self.shift
