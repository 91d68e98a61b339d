"""Families of problems. Each takes a random generator and a size, and returns a `Core`."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, linprog, nnls

from .core import Core, Row, plant


def _bowl(rng, n, decades):
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    root = np.logspace(0, rng.uniform(0, decades) / 2, n)[:, None] * turn
    return lambda x: 0.5 * np.sum((root @ x) ** 2)


def _seen_through(core, inward, outward, **changes):
    """The same problem in other coordinates: no longer convex, but with no new minima."""
    rows = [Row(row.kind, lambda x, row=row: row.fun(inward(x)), False) for row in core.rows]
    fields = dict(answer=outward(core.answer), start=outward(core.start), rows=rows) | changes
    return replace(core, fun=lambda x: core.fun(inward(x)), **fields)


def quadratic(rng, n):
    """Condition numbers up to 1e5."""
    answer, bowl = rng.normal(size=n), _bowl(rng, n, 5)
    return plant(rng, lambda x: bowl(x - answer), answer)


def linear(rng, n):
    return plant(rng, lambda x: 0 * x[0], rng.normal(size=n), boxed=True, curved=rng.random() < 0.3)


def exponentials(rng, n):
    """Steep far from the answer."""
    rates = rng.normal(size=(3 * n, n)) * rng.uniform(0.5, 3) / n**0.5
    answer = rng.normal(size=n)
    return plant(rng, lambda x: np.sum(np.exp(rates @ (x - answer))) / 3, answer)


def flat_bottom(rng, n):
    """The Hessian vanishes at the answer."""
    mix, answer = rng.normal(size=(2 * n, n)) / n**0.5, rng.normal(size=n)
    return plant(rng, lambda x: np.sum((mix @ (x - answer)) ** 4), answer)


def logistic(rng, n):
    """A likelihood that is nearly linear far from the answer."""
    data, answer = rng.normal(size=(20 * n, n)) / n**0.5, rng.normal(size=n)
    return plant(rng, lambda x: np.sum(np.log1p(np.exp(data @ x))) / 5, answer)


def entropy(rng, n):
    """Undefined below zero, with some of the answer close to it."""
    answer = 10 ** rng.uniform(-rng.uniform(0, 4), 0.5, n)
    return plant(rng, lambda x: np.sum(x * np.log(x)), answer, floor=1e-12)


def valley(rng, n):
    """A curved valley, as Rosenbrock's."""
    bend, answer = rng.uniform(0.2, 1) * (np.arange(n) % 2), rng.normal(size=n)
    steep = np.where(bend > 0, 10 ** rng.uniform(0, 2.5), 1.0)
    core = plant(rng, lambda x: np.sum(steep * (x - answer) ** 2), answer, bounds=False)
    return _seen_through(
        core, lambda x: x - bend * np.roll(x, 1) ** 2, lambda u: u + bend * np.roll(u, 1) ** 2
    )


def sizing(rng, n):
    """Products of powers of positive dimensions, as in engineering design."""
    powers, answer = (
        rng.integers(-2, 3, (2 * n, n)) * (rng.random((2 * n, n)) < 3 / n),
        rng.normal(size=n),
    )
    powers = np.vstack([powers, np.eye(n), -np.eye(n)])
    core = plant(rng, lambda u: np.sum(np.exp(powers @ (u - answer))) / 4, answer, boxed=True)
    sizes = dict(lower=np.exp(core.lower), upper=np.exp(core.upper), width=np.exp(answer) / 2)
    return _seen_through(core, np.log, np.exp, needs_bounds=True, **sizes)


def allocation(rng, n):
    """A budget spread over diminishing returns."""
    gain, half = 10 ** rng.uniform(-1, 1, n), 10 ** rng.uniform(-1, 1, n)

    def spent(price):
        return np.maximum(np.sqrt(gain * half / price) - half, 0)

    answer = spent(brentq(lambda price: spent(price).sum() - n, 1e-9, 1e3, xtol=1e-300, rtol=1e-15))
    budget = Row(str(rng.choice(["eq", "ineq"])), lambda x: n - np.sum(x))
    return Core(
        lambda x: -np.sum(gain * x / (half + x)),
        answer,
        np.ones(n),
        0.0,
        rows=[budget],
        needs_bounds=True,
    )


def tracking(rng, n):
    """Weights that sum to one follow a series, with columns that move together."""
    days = int(rng.choice([n // 2 + 2, 5 * n]))
    series = rng.normal(size=(days, 1)) * rng.uniform(0, 5) + rng.normal(size=(days, n + 1))
    apart = series[:, 1:] - series[:, :1]
    weights = nnls(np.vstack([apart, np.ones(n)]), np.append(np.zeros(days), 1), maxiter=10**4)[0]
    return Core(
        lambda x: np.mean((series[:, 1:] @ x - series[:, 0]) ** 2),
        weights / weights.sum(),
        np.full(n, 1 / n),
        0.0,
        1.0,
        [Row("eq", lambda x: np.sum(x) - 1)],
        width=1 / n,
    )


def growth_curve(rng, n):
    """A saturating curve fitted from a rough guess: there are plateaus."""
    t, answer = (
        np.linspace(0, 1, 25),
        np.array([rng.uniform(1, 9), rng.uniform(1, 5), rng.uniform(4, 15)]),
    )

    def curve(p):
        return p[0] / (1 + np.exp(p[1] - p[2] * t))

    seen, start = curve(answer), answer * 10 ** rng.uniform(-1, 0.7, 3)
    lower = 0.0 if rng.random() < 0.5 else -np.inf
    return Core(
        lambda p: np.sum((curve(p) - seen) ** 2), answer, start, lower, width=answer / 2, local=True
    )


def sparse_fit(rng, n):
    """A fee on absolute values, some of which are zero at the answer."""
    answer, bowl, fee = (
        rng.normal(size=n) * (rng.random(n) < 0.6),
        _bowl(rng, n, 2),
        10 ** rng.uniform(-1, 0.5),
    )
    slope = fee * np.where(answer == 0, rng.uniform(-0.9, 0.9, n), np.sign(answer))
    return plant(rng, lambda x: bowl(x - answer) + fee * np.sum(np.abs(x)), answer, slope=slope)


def worst_error(rng, n):
    """The largest residual of a linear fit: a kink in every direction."""
    n = min(n, 8)
    data = rng.normal(size=(8 * n, n))
    seen, ones = data @ rng.normal(size=n) + rng.normal(size=8 * n) / 3, np.ones((8 * n, 1))
    rows = np.block([[data, -ones], [-data, -ones]])
    answer = linprog(np.eye(n + 1)[n], rows, np.append(seen, -seen), bounds=(None, None)).x[:n]
    return Core(lambda x: np.max(np.abs(data @ x - seen)), answer, np.zeros(n), smooth=False)


def impossible(rng, n):
    """A ball and a half-space that do not meet."""
    core, normal, gap = quadratic(rng, n), rng.normal(size=n), 10 ** rng.uniform(-2, 0)
    normal /= np.linalg.norm(normal)
    ball = Row("ineq", lambda x: 1 - np.sum((x - core.answer) ** 2), False)
    beyond = Row("ineq", lambda x: normal @ (x - core.answer) - 1 - gap)
    return replace(core, rows=[*core.rows, ball, beyond], feasible=False)


FAMILIES = [
    quadratic,
    linear,
    exponentials,
    flat_bottom,
    logistic,
    entropy,
    valley,
    sizing,
    allocation,
    tracking,
    growth_curve,
    sparse_fit,
    worst_error,
    impossible,
]
