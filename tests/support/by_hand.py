"""Tools to work the papers' iterations out by hand. They share no code with the package."""

from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
from problems import derivative
from scipy.optimize import minimize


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

    def linear_violation(self, s):
        change = self.jacobian @ s
        return np.abs(change - np.clip(change, self.lower, self.upper)).sum()

    def merit(self, rho):
        return self.f + rho * self.violation

    def moved(self, s):
        return At(self.problem, self.x + s)

    def qp(self, matrix):
        return solve_qp(matrix, self.gradient, self.jacobian, self.lower, self.upper)

    def armijo_length(self, d, rho, theta):
        alpha, slope = 1.0, self.gradient @ d - rho * self.violation
        while self.moved(alpha * d).merit(rho) > self.merit(rho) + theta * alpha * slope:
            alpha /= 2
        return alpha
