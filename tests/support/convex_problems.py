"""Random convex problems around a known answer, with walls of several steepnesses."""

from dataclasses import dataclass

import numpy as np

# Each is a convex function of u, with its gradient.
SHAPES = {
    "square": (lambda u: u @ u, lambda u: 2 * u),
    "fourth power": (lambda u: u @ u + np.sum(u**4), lambda u: 2 * u + 4 * u**3),
    "sixth power": (lambda u: u @ u + np.sum(u**6), lambda u: 2 * u + 6 * u**5),
    "cosh": (lambda u: np.cosh(u).sum(), np.sinh),
}


def _bowl(shape, random, n):
    value, slope = SHAPES[shape]
    mixing, centre = np.eye(n) + 0.3 * random.normal(size=(n, n)), random.normal(size=n)
    return (lambda x: value(mixing @ (x - centre))), (
        lambda x: mixing.T @ slope(mixing @ (x - centre))
    )


@dataclass
class Convex:
    """An objective whose least feasible value is 1, and rows that are all active there."""

    objective: str
    rows: tuple[str, ...]
    seed: int
    n: int = 4
    unit: float = 1.0  # of every variable

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        self.answer, self.direction = random.normal(size=(2, self.n))
        self._bowls = [_bowl(shape, random, self.n) for shape in (self.objective, *self.rows)]
        slopes = [slope(self.answer) for _, slope in self._bowls]
        self._steepness = [max(np.linalg.norm(slope), 1.0) for slope in slopes]
        self._tilt = -sum(g / size for g, size in zip(slopes, self._steepness, strict=True))

    def _rise(self, index, x):
        value = self._bowls[index][0]
        return (value(x / self.unit) - value(self.answer)) / self._steepness[index]

    def fun(self, x):
        return 1 + self._rise(0, x) + self._tilt @ (x / self.unit - self.answer)

    def arguments(self, x0):
        rows = range(1, len(self._bowls))
        constraints = [{"type": "ineq", "fun": lambda x, i=i: -self._rise(i, x)} for i in rows]
        return {"fun": self.fun, "x0": x0, "constraints": constraints}

    def is_solved_by(self, res):
        return res.success and res.maxcv < 1e-5 and abs(res.fun - 1) < 1e-4
