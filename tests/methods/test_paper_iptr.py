"""With no safeguard, each iteration of IPTR is the one that its paper's formulas give."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from by_hand import At, corner_starts, next_radius, published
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


class StandardForm:
    """g(u) = 0 and d(u) >= 0, where u is x followed by a slack for each inequality c >= 0."""

    def __init__(self, problem):
        self.problem, self.n, at = problem, len(problem.x0), At(problem, np.array(problem.x0))
        self.slack_columns = np.eye(at.c.size)[:, at.lower < at.upper]
        slacks = self.slack_columns.shape[1]
        low, high = (np.broadcast_to(limit, self.n) for limit in problem.bounds)
        limits, identity = np.r_[low, np.zeros(slacks), -high], np.eye(self.n + slacks)
        finite = limits > -INF
        self.normals, self.limits = (
            np.vstack([identity, -identity[: self.n]])[finite],
            limits[finite],
        )
        first = np.r_[at.x, np.maximum(at.c @ self.slack_columns, 0.1)]
        self.start = first, np.zeros(at.c.size), np.ones(finite.sum())

    def distances(self, u):
        return self.normals @ u - self.limits

    def at(self, u):
        """f, its gradient, g and A."""
        at, slacks = At(self.problem, u[: self.n]), u[self.n :]
        g, a = at.c - self.slack_columns @ slacks, np.hstack([at.jacobian, -self.slack_columns])
        return at.f, np.r_[at.gradient, 0 * slacks], g, a


class Iteration:
    """The step from w = (u, y, z). `seen` collects the mechanisms that had a say in it."""

    def __init__(self, form, w, rho, seen):
        self.form, self.w, self.rho, self.seen = form, w, rho, seen
        problem, x, slacks = form.problem, w[0][: form.n], w[0].size - form.n
        in_x = second_derivative(
            lambda x: derivative(problem.f, x) - w[1] @ derivative(problem.rows, x), x
        )
        self.hessian, self.diagonal = np.pad(in_x, (0, slacks)), np.pad(np.eye(x.size), (0, slacks))
        self.gamma = 1 - min(0.01, 0.03 * np.abs(self.residual(w, 0)).max())
        self.d, (_, self.gradient, self.g, self.a) = form.distances(w[0]), form.at(w[0])

    def residual(self, w, mu):
        (u, y, z), form = w, self.form
        _, gradient, g, a = form.at(u)
        return np.r_[gradient - y @ a - z @ form.normals, g, form.distances(u) * z - mu]

    def merit(self, u, mu):
        f, _, g, _ = self.form.at(u)
        return f - mu * np.log(self.form.distances(u)).sum() + self.rho * norm(g, 1)

    def model(self, s, mu):
        change = self.form.normals @ s
        linear = self.gradient @ s - mu * np.sum(change / self.d)
        linear += self.rho * (norm(self.g + self.a @ s, 1) - norm(self.g, 1))
        return linear + (s @ self.hessian @ s + self.w[2] / self.d @ change**2) / 2

    def direction(self, matrix, mu):
        (u, y, z), a, b = self.w, self.a, self.form.normals
        system = np.block([
            [matrix, -a.T, -b.T],
            [a, np.zeros((y.size, y.size + z.size))],
            [z[:, None] * b, np.zeros((z.size, y.size)), np.diag(self.d)],
        ])  # fmt: skip
        solution = np.linalg.solve(system, -self.residual(self.w, mu))
        return np.split(solution, [u.size, u.size + y.size])

    def to_boundary(self, v, change):
        return self.gamma / max(self.gamma, (-change / v).max())

    def nonmonotone(self, mu, level):
        (u, y, z), (du, dy, dz) = self.w, self.direction(self.hessian, mu)
        primal, dual = self.to_boundary(self.d, self.form.normals @ du), self.to_boundary(z, dz)
        trial = u + primal * du, y + primal * dy, z + dual * dz
        if norm(self.residual(trial, mu)) > CENTRING * mu:
            self.seen.add("residual too large")
        elif self.merit(trial[0], mu) >= level:
            self.seen.add("above the level")
        else:
            self.seen.add("F rises" if self.merit(trial[0], mu) > self.merit(u, mu) else "F falls")
            self.seen.add("one length" if primal == dual else "separate lengths")
            return trial
        return None

    def best_step(self, d, mu, radius):
        longest = min(self.to_boundary(self.d, self.form.normals @ d), radius / norm(d))
        half, whole = self.model(d / 2, mu), self.model(d, mu)  # a parabola up to 1
        return d * np.clip((whole - 4 * half) / (4 * whole - 8 * half), 0, longest)

    def trust_region(self, mu, radius):
        u, y, z = self.w
        newton, steepest = self.direction(self.hessian, mu), self.direction(self.diagonal, mu)
        while True:
            goal = self.model(self.best_step(steepest[0], mu, radius), mu) / 2
            for nu in np.arange(11) / 10:
                du, dy, dz = (nu * a + (1 - nu) * b for a, b in zip(steepest, newton, strict=True))
                s = self.best_step(du, mu, radius)
                if self.model(s, mu) <= goal:
                    break
            actual = self.merit(u + s, mu) - self.merit(u, mu)
            new = next_radius(radius, actual, self.model(s, mu))
            self.seen.add(f"radius times {new / radius}" if actual <= 0 else "rejection")
            radius = new
            if actual <= 0:
                break
        centre = mu / self.form.distances(u + s)
        edge = np.where(
            dz > 0, np.maximum(centre * DUAL_RANGE, z), np.minimum(centre / DUAL_RANGE, z)
        )
        alpha = min(1, ((edge - z) / dz).min())
        self.seen |= {"blend" if nu else "Newton", "short dual step" if alpha < 1 else "dual step"}
        return (u + s, y + alpha * dy, z + alpha * dz), radius


def replay(problem, seen, **options):
    rows = published(IPTR, problem.arguments(), dual_range=DUAL_RANGE, **options)
    form = StandardForm(problem)
    w = form.start
    assert rows[-1].kkt_residual < 1e-7
    for before, after in pairwise(rows):
        if before.kkt_residual < 1e-5:  # from here on, rounding in F has a say
            break
        step = Iteration(form, w, after.constr_penalty, seen)
        mu, w, rule = before.barrier_parameter, None, "nonmonotone"
        if norm(step.residual(step.w, mu)) <= CENTRING * mu:
            superlinear = max(norm(step.residual(step.w, 0)) / CENTRING, mu) ** 1.6
            seen.add("superlinear mu" if superlinear < mu / 5 else "linear mu")
            seen.add("rho falls" if after.constr_penalty < before.constr_penalty else "rho holds")
            mu = min(mu / 5, superlinear)
            w = step.nonmonotone(mu, level=step.merit(form.start[0], rows[0].barrier_parameter))
        else:
            assert after.constr_penalty >= before.constr_penalty
        if w is None:
            (w, radius), rule = step.trust_region(mu, before.tr_radius), "trust_region"
            assert after.tr_radius == radius
        assert after.constr_penalty >= norm(step.w[1] + step.direction(step.hessian, mu)[1], INF)
        assert after.rule == rule and after.barrier_parameter == pytest.approx(max(mu, 1e-9))
        by_hand = w[0][: form.n], w[1], (w[2] @ form.normals)[: form.n]
        for ours, theirs in zip((after.x, after.y, after.z), by_hand, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-8)


def test_iptr_follows_its_paper():
    seen = set()
    replay(CURVED, seen)
    replay(replace(CURVED, x0=[2 + np.cos(0.5), 2 + np.sin(0.5)]), seen)
    for x0 in (FLAT.x0, [4.0, 5.7, 9.0], [5.0, 4.2, 8.4]):
        replay(replace(FLAT, x0=x0), seen)
    replay(FLAT, seen, initial_tr_radius=0.5)
    replay(replace(CURVED, x0=[3.1, 2.2]), seen)  # here the level's penalty term has a say
    for problem in corner_starts(6):
        replay(problem, seen)
    assert seen >= {
        "linear mu", "superlinear mu", "F rises", "above the level", "residual too large",
        "separate lengths", "blend", "short dual step", "rejection", "radius times 0.5",
        "radius times 1.0", "radius times 2.0", "rho falls",
    }  # fmt: skip
