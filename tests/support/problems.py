"""Test problems with known answers, and a KKT check that shares no code with the package.

The numbered problems and their optimal values are from Hock and Schittkowski, Test Examples for
Nonlinear Programming Codes (1981).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

INF = np.inf


def derivative(function, x):
    """By complex steps, so exact to rounding."""
    return np.array([np.imag(function(x + 1e-30j * e)) * 1e30 for e in np.eye(len(x))]).T


def second_derivative(gradient, x):
    steps = np.diag(1e-6 * np.maximum(np.abs(x), 1e-2))
    rows = np.array([(gradient(x + s) - gradient(x - s)) / (2 * s.sum()) for s in steps])
    return (rows + rows.T) / 2


@dataclass
class Known:
    f: Callable
    x0: list
    best: float
    c: Callable | None = None
    limits: tuple = (0, 0)
    bounds: tuple = (-INF, INF)

    def rows(self, x):
        return np.array(self.c(x))

    def arguments(self, derivatives=2):
        """For `minimize`, with derivatives up to this order."""
        own, rows = {}, {}
        if derivatives > 0:
            own["jac"] = lambda x: derivative(self.f, x)
            rows["jac"] = lambda x: derivative(self.rows, x)
        if derivatives > 1:
            own["hess"] = lambda x: second_derivative(own["jac"], x)
            rows["hess"] = lambda x, v: second_derivative(lambda u: v @ rows["jac"](u), x)
        constraints = [NonlinearConstraint(self.rows, *self.limits, **rows)] if self.c else []
        bounds = Bounds(*self.bounds)
        return {"fun": self.f, "x0": self.x0, "bounds": bounds, "constraints": constraints, **own}

    def kkt_error(self, res):
        """The largest residual, with the multipliers in `res.v`."""
        x, gradient = res.x, derivative(self.f, res.x)
        parts = [(x, np.eye(x.size), self.bounds, res.v[-1])]
        if self.c:
            parts.append((self.rows(x), derivative(self.rows, x), self.limits, res.v[0]))
        size = max(1.0, np.abs(gradient).max())
        errors = [np.abs(gradient + sum(v @ normals for _, normals, _, v in parts)).max() / size]
        for value, _, (lower, upper), v in parts:
            errors.append(np.abs(value - np.clip(value, lower, upper)).max())
            room = np.where(v < 0, value - lower, upper - value)
            errors.append((np.abs(v) * np.clip(room, 0, 1)).max() / size)
        return max(errors)


HS = {
    1: Known(
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
        [-2, 1], 0.0, bounds=([-INF, -1.5], INF),
    ),
    6: Known(lambda x: (1 - x[0]) ** 2, [-1.2, 1], 0.0, lambda x: [10 * (x[1] - x[0] ** 2)]),
    7: Known(
        lambda x: np.log(1 + x[0] ** 2) - x[1],
        [2, 2], -np.sqrt(3), lambda x: [(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4],
    ),
    14: Known(
        lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        [2, 2], 9 - 2.875 * np.sqrt(7),
        lambda x: [1 - x[0] ** 2 / 4 - x[1] ** 2, x[0] - 2 * x[1] + 1], (0, [INF, 0]),
    ),
    21: Known(
        lambda x: 0.01 * x[0] ** 2 + x[1] ** 2 - 100,
        [-1, -1], -99.96, lambda x: [10 * x[0] - x[1]], (10, INF), ([2, -50], 50),
    ),
    37: Known(
        lambda x: -x[0] * x[1] * x[2],
        [10, 10, 10], -3456.0, lambda x: [x[0] + 2 * x[1] + 2 * x[2]], (0, 72), (0, 42),
    ),
    39: Known(
        lambda x: -x[0],
        [2, 2, 2, 2], -1.0, lambda x: [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2],
    ),
    61: Known(
        lambda x: 4 * x[0] ** 2 + 2 * x[1] ** 2 + 2 * x[2] ** 2 - 33 * x[0] + 16 * x[1] - 24 * x[2],
        [0, 0, 0], -143.6461422,
        lambda x: [3 * x[0] - 2 * x[1] ** 2 - 7, 4 * x[0] - x[2] ** 2 - 11],
    ),
    64: Known(
        lambda x: 5 * x[0] + 5e4 / x[0] + 20 * x[1] + 7.2e4 / x[1] + 10 * x[2] + 1.44e5 / x[2],
        [1, 1, 1], 6299.842428,
        lambda x: [4 / x[0] + 32 / x[1] + 120 / x[2]], (-INF, 1), (1e-5, INF),
    ),
    71: Known(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        [1, 5, 5, 1], 17.0140173,
        lambda x: [np.prod(x), x @ x], ([25, 40], [INF, 40]), (1, 5),
    ),
    106: Known(
        lambda x: x[0] + x[1] + x[2],
        [5000, 5000, 5000, 200, 350, 150, 225, 425], 7049.2480205,  # the book has 7049.330923
        lambda x: [
            1 - 0.0025 * (x[3] + x[5]),
            1 - 0.0025 * (x[4] + x[6] - x[3]),
            1 - 0.01 * (x[7] - x[4]),
            x[0] * x[5] - 833.33252 * x[3] - 100 * x[0] + 83333.333,
            x[1] * x[6] - 1250 * x[4] - x[1] * x[3] + 1250 * x[3],
            x[2] * x[7] - 1250000 - x[2] * x[4] + 2500 * x[4],
        ],
        (0, INF), ([100, 1000, 1000] + [10] * 5, [1e4] * 3 + [1e3] * 5),
    ),
}  # fmt: skip

# The example of Yabe and Yamashita. Its solution is (1, 0).
MARATOS = Known(
    lambda x: -x[0] + 10 * (x @ x - 1), [np.cos(0.5), np.sin(0.5)], -1.0, lambda x: [x @ x - 1]
)


def circles(pairs, derivatives=2, radius=2.0):
    """Project pairs of variables on the unit circle. Returns the arguments and the solution."""
    angle = np.linspace(0.2, 1.3, pairs)
    best = np.column_stack([np.cos(angle), np.sin(angle)]).ravel()
    n, wish = best.size, radius * best
    own, rows = {}, {}
    if derivatives > 0:
        own["jac"] = lambda x: 2 * (x - wish)
        rows["jac"] = lambda x: sparse.csr_array((2 * x, np.arange(n), np.arange(0, n + 1, 2)))
    if derivatives > 1:
        own["hess"] = lambda x: 2 * sparse.eye_array(n)
        rows["hess"] = lambda x, v: sparse.diags_array(2 * np.repeat(v, 2))
    constraint = NonlinearConstraint(lambda x: x[::2] ** 2 + x[1::2] ** 2, 1, 1, **rows)
    arguments = {"fun": lambda x: np.sum((x - wish) ** 2), "x0": np.full(n, 0.5), **own}
    return arguments | {"bounds": Bounds(0, 2), "constraints": [constraint]}, best


class Recorded:
    """Wraps a function and keeps the points it is called at."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *more):
        self.points.append(np.array(x))
        return self.function(x, *more)
