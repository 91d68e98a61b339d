"""Scalable models in plain vectorised numpy, named `model:size`.

Each is written once over `xp`: numpy gives the solver its values, CasADi the exact derivatives.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from .problem import Problem, differentiate

Model = tuple[Any, ...]  # f, c, x0, and the limits of x and of c

NUMPY = SimpleNamespace(
    sin=np.sin, cos=np.cos, exp=np.exp, sqrt=np.sqrt, sum=np.sum,
    join=lambda *parts: np.hstack(parts), times=lambda matrix, x: matrix @ x,
)  # fmt: skip
CASADI = SimpleNamespace(
    sin=ca.sin, cos=ca.cos, exp=ca.exp, sqrt=ca.sqrt, sum=ca.sum1,
    join=ca.vertcat, times=lambda matrix, x: ca.mtimes(ca.DM(matrix), x),
)  # fmt: skip


def pendulum(steps: int) -> Model:
    """Optimal control: turn a pendulum to an angle with bounded torque (trapezoidal rule)."""
    h, k = 6 / steps, steps + 1

    def f(x: Any, xp: SimpleNamespace) -> Any:
        return 100 * h * xp.sum((x[:k] - 1) ** 2 + 0.1 * x[k : 2 * k] ** 2 + 0.1 * x[2 * k :] ** 2)

    def c(x: Any, xp: SimpleNamespace) -> Any:
        angle, speed, torque = x[:k], x[k : 2 * k], x[2 * k :]
        pull = torque - xp.sin(angle) - 0.1 * speed
        return xp.join(
            angle[1:] - angle[:-1] - h / 2 * (speed[1:] + speed[:-1]),
            speed[1:] - speed[:-1] - h / 2 * (pull[1:] + pull[:-1]),
        )

    upper = np.repeat([np.inf, 0.6, 1.2], k)
    upper[[0, k]] = 0
    return f, c, np.zeros(3 * k), -upper, upper, 0.0, 0.0


def heating(side: int) -> Model:
    """Control of a semilinear elliptic equation on a square, with state and control bounds."""
    k, h = side * side, 1 / (side + 1)
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    laplacian = sp.csc_matrix(sp.kronsum(line, line))
    wave = np.sin(np.pi * h * np.arange(1, side + 1))
    target = 0.5 * np.outer(wave, wave).ravel()

    def f(x: Any, xp: SimpleNamespace) -> Any:
        return xp.sum((x[:k] - target) ** 2) + 1e-3 * xp.sum(x[k:] ** 2)

    def c(x: Any, xp: SimpleNamespace) -> Any:
        return xp.times(laplacian, x[:k]) + h * h * (x[:k] ** 3 - x[k:])

    return f, c, np.zeros(2 * k), np.repeat([-np.inf, 0], k), np.repeat([0.3, 6], k), 0.0, 0.0


def route(points: int) -> Model:
    """Path planning: a smooth path past two discs, with a row for each point and disc."""

    def f(x: Any, xp: SimpleNamespace) -> Any:
        u, v = x[:points], x[points:]
        return points * xp.sum((u[1:] - u[:-1]) ** 2 + (v[1:] - v[:-1]) ** 2)

    def c(x: Any, xp: SimpleNamespace) -> Any:
        u, v = x[:points], x[points:]
        return xp.join((u - 3) ** 2 + (v + 0.4) ** 2, (u - 7) ** 2 + (v - 0.5) ** 2)

    x0 = np.concatenate([np.linspace(0, 10, points), np.zeros(points)])
    ends = np.isin(np.arange(2 * points), [0, points - 1, points, 2 * points - 1])
    return f, c, x0, np.where(ends, x0, -np.inf), np.where(ends, x0, np.inf), 1.0, np.inf


def portfolio(assets: int) -> Model:
    """Dense: the long-only portfolio with the best Sharpe ratio."""
    random = np.random.default_rng(1)
    loadings = random.normal(0.02, 0.05, (10, assets))
    own_risk, mean = random.uniform(0.01, 0.09, assets), random.uniform(0.02, 0.12, assets)

    def f(x: Any, xp: SimpleNamespace) -> Any:
        variance = xp.sum(xp.times(loadings, x) ** 2) + xp.sum(own_risk * x**2)
        return -xp.sum(mean * x) / xp.sqrt(variance)

    def c(x: Any, xp: SimpleNamespace) -> Any:
        return xp.join(xp.sum(x))

    return f, c, np.full(assets, 1 / assets), np.zeros(assets), np.full(assets, 0.1), 1.0, 1.0


def mixing(sources: int) -> Model:
    """Dense rows: stay near a target while as many random mixtures stay within limits."""
    random = np.random.default_rng(2)
    mixtures, target = random.normal(0, sources**-0.5, (sources, sources)), random.random(sources)

    def f(x: Any, xp: SimpleNamespace) -> Any:
        return xp.sum(xp.sqrt(1 + (x - target) ** 2))

    def c(x: Any, xp: SimpleNamespace) -> Any:
        return xp.times(mixtures, x)

    return f, c, np.zeros(sources), np.full(sources, -1.0), np.ones(sources), -0.5, 0.5


MODELS = {model.__name__: model for model in (pendulum, heating, route, portfolio, mixing)}


def load(name: str) -> Problem:
    model, size = name.split(":")
    f, c, x0, xl, xu, cl, cu = MODELS[model](int(size))
    x, m = ca.MX.sym("x", x0.size), c(x0, NUMPY).size
    functions = differentiate(x, f(x, CASADI), c(x, CASADI))
    plain = {"f": lambda x: f(x, NUMPY), "c": lambda x: c(x, NUMPY)}
    return Problem(name, x0, xl, xu, np.full(m, cl), np.full(m, cu), functions, plain)
