"""A cutting-plane model of functions with kinks: their tangents at several points near a centre.

Its step is that of a proximal bundle method (Kiwiel, 1990). The QP's multipliers combine the
tangents' gradients, and a short combination shows that no direction leads down.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.matrices import as_dense
from ..linalg.vectors import Array, norm_1, norm_inf
from ..problem.standard_form import Iterate, Point, StandardForm
from ..subproblems.programs import Program
from ..subproblems.qp import QPSolver

_LOCALITY = 1e-2  # times the squared distance: the least error of a tangent, as f may not be convex
_CURVED = 1e-5  # a change in a constraint's gradient that gives it a tangent at each point
_SPARE_TANGENTS = 10  # beyond two for each variable
_LEVEL_CURVATURE = 1e-4  # of the variable that stands for f, since the QP must be strictly convex


@dataclass
class BundleStep:
    """The QP's answer."""

    d: Array
    decrease: float  # predicted, in the merit function
    iterate: Iterate  # the centre; its residual is the aggregate gradient, over a reference move
    error: float  # by how much the aggregate tangent may lie below the centre


class Bundle:
    """Tangents of the inequalities, and of the objective less the equalities' share."""

    def __init__(self, form: StandardForm, start: Iterate, moves: Array) -> None:
        """Distances are in units of `moves`."""
        self.form, self.centre, self.moves = form, start.point, moves
        self.capacity = 2 * form.n + _SPARE_TANGENTS
        self.points: list[Point] = []
        self.steepness = 0.0  # the largest gradient of the objective so far
        self._y = start.y[: form.equalities]
        self._prices = 2 * np.abs(start.y)

    def add(self, point: Point) -> None:
        self.points.append(point)
        self.steepness = max(self.steepness, norm_inf(point.gradient * self.moves))

    def merit(self, point: Point) -> float:
        excess = np.abs(self.form.violations(point.c))
        return self._level(point) + float(self._prices.dot(excess))

    def move_to(self, point: Point, step: BundleStep) -> None:
        self.centre, self._y = point, step.iterate.y[: self.form.equalities]

    def step(self, stiffness: float, margin: float = 0.0) -> BundleStep | None:
        """Minimise the model plus stiffness |d|^2 / 2. None if the QP cannot be solved.

        The step aims `margin` inside the inequalities that are not linear.
        """
        form, centre, first = self.form, self.centre, self.form.equalities
        jacobians = np.array([as_dense(point.jacobian) for point in self.points])
        gradients = np.array([point.gradient for point in self.points])
        offsets = centre.x - np.array([point.x for point in self.points])
        remoteness = _LOCALITY * np.square(offsets / self.moves).sum(axis=1)
        c_errors = np.array([point.c for point in self.points]) - centre.c
        c_errors += np.einsum("krj,kj->kr", jacobians, offsets)
        errors = np.array([point.f for point in self.points]) + (gradients * offsets).sum(axis=1)
        errors = np.abs(errors - centre.f - c_errors[:, :first].dot(self._y))
        errors = np.maximum(errors, remoteness * self.steepness)
        gradients -= np.einsum("krj,r->kj", jacobians[:, :first], self._y)

        # The nearest point speaks for the equalities and for the constraints that are linear.
        nearest = remoteness.argmin()
        curved = np.abs(jacobians - jacobians[nearest]).max(axis=(0, 2), initial=0.0) > _CURVED
        curved[:first] = False
        used = np.tile(curved, (len(gradients), 1))
        used[nearest] = True
        tangent, which = used.nonzero()
        leeway = np.maximum(np.abs(c_errors), remoteness[:, None])[tangent, which] - margin
        leeway *= curved[which]
        lower = (form.c_lower - centre.c)[which] - leeway
        upper = (form.c_upper - centre.c)[which] + leeway
        normals = jacobians[tangent, which]
        found = self._solve(stiffness, gradients, errors, normals, lower, upper)
        if found is None:
            return None
        d, z, on_normals, shares = found

        y = np.bincount(which, on_normals, form.m).astype(float)
        self._prices = np.maximum(2 * np.abs(y), 0.5 * self._prices)
        y[:first] += self._y
        decrease = self.merit(centre) - self._level(centre) - (gradients.dot(d) - errors).max()
        aggregate = (shares.dot(gradients) - on_normals.dot(normals) - z) * self.moves
        error = shares.dot(errors) + _gap(on_normals, lower, upper)
        error += _gap(z, form.lower - centre.x, form.upper - centre.x)
        is_needed = shares > 0
        is_needed[tangent[curved[which] & (on_normals != 0)]] = True
        self._forget(is_needed)
        violation = norm_inf(form.violations(centre.c))
        return BundleStep(d, decrease, Iterate(centre, y, z, violation, norm_inf(aggregate)), error)

    def _solve(
        self, stiffness: float, gradients: Array, errors: Array, normals: Array, lower: Array,
        upper: Array,
    ) -> tuple[Array, Array, Array, Array] | None:  # fmt: skip
        """d, and the multipliers of the bounds, the normals and the objective's tangents.

        The unknowns are d and a level t above each tangent, in units of the likely step.
        """
        form, x, n, count = self.form, self.centre.x, self.form.n, len(normals)
        moves, steepest = self.moves, self.steepness
        unit = min(1.0, steepest / stiffness)
        matrix = np.zeros((count + len(gradients), n + 1))
        matrix[:count, :n], matrix[count:, :n] = normals * moves, gradients * (moves / -steepest)
        matrix[count:, n] = 1.0
        program = Program(
            np.diag(np.append(np.full(n, stiffness * unit / steepest), _LEVEL_CURVATURE)),
            np.append(np.zeros(n), 1.0),
            matrix,
            np.concatenate(((form.lower - x) / moves, [-np.inf], lower, -errors / steepest)) / unit,
            np.concatenate(((form.upper - x) / moves, [np.inf], upper, errors + np.inf)) / unit,
            0,
        )
        solver = QPSolver(n + 1, len(matrix), "auto", form.problem.meter)
        found = solver.convex(program, max(1.0, norm_inf(self._prices) / steepest))
        if found is None or not (total := found.y[count:].sum()) > 0:
            return None
        z, on_normals = (steepest / total * part for part in (found.z[:n] / moves, found.y[:count]))
        return unit * moves * found.d[:n], z, on_normals, found.y[count:] / total

    def _level(self, point: Point) -> float:
        first = self.form.equalities
        return float(point.f - self._y.dot(point.c[:first] - self.form.c_lower[:first]))

    def _forget(self, is_needed: Array) -> None:
        """Drop the oldest tangents that play no part, if there are too many."""
        excess = len(self.points) - self.capacity
        dropped = set((~is_needed).nonzero()[0][: max(excess, 0)].tolist())
        self.points = [point for k, point in enumerate(self.points) if k not in dropped]


def _gap(multipliers: Array, lower: Array, upper: Array) -> float:
    is_active = multipliers != 0
    return norm_1(np.where(multipliers > 0, lower, upper)[is_active] * multipliers[is_active])
