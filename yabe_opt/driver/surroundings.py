"""Look for lower ground in the directions that a test of first order cannot vouch for.

Those are the variables that have had no effect, as on a plateau, and the directions that no step
took, as when a symmetric start leads to a saddle.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from math import isqrt

import numpy as np
from scipy.linalg import null_space
from scipy.linalg.lapack import dgesvd

from ..globalization.linearisation import Linearisation
from ..globalization.multipliers import steepest_descent
from ..linalg.matrices import as_dense, magnitudes
from ..linalg.vectors import Array, jitter, norm_1, norm_inf, scattered, smallest
from ..problem.standard_form import Point, StandardForm
from .judge import Verdict

# Distances, relative to the variables' sizes. Those beyond a few are for a unit that is too small.
ASIDE = 0.03
_DISTANCES = (ASIDE, 0.1, 0.3, 1.0, 3.0, 1e2, 3e3, 1e5, 3e6)
_UNEXPLORED = 1e-3
FAINT = 1e-5  # a share of the variation: a weaker multiplier or curvature is none
_IDLE = 1e-4  # likewise a slope
_ONE_BY_ONE = 8  # idle variables; more are moved together
_SAMPLES = 24  # of the box, where the objective is level all around
_DENSE = 200  # variables and rows, up to which the span of the steps is worked out


class Surroundings:
    """Probes around a point that has passed, by the Lagrangian's values."""

    def __init__(
        self, form: StandardForm, verdict: Verdict, path: Sequence[Point], start: Array
    ) -> None:
        """`path` holds the last iterates, and `start` is x0 in the standard form."""
        self._form, self._iterate, self._path, self._start = form, verdict.iterate, path, start
        self._point, variation = verdict.iterate.point, verdict.knowledge.variation
        self._sizes, self._variation = form.sizes(self._point.x), variation.objective
        self._noise, faint = form.merit_noise(self._point, 0.0), FAINT * variation.objective
        self._margin = max(verdict.noticeable, ASIDE * faint) + self._noise
        self._held = np.abs(verdict.iterate.z) * self._sizes > faint
        self._held_rows = np.abs(verdict.iterate.y) * variation.rows > faint
        self._held_rows[: form.equalities] = True
        self._has_risen = False  # whether any probe found the Lagrangian changed

    def further_on(self, enough: float = np.inf) -> Point | None:
        """A lower feasible point, straight on from x0: a narrow valley can hide its slope.

        A gain of `enough` counts even if the judge would not notice it.
        """
        form, here = self._form, self._point
        point = form.glance(here.x + ASIDE * (here.x - self._start))
        feasible = norm_inf(form.violations(point.c)) <= self._iterate.violation
        margin = min(self._margin - self._noise, enough)
        return point if feasible and point.f < here.f - margin else None

    def across_a_plateau(self) -> Point | None:
        """A lower point, along a variable that has had no effect in the last steps."""
        if not self._variation:
            return self._anywhere_in_the_box()
        idle = self.idle
        if not idle.size:
            return None
        for group in [idle, *idle[:, None]] if 1 < idle.size <= _ONE_BY_ONE else [idle]:
            direction = np.zeros(self._form.n)
            direction[group] = scattered(group.size)
            lower = self._along(direction)
            if lower is not None or not self._has_risen:  # level for all together, so for each
                return lower
        return None

    def off_the_path(self) -> Point | None:
        """A lower point, in a direction that keeps to the active limits and that no step took."""
        form, x, free = self._form, self._point.x, ~self._held
        moves = (np.array([self._start, *(point.x for point in self._path)]) - x) / self._sizes
        moves = moves[np.abs(moves).max(axis=1) > _UNEXPLORED][:, free]
        if form.n + form.m > _DENSE:
            return None if len(moves) else self._along_any_tangent()
        symmetric = has_twins(x[free]) or (
            bool(len(moves)) and (has_twins((x - self._start)[free]) or _is_confined(moves))
        )
        if (len(moves) and not symmetric) or not free.any():
            return None
        normals = (as_dense(self._point.jacobian) * self._sizes)[self._held_rows][:, free]
        basis = null_space(normals) if normals.size else np.eye(normals.shape[1])
        if len(moves) and basis.size:
            _, extents, directions = np.linalg.svd(moves.dot(basis))
            basis = basis.dot(directions[np.count_nonzero(extents > _UNEXPLORED) :].T)
        # As many directions as have a Hessian for the price of about one gradient.
        count = min(basis.shape[1], isqrt(2 * form.n) + 1 if symmetric else 1)
        if not count:
            return None
        mixes = np.array([scattered(basis.shape[1], seed) for seed in range(count)]).T
        directions = np.zeros((count, form.n))
        directions[:, free] = basis.dot(np.linalg.qr(mixes)[0]).T
        return self._where_it_curves_down(directions)

    def _anywhere_in_the_box(self) -> Point | None:
        form, here = self._form, self._point
        boxed = form.upper - form.lower < np.inf
        for seed in range(_SAMPLES if boxed.any() else 0):
            shares = 2 * jitter(form.n, seed) - 1
            point = form.glance(
                np.where(boxed, form.lower + shares * (form.upper - form.lower), here.x)
            )
            if point.f < here.f:
                return point
        return None

    @cached_property
    def idle(self) -> Array:
        """The variables that pull on nothing, and whose slopes did not change in the last steps."""
        here, sizes, y, least = self._point, self._sizes, self._iterate.y, _IDLE * self._variation
        weights = np.maximum(np.abs(y), ASIDE * self._variation * self._held_rows)
        idle = (np.abs(here.gradient) + magnitudes(here.jacobian).T.dot(weights)) * sizes <= least
        for earlier in reversed(self._path):
            distance = norm_inf((earlier.x - here.x) / sizes) if np.count_nonzero(idle) else np.inf
            if distance > _DISTANCES[2]:
                break
            change = earlier.gradient - here.gradient
            change -= earlier.jacobian.T.dot(y) - here.jacobian.T.dot(y)
            idle &= np.abs(change) * sizes <= least * max(distance, _UNEXPLORED)
        return idle.nonzero()[0]

    def _along_any_tangent(self) -> Point | None:
        form, held = self._form, np.concatenate((self._held, self._held_rows))
        found = steepest_descent(Linearisation(form, self._point), scattered(form.n), FAINT, held)
        return self._along(found.d / self._sizes) if found and norm_inf(found.d) > FAINT else None

    def _where_it_curves_down(self, directions: Array) -> Point | None:
        hessian = np.diag([2 * self._rise(ASIDE * d)[0] for d in directions])
        for i, j in combinations(range(len(directions)), 2):
            both = self._rise(ASIDE * (directions[i] + directions[j]))[0]
            hessian[i, j] = hessian[j, i] = both - 0.5 * (hessian[i, i] + hessian[j, j])
        if not np.isfinite(hessian).all():
            return self._along(directions[hessian.diagonal().argmin()])
        values, vectors = np.linalg.eigh(hessian)
        return None if values[0] > 2 * self._margin else self._along(vectors[:, 0].dot(directions))

    def _along(self, direction: Array) -> Point | None:
        """Go both ways, ever further, until the Lagrangian rises or falls noticeably."""
        for way in (direction / norm_inf(direction), -direction / norm_inf(direction)):
            for distance in _DISTANCES:
                rise, point = self._rise(distance * way)
                if rise < -self._margin:
                    return point
                if not rise <= self._margin or (distance > 1 and abs(rise) <= self._noise):
                    break
        return None

    def _rise(self, move: Array) -> tuple[float, Point]:
        """The change in the Lagrangian over a relative move; inf where a free row is broken."""
        form, here, y = self._form, self._point, self._iterate.y * self._held_rows
        point = form.glance(here.x + move * self._sizes)
        violation = norm_1(form.violations(point.c)[~self._held_rows])
        if not point.evaluable or violation > self._iterate.violation + FAINT:
            return np.inf, point
        rise = point.f - here.f - y.dot(point.c - here.c)
        self._has_risen |= abs(rise) > self._margin
        return rise, point


def has_twins(values: Array) -> bool:
    """Whether two of these are alike but for their sign, or one is 0."""
    sizes = np.abs(values)
    sizes.sort()
    return bool(sizes.size) and min(sizes.item(0), smallest(sizes[1:] - sizes[:-1])) < FAINT


def _is_confined(moves: Array) -> bool:
    """Whether the steps kept to a subspace that they had the chance to leave."""
    if len(moves) < 3 or moves.shape[1] < 2:
        return False
    extents = dgesvd(moves, 0)[1]
    rank = np.count_nonzero(extents > _UNEXPLORED)
    lacking = rank < min(len(moves) - 1, moves.shape[1])
    return bool(lacking and extents[rank] < _UNEXPLORED * extents[rank - 1])
