"""The inverse of the Lagrangian's Hessian, on the directions that the active bounds leave free.

It is measured along those directions, and then again along its own axes, until two measurements
with different steps agree. So ill-conditioning costs no digits, and what is returned is checked.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.linalg import null_space

from ..derivatives.errors import lagrangian_change
from ..globalization.linearisation import Linearisation
from ..linalg.matrices import as_dense
from ..linalg.vectors import Array, norm_inf
from ..problem.standard_form import Iterate, StandardForm

MOST_VARIABLES = 2000
_MET = 1e-6  # a scaled distance within which a bound counts as active
_DEPENDENT = 1e-6  # a relative singular value of the active constraints
_FIRST_STEP, _LONGEST_STEP = 1e-4, 0.03  # relative to the variables' sizes
_OF_THE_ROOM = 0.4  # to a bound, since two steps are added up
_ABOVE_NOISE = 1e7  # how far the Lagrangian should rise over a step
_MEASUREMENTS, _SHORTER, _AGREE = 6, 0.6, 5e-4


class NoInverse(Exception):
    """The argument says why."""


def inverse_hessian(form: StandardForm, solution: Iterate) -> Array:
    """In the user's units. A variable on an active bound has zeros for its row and column."""
    surface = _Lagrangian(form, solution)
    steps, earlier, rise = surface.free_directions(), None, _ABOVE_NOISE * surface.noise
    if not steps.size:
        return np.zeros((form.variables.size,) * 2)
    for _ in range(_MEASUREMENTS):
        steps = surface.shortened(steps)
        hessian = surface.hessian_along(steps)
        if not np.isfinite(hessian).all():
            raise NoInverse("the functions are not defined all around the solution")
        curvatures, axes = np.linalg.eigh(hessian)
        # Steps along the axes, over each of which the Lagrangian rises by 1/2.
        roots = axes.T.dot(steps) / np.sqrt(np.maximum(np.abs(curvatures), surface.noise))[:, None]
        variances = np.sum(roots**2, 0) if curvatures[0] > surface.noise / _AGREE else None
        if variances is not None and earlier is not None:
            allowed = _AGREE * variances + _DEPENDENT**2 * norm_inf(variances)
            if (np.abs(variances - earlier) <= allowed).all():
                own = np.array([form.variables.extend(root) for root in roots])
                return form.objective_scale * own.T.dot(own)
        earlier, rise = variances, _SHORTER**2 * rise
        steps = np.sqrt(rise) * roots
        surface.reach *= _SHORTER
    raise NoInverse(
        "the Hessian is singular, or too rough to measure to three digits, on the directions that "
        "the active constraints leave free"
    )


class _Lagrangian:
    """f - y.c near a solution, in the standard form."""

    def __init__(self, form: StandardForm, solution: Iterate) -> None:
        self._form, iterate = form, solution
        self._point, self._has_exact_slopes = iterate.point, form.derivatives.exact
        self._sizes, self.reach = self._form.scale_at(self._point.x), _LONGEST_STEP
        lower, upper = Linearisation(self._form, self._point).step_bounds
        n, distances = self._form.n, np.minimum(-lower, upper)
        multipliers = np.abs(np.concatenate((iterate.z, iterate.y)))
        self._active = distances <= np.maximum(_MET, np.minimum(multipliers, _FIRST_STEP))
        self._room, self._y = distances[:n], iterate.y * self._active[n:]
        self.noise = self._form.merit_noise(self._point, norm_inf(self._y))

    def free_directions(self) -> Array:
        """The first steps, as constraints."""
        n = self._form.n
        free = ~self._active[:n]
        normals = (as_dense(self._point.jacobian) * self._sizes)[self._active[n:]][:, free]
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        normals = normals / np.where(lengths > 0, lengths, 1.0)
        basis = null_space(normals, _DEPENDENT) if normals.size else np.eye(normals.shape[1])
        steps = np.zeros((basis.shape[1], n))
        steps[:, free] = _FIRST_STEP * basis.T
        return steps * self._sizes

    def shortened(self, steps: Array) -> Array:
        allowed = np.minimum(self.reach * self._sizes, _OF_THE_ROOM * self._room)
        excess = np.where(steps != 0, np.abs(steps) / allowed, 0.0).max(1, keepdims=True)
        return steps / np.maximum(excess, 1.0)

    def hessian_along(self, steps: Array) -> Array:
        """steps . H . steps^T, by central differences of the gradients, or else of the values."""
        if self._has_exact_slopes:
            changes = np.array([self._slope(step) - self._slope(-step) for step in steps])
            products = changes.dot(steps.T)
            return (products + products.T) / 4
        hessian = np.diag([self._bend(step) for step in steps])
        for i, j in combinations(range(len(steps)), 2):
            both = self._bend(steps[i] + steps[j])
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        return hessian

    def _slope(self, step: Array) -> Array:
        point = self._form.probe(self._point.x + step)
        if point is None:
            return np.full(step.size, np.nan)
        return point.gradient - point.jacobian.T.dot(self._y)

    def _bend(self, step: Array) -> float:
        changes = (
            lagrangian_change(self._form, self._point, self._y, way) for way in (step, -step)
        )
        return sum(changes)
