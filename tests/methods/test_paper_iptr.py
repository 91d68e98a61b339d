"""With no safeguard, each iteration of IPTR is the one that its paper's formulas give."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from by_hand import At, next_radius, published
from numpy.linalg import norm
from problems import INF, Known, derivative, second_derivative

from yabe_opt import IPTR

CENTRING, DUAL_RANGE = 10.0, 1.5


def circle(x):
    return (x[0] - 2) ** 2 + (x[1] - 2) ** 2 - 1


# Newton's steps along the circle raise F.
CURVED = Known(
    lambda x: 2 * circle(x) - x[0] / 4, [3.5, 2.5], -0.75, lambda x: [circle(x)], bounds=(0, INF)
)
# Far from the solution there is next to no curvature in x[0], and x[2] ends on its bound.
FLAT = Known(
    lambda x: 2 * np.sqrt(1 + (x[0] - 3) ** 2) + (x[1] - 2) ** 2 + x[2], [20.0, 4.0, 2.0], 2.0,
    lambda x: [x[1] + x[2] - x[0] / 10 - 1], bounds=(0, INF),
)  # fmt: skip


class Iteration:
    """The step from w = (x, y, z). `seen` collects the mechanisms that had a say in it."""

    def __init__(self, problem, w, rho, seen):
        self.problem, self.w, self.rho, self.seen = problem, w, rho, seen
        self.at = At(problem, w[0])
        self.hessian = second_derivative(
            lambda x: derivative(problem.f, x) - w[1] @ derivative(problem.rows, x), w[0]
        )
        self.gamma = 1 - min(0.01, 0.1 * np.abs(self.residual(w, 0)).max())

    def residual(self, w, mu):
        at, y, z = At(self.problem, w[0]), *w[1:]
        return np.r_[at.gradient - y @ at.jacobian - z, at.c, at.x * z - mu]

    def merit(self, x, mu):
        return At(self.problem, x).merit(self.rho) - mu * np.log(x).sum()

    def model(self, s, mu):
        (x, _, z), at = self.w, self.at
        linear = (at.gradient - mu / x) @ s + self.rho * (at.linear_violation(s) - at.violation)
        return linear + s @ (self.hessian + np.diag(z / x)) @ s / 2

    def direction(self, matrix, mu):
        (x, y, z), a = self.w, self.at.jacobian
        n, m = x.size, y.size
        system = np.block([
            [matrix, -a.T, -np.eye(n)],
            [a, np.zeros((m, m + n))],
            [np.diag(z), np.zeros((n, m)), np.diag(x)],
        ])  # fmt: skip
        return np.split(np.linalg.solve(system, -self.residual(self.w, mu)), [n, n + m])

    def to_boundary(self, v, change):
        return self.gamma / max(self.gamma, (-change / v).max())

    def nonmonotone(self, mu, level):
        (x, y, z), (dx, dy, dz) = self.w, self.direction(self.hessian, mu)
        primal, dual = self.to_boundary(x, dx), self.to_boundary(z, dz)
        trial = x + primal * dx, y + primal * dy, z + dual * dz
        if norm(self.residual(trial, mu)) > CENTRING * mu:
            self.seen.add("residual too large")
        elif self.merit(trial[0], mu) >= level:
            self.seen.add("above the level")
        else:
            self.seen.add("F rises" if self.merit(trial[0], mu) > self.merit(x, mu) else "F falls")
            self.seen.add("one length" if primal == dual else "separate lengths")
            return trial
        return None

    def best_step(self, d, mu, radius):
        longest = min(self.to_boundary(self.w[0], d), radius / norm(d))
        half, whole = self.model(d / 2, mu), self.model(d, mu)  # a parabola up to 1
        return d * np.clip((whole - 4 * half) / (4 * whole - 8 * half), 0, longest)

    def trust_region(self, mu, radius):
        x, y, z = self.w
        newton, steepest = self.direction(self.hessian, mu), self.direction(np.eye(x.size), mu)
        while True:
            goal = self.model(self.best_step(steepest[0], mu, radius), mu) / 2
            for nu in (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 1):
                dx, dy, dz = (nu * a + (1 - nu) * b for a, b in zip(steepest, newton, strict=True))
                s = self.best_step(dx, mu, radius)
                if self.model(s, mu) <= goal:
                    break
            actual = self.merit(x + s, mu) - self.merit(x, mu)
            new = next_radius(radius, actual, self.model(s, mu))
            self.seen.add(f"radius times {new / radius}" if actual <= 0 else "rejection")
            radius = new
            if actual <= 0:
                break
        centre = mu / (x + s)
        edge = np.where(
            dz > 0, np.maximum(centre * DUAL_RANGE, z), np.minimum(centre / DUAL_RANGE, z)
        )
        alpha = min(1, ((edge - z) / dz).min())
        self.seen |= {"blend" if nu else "Newton", "short dual step" if alpha < 1 else "dual step"}
        return (x + s, y + alpha * dy, z + alpha * dz), radius


def replay(problem, seen, **options):
    rows = published(IPTR, problem.arguments(), dual_range=DUAL_RANGE, **options)
    start = rows[0]
    start.y, start.z = np.zeros(1), np.ones(start.x.size)
    assert rows[-1].kkt_residual < 1e-7
    for before, after in pairwise(rows):
        if before.kkt_residual < 1e-5:  # from here on, rounding in F has a say
            break
        step = Iteration(problem, (before.x, before.y, before.z), after.constr_penalty, seen)
        mu, w, rule = before.barrier_parameter, None, "nonmonotone"
        if norm(step.residual(step.w, mu)) <= CENTRING * mu:
            superlinear = max(norm(step.residual(step.w, 0)) / CENTRING, mu) ** 1.6
            seen.add("superlinear mu" if superlinear < mu / 5 else "linear mu")
            mu = min(mu / 5, superlinear)
            w = step.nonmonotone(mu, level=step.merit(start.x, start.barrier_parameter))
        if w is None:
            (w, radius), rule = step.trust_region(mu, before.tr_radius), "trust_region"
            assert after.tr_radius == radius
        assert after.constr_penalty >= abs(before.y + step.direction(step.hessian, mu)[1])
        assert after.rule == rule and after.barrier_parameter == pytest.approx(max(mu, 1e-9))
        for ours, by_hand in zip((after.x, after.y, after.z), w, strict=True):
            np.testing.assert_allclose(ours, by_hand, rtol=1e-5, atol=1e-8)


def test_iptr_follows_its_paper():
    seen = set()
    replay(CURVED, seen)
    replay(replace(CURVED, x0=[2 + np.cos(0.5), 2 + np.sin(0.5)]), seen)
    for x0 in (FLAT.x0, [4.0, 5.7, 9.0], [5.0, 4.2, 8.4]):
        replay(replace(FLAT, x0=x0), seen)
    replay(FLAT, seen, initial_tr_radius=0.5)
    assert seen >= {
        "linear mu", "superlinear mu", "F rises", "above the level", "residual too large",
        "separate lengths", "blend", "short dual step", "rejection", "radius times 0.5",
        "radius times 1.0", "radius times 2.0",
    }  # fmt: skip
