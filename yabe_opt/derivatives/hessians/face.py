"""The directions that the active constraints leave free, and the Lagrangian's Hessian along them.

The reduced Hessian (Nocedal and Wright, section 12.5) takes k gradients for k directions, or else
k (k + 3) / 2 values, which also give the reduced gradient to second order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesdd, dpotrf

from ...linalg.matrices import as_dense
from ...linalg.vectors import EPS, TINY, Array, all_finite, norm_inf, scattered
from ...problem.evaluator import Evaluator
from ...problem.significance import ERRORS, LOCAL_PROBE
from ...problem.standard_form import Iterate, Point, StandardForm
from ..differences.steps import SHORTEST
from ..errors import WITHIN, excess_curvature

_SIGNIFICANT = 1e-7  # the least scaled multiplier that holds its constraint
_DEPENDENT = 1e-6  # a relative singular value of the active constraints' gradients
_LONGEST = 0.1  # probe, as a share of the reference move
_UNEXPLORED, _MOST_UNEXPLORED = 1e-5, 4  # of the longest step; and such directions to measure
_HIDDEN = 0.03  # of the noise: what a curvature that it hides is taken to be
_MOST_STIFFENING = 1e4  # a probe that rises by more may have climbed a wall, far beyond the model
_ASYMMETRY = 1e-3  # of the largest second difference: what third derivatives add to any other
_FURTHEST_CENTRE = 30  # probes from x, to which their centre may move to make room for them


class Face:
    """`basis` has a row for each free direction. They are orthonormal in units of `moves`."""

    def __init__(self, form: StandardForm, iterate: Iterate, moves: Array) -> None:
        self.form, self.point, self.y, self._moves = form, iterate.point, iterate.y, moves
        x, c = self.point.x, self.point.c
        room = np.minimum(x - form.lower, form.upper - x)
        free = np.abs(iterate.z) <= np.maximum(room, _SIGNIFICANT)
        free &= form.upper - form.lower > LOCAL_PROBE  # across less, no curvature can matter
        self.basis = np.diag(moves)[free]
        if form.m:
            active = np.abs(self.y) > np.maximum(
                np.minimum(c - form.c_lower, form.c_upper - c), _SIGNIFICANT
            )
            active[: form.equalities] = True
            normals = as_dense(self.point.jacobian)[active].dot(self.basis.T)
            lengths = np.sqrt(np.square(normals).sum(axis=1, keepdims=True))
            self._keep_orthogonal_to(normals / (lengths + TINY), _DEPENDENT)

    @property
    def dimension(self) -> int:
        return len(self.basis)

    def cost(self, has_gradients: bool) -> int:
        """Of one measurement, in evaluations."""
        return self.dimension if has_gradients else self.dimension * (self.dimension + 3) // 2

    def leave_out(self, steps: Array) -> None:
        """Keep a few of the directions that these steps have hardly explored."""
        self._keep_orthogonal_to((steps / self._moves**2).dot(self.basis.T), _UNEXPLORED)
        if self.dimension > _MOST_UNEXPLORED:
            mixing = scattered(_MOST_UNEXPLORED * self.dimension).reshape(-1, self.dimension)
            self.basis = mixing.dot(self.basis)

    def negative_curvature(self, hessian: Array) -> Array | None:
        """The direction in which this matrix curves down the most, if it does in any."""
        reduced = self.basis.dot(hessian).dot(self.basis.T)
        shift = _SIGNIFICANT * max(norm_inf(reduced.ravel()), 1.0)
        if not self.dimension or not dpotrf(reduced + shift * np.eye(self.dimension))[1]:
            return None
        return np.linalg.eigh(reduced)[1][:, 0].dot(self.basis)

    def probes(self, hessian: Array, rise: float) -> tuple[Point | None, Array]:
        """A centre, and conjugate steps from it over each of which the model rises this much.

        Beside a bound that is not active, the centre moves inwards along the face.
        """
        form, x = self.form, self.point.x
        if not all_finite(reduced := self.basis.dot(hessian).dot(self.basis.T)):
            return None, self.basis
        curvatures, axes = np.linalg.eigh(reduced)
        curvatures = np.maximum(np.abs(curvatures), EPS * norm_inf(curvatures) + TINY)
        steps = axes.T.dot(self.basis)
        steps *= np.minimum(np.sqrt(2 * rise / curvatures), _LONGEST / self.lengths(steps))[:, None]
        centre: Point | None = self.point
        if form.problem.is_bounded:
            needed = np.minimum(2 * np.abs(steps).max(axis=0), 0.5 * (form.upper - form.lower))
            push = np.clip(x, form.lower + needed, form.upper - needed) - x
            if (is_tight := push != 0).any():
                shares = np.linalg.lstsq(steps[:, is_tight].T, push[is_tight], _DEPENDENT)[0]
                shares /= max(norm_inf(shares) / _FURTHEST_CENTRE, 1.0)
                inside = np.clip(x + shares.dot(steps), form.lower, form.upper)
                centre = form.probe(inside, form.derivatives.exact)
            if centre is not None:
                steps = np.array([0.5 * self.fitted(centre, 2 * step) for step in steps])
        return centre, steps

    def fitted(self, centre: Point, step: Array) -> Array:
        """The step, shortened until it stays inside the bounds either way."""
        room = np.minimum(centre.x - self.form.lower, self.form.upper - centre.x)
        excess = np.abs(step) / (WITHIN * room + EPS * norm_inf(step) + TINY)
        return step / max(norm_inf(excess), 1.0)

    def lengths(self, steps: Array) -> Array:
        """Of each row, as a share of the reference move."""
        return np.abs(steps / self._moves).max(axis=1)

    def excess_curvature(self, centre: Point | None, steps: Array, noise: float) -> float:
        """As in `errors.py`, along a mix of the probes."""
        if centre is None:
            return 1.0
        step = self.fitted(centre, scattered(len(steps), 2).dot(steps) / len(steps) ** 0.5)
        return excess_curvature(self.form, centre, self.y, step, noise)

    def measure(self, centre: Point | None, steps: Array, by_values: bool) -> Measurement | None:
        """None if the functions are undefined at some probe, or rounding swallows one."""
        if centre is None or (np.abs(steps) <= SHORTEST * np.abs(centre.x)).all(axis=1).any():
            return None
        slopes, reduced = (self._by_values if by_values else self._by_gradients)(centre, steps)
        if not all_finite(reduced):
            return None
        if centre is not self.point:
            slopes -= reduced.dot(np.linalg.lstsq(steps.T, centre.x - self.point.x, EPS)[0])
        return Measurement(self, steps, slopes, *np.linalg.eigh(reduced))

    def _by_values(self, centre: Point, steps: Array) -> tuple[Array, Array]:
        form, k, problem = self.form, len(steps), self.form.problem
        i, j = np.triu_indices(k, 1)
        weights = np.concatenate(((form.objective_scale,), -form.constraints.extend(self.y)))
        functions = [
            function for function in problem.functions
            if function.value is not None and weights[problem.outputs_of(function)].any()
        ]  # fmt: skip
        evaluator = Evaluator(problem, functions)
        moves = np.concatenate((steps, -steps, steps[i] + steps[j]))
        points = np.clip(centre.x + moves, form.lower, form.upper)
        table = evaluator.probe_outputs(form.variables.extend(x, problem.start) for x in points)
        table -= np.append(centre.user_f, centre.user_c)[evaluator.outputs]
        changes = table.dot(weights[evaluator.outputs])
        ahead, behind, mixed = changes[:k], changes[k : 2 * k], changes[2 * k :]
        reduced = np.diag(ahead + behind)
        reduced[i, j] = reduced[j, i] = mixed - ahead[i] - ahead[j]
        return 0.5 * (ahead - behind), reduced

    def _by_gradients(self, centre: Point, steps: Array) -> tuple[Array, Array]:
        gradient, undefined = centre.lagrangian_gradient(self.y), np.full(self.form.n, np.nan)
        ends = (self.form.probe(centre.x + step) for step in steps)
        changes = [end.lagrangian_gradient(self.y) - gradient if end else undefined for end in ends]
        reduced = np.dot(changes, steps.T)
        return steps.dot(gradient), 0.5 * (reduced + reduced.T)

    def _keep_orthogonal_to(self, rows: Array, share: float) -> None:
        if rows.size:
            _, values, vectors, _ = dgesdd(rows)
            rank = np.count_nonzero(values > share * values[0])
            self.basis = vectors[rank:].dot(self.basis)


@dataclass
class Measurement:
    """The Lagrangian's slopes over the steps, and the eigensystem of its second differences."""

    face: Face
    steps: Array
    slopes: Array
    curvatures: Array
    axes: Array

    def _floor(self, noise: float) -> float:
        return ERRORS * noise * len(self.steps) ** 0.5

    def least_curved(self, noise: float) -> Array | None:
        """The first axis, unless its curvature is clearly positive."""
        if self.curvatures[0] > max(self._floor(noise), _ASYMMETRY * self.curvatures[-1]):
            return None
        return self.axes[:, 0].dot(self.steps)

    def is_resolved(self, rise: float, noise: float, factor: float) -> bool:
        """Whether no probe would be much longer or shorter, for the Hessian that was found."""
        longer = 2 * rise / np.maximum(np.abs(self.curvatures), self._floor(noise))
        room = (_LONGEST / self.face.lengths(self.axes.T.dot(self.steps))) ** 2
        return bool(np.minimum(longer, room).max() < factor and longer.min() > 1 / factor)

    def corrected(self, hessian: Array, rise: float, noise: float) -> tuple[Array, Array]:
        """The Hessian with the measured curvatures' sizes on the face; and the gradient's error."""
        steps, images = self.steps, self.steps.dot(hessian)
        modelled = images.dot(steps.T)
        sizes = np.sqrt(np.abs(modelled.diagonal())) + TINY
        dual = np.linalg.lstsq(modelled / sizes / sizes[:, None], images / sizes[:, None], EPS)[0]
        dual /= sizes[:, None]
        # Where noise hides the curvature it is taken to be less still, so the next probe is longer.
        seen, floor = np.abs(self.curvatures), self._floor(noise)
        seen = np.where(seen > floor, np.minimum(seen, _MOST_STIFFENING * rise), _HIDDEN * floor)
        found = (self.axes * seen).dot(self.axes.T)
        change = dual.T.dot(found - modelled).dot(dual)
        # Likewise a slope that it hides is 0, unless the probe was too short to belie the gradient.
        measured = self.slopes.dot(self.axes)
        known = steps.dot(self.face.point.lagrangian_gradient(self.face.y)).dot(self.axes)
        is_short = self.face.lengths(self.axes.T.dot(steps)) < _HIDDEN * _LONGEST
        hidden = np.where(is_short & (np.abs(known) <= noise), known, 0.0)
        error = self.axes.dot(np.where(np.abs(measured) > noise, measured, hidden) - known)
        return hessian + 0.5 * (change + change.T), error.dot(dual)
