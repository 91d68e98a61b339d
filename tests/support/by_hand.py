"""Tools to work the papers' iterations out by hand. They share no code with the package."""

from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
from problems import INF, Known, derivative
from scipy.optimize import minimize


def cornered(x0):
    """At the solution, the equality, the first inequality and x[2]'s lower bound are active.

    The second inequality and the other bounds are not, though steps meet them on the way.
    """
    return Known(
        lambda x: (x[0] - 2) ** 2 / 2 + np.cosh(x[1] - 1) + 2 * np.sqrt(1 + (x[2] + 2) ** 2)
        + (x[3] - x[0]) ** 2 / 2,
        x0, np.nan,
        lambda x: [x[0] + x[1] ** 2 / 2 + x[2] - x[3] - 1, 2 - x[0] ** 2 - x[1] ** 2,
                   2.5 + x[1] - x[3] ** 2],
        (0, [0, INF, INF]), ([-1.5, -INF, 0, -INF], [INF, INF, INF, 1.5]),
    )  # fmt: skip


def corner_starts(count):
    """Well inside the bounds, on either side of the inequalities, and of ordinary size."""
    random = np.random.default_rng(0)
    starts = (random.uniform([-1, -1, 0.4, -1], [1.5, 1.5, 2, 1]) for _ in range(count))
    return [cornered(np.copysign(np.maximum(np.abs(x0), 0.3), x0)) for x0 in starts]


def published(method, arguments, **options):
    """Each iterate of the paper's algorithm: its line of the history, with x, y and z.

    The problem must be of ordinary size, so that scaling leaves it as it is.
    """
    states = []
    res = minimize(
        **arguments, method=method, callback=lambda x, state: states.append(state),
        options={"safeguards": "none", "history": True, **options},
    )  # fmt: skip
    start = SimpleNamespace(x=np.array(arguments["x0"], float), y=None, z=None, **res.history[0])
    return [start] + [
        SimpleNamespace(x=state.x, y=-state.v[0], z=-state.v[-1], **row)
        for state, row in zip(states, res.history[1:], strict=True)
    ]


def with_matrix(problem, matrix):
    """The arguments of `minimize`, with this constant G."""
    arguments = problem.arguments() | {"hess": lambda x: matrix}
    arguments["constraints"][0].hess = lambda x, v: np.zeros_like(matrix)
    return arguments


def next_radius(radius, actual, predicted):
    if actual > predicted / 4:
        return radius / 2
    return 2 * radius if actual <= 3 * predicted / 4 else radius


def on_limits(matrix, gradient, rows, values):
    """d and y for min d.Md / 2 + gradient.d subject to rows d = values."""
    zeros = np.zeros((len(rows), len(rows)))
    system = np.block([[matrix, -rows.T], [rows, zeros]])
    return np.split(np.linalg.solve(system, np.r_[-gradient, values]), [gradient.size])


def solve_qp(matrix, gradient, rows, lower, upper):
    """d and y for a strictly convex QP, by trying every active set. None if it is infeasible."""
    choices = [
        [1] if low == high else [0] + [1] * int(low > -np.inf) + [-1] * int(high < np.inf)
        for low, high in zip(lower, upper, strict=True)
    ]
    for sides in map(np.array, product(*choices)):
        held = sides != 0
        if held.any() and np.linalg.matrix_rank(rows[held]) < held.sum():
            continue
        y = np.zeros(len(rows))
        d, y[held] = on_limits(
            matrix, gradient, rows[held], np.where(sides > 0, lower, upper)[held]
        )
        feasible = np.abs(rows @ d - np.clip(rows @ d, lower, upper)).max() < 1e-11
        if feasible and ((sides * y >= 0) | (lower == upper)).all():
            return d, y
    return None


@dataclass
class At:
    """A problem's values, derivatives and l1 violation at x."""

    problem: object
    x: np.ndarray

    def __post_init__(self):
        self.f, self.c = self.problem.f(self.x), self.problem.rows(self.x)
        self.gradient = derivative(self.problem.f, self.x)
        self.jacobian = derivative(self.problem.rows, self.x)
        self.lower, self.upper = (limit - self.c for limit in self.problem.limits)
        self.violation = self.linear_violation(0 * self.x)
        self.excess = -np.clip(0, self.lower, self.upper)
        # Of the rows and then the bounds: their normals, and the changes that they allow.
        self.normals = np.vstack([self.jacobian, np.eye(self.x.size)])
        low, high = (limit - self.x for limit in self.problem.bounds)
        self.low, self.high = np.r_[self.lower, low], np.r_[self.upper, high]

    def linear_violation(self, s):
        change = self.jacobian @ s
        return np.abs(change - np.clip(change, self.lower, self.upper)).sum()

    def merit(self, rho):
        return self.f + rho * self.violation

    def moved(self, s):
        return At(self.problem, self.x + s)

    def qp(self, matrix):
        """d, and the multipliers of the rows and the bounds."""
        return solve_qp(matrix, self.gradient, self.normals, self.low, self.high)

    def distances(self, multipliers):
        """To the limit that each multiplier belongs to, with the sign that makes g >= 0."""
        return -np.where(multipliers > 0, self.low, np.where(multipliers < 0, self.high, 0.0))

    def kinds(self, multipliers):
        """Which of the inequalities and the bounds have multipliers."""
        own, rows = (multipliers != 0) & (self.low < self.high), self.c.size
        return {"inequality held" if k < rows else "bound held" for k in own.nonzero()[0]}

    def armijo_length(self, d, rho, theta):
        alpha, slope = 1.0, self.gradient @ d - rho * self.violation
        while self.moved(alpha * d).merit(rho) > self.merit(rho) + theta * alpha * slope:
            alpha /= 2
        return alpha
