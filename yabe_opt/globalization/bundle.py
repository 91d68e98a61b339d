"""A model of functions with kinks: the tangents at several points near one centre.

Its step is that of a proximal bundle method. The QP's multipliers combine the tangents' slopes, and
a short combination shows that no direction leads down.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.matrices import as_dense
from ..linalg.vectors import Array, norm_1, norm_inf
from ..problem.standard_form import Hull, Iterate, Point, StandardForm
from ..subproblems.programs import Program
from ..subproblems.qp import QPSolver

_LOCALITY = 1e-2  # times the squared distance: the least error of a tangent, as f may not be convex
_CURVED = 1e-5  # a change in a row's slopes that gives it a tangent at each point
_SPARE_TANGENTS = 10  # beyond two for each variable
_LEVEL_CURVATURE = 1e-4  # of the variable that stands for f, since the QP must be strictly convex
_PENALTY_FACTOR, _PENALTY_KEPT = 2.0, 0.5


@dataclass
class BundleStep:
    """The QP's answer."""

    d: Array
    gain: float  # predicted, in the merit function
    iterate: Iterate  # the centre; its residual is the length of the combined slopes


class Bundle:
    """Tangents of the inequalities, and of the objective less the equalities' share."""

    def __init__(self, form: StandardForm, start: Iterate) -> None:
        self.form, self.centre = form, start.point
        self._points: list[Point] = []
        self._y = start.y[: form.equalities]
        self._prices = _PENALTY_FACTOR * np.abs(start.y)

    def add(self, point: Point) -> None:
        self._points.append(point)

    @property
    def last(self) -> Point:
        return self._points[-1]

    @property
    def steepness(self) -> float:
        """The largest slope of the objective."""
        sizes = self.form.sizes(self.centre.x)
        return max(norm_inf(point.gradient * sizes) for point in self._points)

    def merit(self, point: Point) -> float:
        form, first = self.form, self.form.equalities
        short = np.maximum(form.row_lower - point.c, point.c - form.row_upper)
        level = point.f - self._y.dot(point.c[:first] - form.row_lower[:first])
        return float(level + self._prices.dot(np.maximum(short, 0.0)))

    def step(self, stiffness: float) -> BundleStep | None:
        """Minimise the model plus stiffness |d|^2 / 2. None if the QP cannot be solved."""
        form, centre, n = self.form, self.centre, self.form.n
        sizes, first = form.sizes(centre.x), form.equalities
        jacobians = np.array([as_dense(point.jacobian) for point in self._points])
        offsets = centre.x - np.array([point.x for point in self._points])
        remoteness = _LOCALITY * np.square(offsets / sizes).sum(axis=1)
        values = np.array([point.c for point in self._points])
        row_errors = values + np.einsum("krj,kj->kr", jacobians, offsets) - centre.c
        slopes = np.array([point.gradient for point in self._points])
        errors = np.array([point.f for point in self._points]) + (slopes * offsets).sum(axis=1)
        errors = np.abs(errors - centre.f - row_errors[:, :first].dot(self._y))
        errors = np.maximum(errors, remoteness * self.steepness)
        slopes -= np.einsum("krj,r->kj", jacobians[:, :first], self._y)

        # The nearest point speaks for the equalities and for the rows that are linear.
        nearest = remoteness.argmin()
        curved = np.abs(jacobians - jacobians[nearest]).max(axis=(0, 2), initial=0.0) > _CURVED
        curved[:first] = False
        used = np.tile(curved, (len(slopes), 1))
        used[nearest] = True
        tangent, row = used.nonzero()
        leeway = np.maximum(np.abs(row_errors), remoteness[:, None])[tangent, row] * curved[row]
        lower = (form.row_lower - centre.c)[row] - leeway
        upper = (form.row_upper - centre.c)[row] + leeway

        # In the unknowns (d, t), with t above each tangent, and in units of the likely step.
        unit = min(1.0, 1 / stiffness)
        matrix = np.zeros((row.size + len(slopes), n + 1))
        matrix[: row.size, :n], matrix[row.size :, :n] = jacobians[tangent, row], -slopes
        matrix[row.size :, n] = 1.0
        program = Program(
            np.diag(np.append(stiffness * unit / sizes**2, _LEVEL_CURVATURE)),
            np.append(np.zeros(n), 1.0),
            matrix,
            np.concatenate((form.lower - centre.x, [-np.inf], lower, -errors)) / unit,
            np.concatenate((form.upper - centre.x, [np.inf], upper, errors + np.inf)) / unit,
            0,
        )
        solver = QPSolver(n + 1, len(matrix), "auto", form.problem.meter)
        found = solver.convex(program, max(1.0, norm_inf(self._prices)))
        if found is None or not found.y[row.size :].sum() > 0:
            return None
        multipliers = found.multipliers / found.y[row.size :].sum()
        z, on_rows, shares = (
            multipliers[:n],
            multipliers[n + 1 :][: row.size],
            multipliers[-len(slopes) :],
        )
        d, y = unit * found.d[:n], np.bincount(row, on_rows, form.m).astype(float)
        self._prices = np.maximum(_PENALTY_FACTOR * np.abs(y), _PENALTY_KEPT * self._prices)
        y[:first] += self._y
        level = centre.f - self._y.dot(centre.c[:first] - form.row_lower[:first])
        gain = self.merit(centre) - level - (slopes.dot(d) - errors).max()

        combined = shares.dot(slopes) - on_rows.dot(matrix[: row.size, :n]) - z
        gaps = np.where(on_rows > 0, -lower, upper)[on_rows != 0] * on_rows[on_rows != 0]
        error = shares.dot(errors) + norm_1(gaps)
        telling = shares > 0
        telling[tangent[curved[row] & (on_rows != 0)]] = True
        violation = norm_inf(form.violations(centre.c))
        hull = Hull(combined, error, self.steepness)
        self._forget(telling)
        return BundleStep(
            d, gain, Iterate(centre, y, z, violation, norm_inf(combined * sizes), hull)
        )

    def move_to(self, point: Point, step: BundleStep) -> None:
        self.centre, self._y = point, step.iterate.y[: self.form.equalities]

    def _forget(self, telling: Array) -> None:
        """Drop the oldest tangents that play no part, if there are too many."""
        excess = len(self._points) - 2 * self.form.n - _SPARE_TANGENTS
        dropped = set((~telling).nonzero()[0][: max(excess, 0)].tolist())
        self._points = [point for k, point in enumerate(self._points) if k not in dropped]
