"""A problem whose answer is known, and a way to plant an answer in any convex function."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Row:
    kind: str  # "eq" or "ineq", as in scipy's dicts
    fun: Callable
    linear: bool = True


@dataclass
class Core:
    """Every local minimum has the value of `answer`, unless `local` says otherwise."""

    fun: Callable
    answer: np.ndarray
    start: np.ndarray
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf
    rows: list[Row] = field(default_factory=list)
    width: np.ndarray | float = 1.0  # the natural size of a move
    smooth: bool = True  # if so, the functions take complex numbers
    feasible: bool = True
    needs_bounds: bool = False  # undefined beyond them
    local: bool = False  # bounds only; other minima may exist


def slopes(fun, x):
    """The exact gradient or Jacobian, by complex steps."""
    return np.array([np.imag(fun(x + 1e-30j * e)) * 1e30 for e in np.eye(x.size)]).T


def multiplier(rng):
    """Of a limit that is reached. One in ten does not bind."""
    return 10 ** rng.uniform(-1.5, 0.5) * (rng.random() > 0.1)


def linear_row(kind, normal, answer, slack):
    return Row(kind, lambda x: normal @ (x - answer) + slack)


def curved_row(rng, normal, answer, slack):
    """A concave function, so the feasible set stays convex."""
    shape = rng.normal(size=(rng.integers(1, answer.size + 1), answer.size)) / answer.size**0.5
    return Row(
        "ineq", lambda x: normal @ (x - answer) + slack - np.sum((shape @ (x - answer)) ** 2), False
    )


def plant(rng, convex, answer, *, floor=None, boxed=False, bounds=True, curved=True, slope=None):
    """Draw bounds, rows and multipliers, and tilt `convex` so that `answer` is a KKT point.

    `floor` is where the function's domain ends. `slope` is a subgradient at a kink.
    """
    n = answer.size
    tilt = slopes(convex, answer) if slope is None else slope.copy()
    lower, upper = np.full(n, -np.inf if floor is None else floor), np.full(n, np.inf)
    room = n  # no more limits are reached than there are variables
    if boxed or (bounds and rng.random() < 0.7):
        lower = np.maximum(lower, answer - rng.uniform(0.2, 5, n))
        if boxed or rng.random() < 0.6:
            upper = answer + rng.uniform(0.2, 5, n)
        for i in np.flatnonzero(rng.random(n) < rng.uniform(0, 0.5)):
            lower[i] = answer[i]
            tilt[i] -= multiplier(rng)
            room -= 1
    rows = []
    for _ in range(rng.integers(0, min(room, n // 3 + 1) + 1) * (rng.random() < 0.5)):
        normal = rng.normal(size=n) / n**0.5
        rows.append(linear_row("eq", normal, answer, 0.0))
        tilt -= rng.normal() * normal
        room -= 1
    for _ in range(rng.integers(0, min(n, 8) + 1)):
        normal = rng.normal(size=n) / n**0.5
        reached = room > 0 and rng.random() < 0.5
        slack = 0.0 if reached else 10 ** rng.uniform(-2, 0.5)
        bent = curved and rng.random() < 0.4
        rows.append(
            curved_row(rng, normal, answer, slack)
            if bent
            else linear_row("ineq", normal, answer, slack)
        )
        tilt -= reached * multiplier(rng) * normal
        room -= reached
    start = answer + rng.normal(size=n) if floor is None else answer * np.exp(rng.normal(size=n))
    return Core(
        lambda x: convex(x) - tilt @ (x - answer),
        answer,
        np.clip(start, lower, upper),
        lower,
        upper,
        rows,
        smooth=slope is None,
        needs_bounds=floor is not None,
    )
