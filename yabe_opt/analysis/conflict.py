"""Find a few constraints and bounds that cannot hold together near a least-violating point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..linalg.matrices import as_scipy, from_scipy
from ..linalg.vectors import Array, norm_inf
from ..problem.standard_form import Point, StandardForm
from ..subproblems.highs import LPSolver
from ..subproblems.programs import Program

_SECONDS = 10.0
_REACHES = (1e3, 10.0, 0.1)  # how far the linearisation is trusted, relative to x


@dataclass
class Member:
    """A constraint of a constraint, or a variable's bound if `constraint` is None."""

    constraint: int | None
    row: int
    side: str  # the bound that takes part: "lower" or "upper"
    violation: float

    def label(self) -> str:
        if self.constraint is None:
            return f"the {self.side} bound on x[{self.row}]"
        return f"constraints[{self.constraint}] row {self.row}"


def find_conflict(form: StandardForm, point: Point) -> list[Member]:
    """The constraints, then the bounds, of one conflict."""
    problem, excess = form.problem, form.violations(point.c)
    violated = np.flatnonzero(np.abs(excess) > 1e-7 * norm_inf(excess))
    weights, pushes = _certificate(form, point, violated, excess[violated])
    y = np.zeros(form.m)
    y[violated] = -np.sign(excess[violated]) * (weights > 1e-7 * weights.max())
    y, z = form.multipliers_to_user(y, pushes)
    # Fixed variables have dropped out of the form, and their bounds take part as any others do.
    pull = point.user_jacobian.T.dot(y)
    c, members, involved = point.user_c, [], np.flatnonzero(y)
    for i, (index, row) in zip(involved, problem.locate(involved), strict=True):
        violation = max(problem.c_lower[i] - c[i], c[i] - problem.c_upper[i])
        members.append(Member(index, row, "lower" if y[i] > 0 else "upper", float(violation)))
    z = np.where(~problem.free, -np.nan_to_num(pull), z)
    members += [
        Member(None, j, "lower" if z[j] > 0 else "upper", 0.0) for j in z.nonzero()[0].tolist()
    ]
    return members


def _certificate(
    form: StandardForm, point: Point, violated: Array, excess: Array
) -> tuple[Array, Array]:
    """Weights on the violated constraints and on the bounds that add up to a contradiction.

    They are the multipliers of the LP that minimises the largest linearised violation. At a
    vertex, no constraint with a weight can be left out.
    """
    n, size = form.n, norm_inf(excess)
    signed = sparse.diags_array(np.sign(excess)) @ as_scipy(point.jacobian)[violated]
    matrix = from_scipy(sparse.hstack([signed, -np.ones((violated.size, 1))]))
    below, above = (form.lower - point.x) / size, (form.upper - point.x) / size
    # Only bounds that the point has reached can be part of the conflict.
    near = 1e-3 * form.scale_at(point.x) / size
    below, above = np.where(below > -near, below, -np.inf), np.where(above < near, above, np.inf)
    for reach in _REACHES:
        box = reach * form.scale_at(point.x) / max(size, 1e-3)
        lower = np.concatenate((np.maximum(below, -box), [0.0], np.full(violated.size, -np.inf)))
        upper = np.concatenate((np.minimum(above, box), [np.inf], -np.abs(excess) / size))
        program = Program(None, np.append(np.zeros(n), 1.0), matrix, lower, upper, 0)
        if (seconds := min(form.problem.meter.seconds_left(), _SECONDS)) <= 0:
            break
        solution = LPSolver().solve(program, seconds)
        if solution is not None and solution.d[n] > 1e-3:
            z = solution.z[:n]
            real = np.where(z > 0, below > -box, above < box)
            return np.abs(solution.y), z * (real & (np.abs(z) > 1e-7 * norm_inf(solution.y)))
    return np.abs(excess) * (np.abs(excess) > 1e-3 * size), np.zeros(n)
