"""Code as people write it. Each takes twelve numbers in (0.1, 0.9) and returns some numbers."""

import copy
import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special, stats
from scipy.optimize import rosen
from scipy.spatial import distance

RANDOM = np.random.default_rng(0)
M, V = RANDOM.normal(size=(12, 12)), RANDOM.normal(size=12)
S = sparse.csr_array(M * (np.abs(M) > 0.8))
TABLE = pd.DataFrame(RANDOM.normal(size=(20, 12)), columns=list("abcdefghijkl"))
KNOTS = np.linspace(0.2, 0.8, 12)
FACTORS, LU = linalg.cho_factor(M @ M.T), linalg.lu_factor(M)


def square(x):
    return x[:9].reshape(3, 3) + np.diag([1.0, 2.5, 4.0])


def definite(x):
    return square(x) @ square(x).T


def filled(x):
    out = np.zeros((4, 3))
    for i in range(4):
        out[i] = x[3 * i : 3 * i + 3] ** 2
        out[i, 0] += math.sin(x[i])
    out[1:, 1:] *= out[:-1, :-1]
    out[out > 0.6] = 1.0
    out.T[2][0] = x[11]
    return out


def in_place(x):
    x *= x
    x[::2] /= 1 + x[1::2]
    x **= 1.5
    x -= x[0]
    np.exp(x, out=x)
    np.multiply(x, x[::-1], x)
    return x


def masked_divide(x):
    return np.divide(1, x, out=2 * x, where=V > 0)


def written(x):
    a, b = np.ones((3, 3)), np.zeros(5)
    np.fill_diagonal(a, x[:3])
    np.copyto(a[0], x[3:6], where=[False, True, True])
    np.put(a, [3], x[6])
    np.add.at(b, [0, 1, 1, 4], x[:4] ** 2)
    c = np.empty(2)
    c.fill(x[7])
    y = x.copy()
    y.sort()
    return [*a.ravel(), *b, *c, y @ V]


def loops(x):
    total, (first, *rest) = 0, x
    for k, (a, b) in enumerate(zip(x, reversed(x), strict=True)):
        total += k * a * b if a > 0.5 else -(a**3) / b
    while total > 1:
        total /= 2
    return total + first * rest[3] + max(x) + min(*x) + sorted(x)[4] + math.fsum(x) + math.prod(x)


def scalars(x):
    a, b, c = (float(v) for v in x[:3])
    d = x.tolist()[3] + x[4].item() + abs(-a) + (+b) + pow(a, b) + 2**c + c % 0.07
    return math.log(a) + math.log(b, 3) + math.atan2(a, b) + math.hypot(a, b, c) + math.erf(d)


def guarded(x):
    try:
        math.sqrt(-x[0])
    except ValueError:
        with np.errstate(all="ignore"):
            return np.where(x > 0.5, np.sqrt(x - 0.5), x**2)
    finally:
        x[0] = 0


def generated(x):
    def terms():
        for a in x:
            yield math.exp(a)

    return sum(terms()) + sum(map(math.cos, x)) + sum({k: v * v for k, v in enumerate(x)}.values())


class Base:
    def weigh(self, x, *, power=2):
        return np.sum(x**power)


class Model(Base):
    def __init__(self, x):
        self.state = np.tanh(x)

    def weigh(self, x, **named):
        return super().weigh(x * self.state, **named)

    def __call__(self, *parts):
        return self.weigh(np.array(parts), power=3) + self.helper(parts[0])

    @staticmethod
    def helper(a):
        return a * a


@dataclass
class Pair:
    a: float
    b: float


def objects(x):
    pair = Pair(x[0], b=x[1])
    return Model(x)(*x) + functools.partial(Base().weigh, power=4)(x) + pair.a * pair.b


def labelled(x):
    w = pd.Series(x, index=TABLE.columns)
    path = (1 + 0.1 * TABLE.dot(w)).cumprod()
    return [
        w["c"] * w.iloc[3], path.iloc[-1], (TABLE * x).sum(axis=1).std(), (TABLE @ x).mean(),
        w @ TABLE.cov() @ w, TABLE.mul(w).var().sum(), np.log(w).to_numpy()[2], w.values[5],
        (path / path.shift(1)).iloc[4], sum(w * w), w.clip(0.3, 0.7).abs().max(),
    ]  # fmt: skip


IDIOMS = {
    function.__name__: function
    for function in (
        filled,
        in_place,
        masked_divide,
        written,
        loops,
        scalars,
        guarded,
        generated,
        objects,
        labelled,
        rosen,
    )
} | {
    "copies": lambda x: (
        np.array(x) * np.asarray(x, float) + np.array([x[0], 1.0] * 6) + copy.copy(x)
    ),
    "indexing": lambda x: [x[[1, 1, 5]], x[V > 0], x.reshape(3, 4)[1, 2], x.flat[3], x[None, -1]],
    "joining": lambda x: [
        np.r_[0, x, 1:3],
        np.c_[x, V].ravel(),
        np.append(x, x[0]),
        np.insert(x, 2, 1),
    ],
    "stacking": lambda x: np.block([[np.vstack([x, V]), np.column_stack([x[:2], V[:2]])]]),
    "shifting": lambda x: np.roll(x, 2) * np.flip(x) + np.tile(x[:4], 3) * np.repeat(x[:6], 2),
    "reshaping": lambda x: x.reshape(3, 4).T.flatten() * np.moveaxis(x.reshape(2, 6), 0, 1).ravel(),
    "splitting": lambda x: np.split(x, 3)[1] * np.array_split(x, 3)[2] + np.full(4, x[0]),
    "padding": lambda x: np.pad(x, 1) * np.pad(x, 1, mode="edge"),
    "triangles": lambda x: np.triu(square(x)) + np.tril(square(x)).trace() + np.diag(square(x)),
    "differences": lambda x: [np.diff(x, 2), np.gradient(x), np.trapezoid(x**2, x), np.ediff1d(x)],
    "sorting": lambda x: [np.sort(x)[:3], np.median(x), np.percentile(x, 30), x[np.argsort(x)][5]],
    "choosing": lambda x: [
        np.clip(x, 0.3, x[0] + 0.3),
        x.clip(max=0.5),
        np.select([V > 0], [x], 0),
    ],
    "averaging": lambda x: [np.average(V, weights=x), np.cov(x.reshape(2, 6)).ravel(), np.ptp(x)],
    "running": lambda x: [x.cumsum(), np.cumprod(x - x[3]), np.maximum.accumulate(x)],
    "reducing": lambda x: [
        np.add.reduce(x),
        np.multiply.outer(x[:2], x[2:5]).ravel(),
        x.std(ddof=1),
    ],
    "interpolating": lambda x: [np.interp(x, KNOTS, V), np.interp(V, KNOTS + 0.01 * x, x, left=0)],
    "polynomials": lambda x: [np.polyval(x, 0.3), np.polyval(V, x), np.bincount([0, 2] * 6, x)],
    "dense": lambda x: [
        M.dot(x),
        x.dot(M),
        np.dot(M[:2], x),
        x @ M @ x,
        np.inner(M, x),
        np.vdot(x, x),
    ],
    "batched": lambda x: (
        x.reshape(3, 2, 2) @ x[:4].reshape(2, 2) + np.dot(x[:2], x.reshape(3, 2, 2))[:, None]
    ),
    "tensors": lambda x: [
        np.outer(x, x).ravel(),
        np.kron(x[:2], x),
        np.cross(x[:3], x[3:6]),
        np.tensordot(M, x, 1),
    ],
    "einsum": lambda x: [
        np.einsum("i,ij,j", x, M, x),
        np.einsum("ii", square(x)),
        np.einsum("...j->...", square(x)),
    ],
    "sparse": lambda x: [
        S @ x,
        x @ S,
        S.dot(x),
        sparse.csr_matrix(S) * x,
        (S[:, :6] @ x.reshape(6, 2)).ravel(),
        (x.reshape(2, 6) @ S[:6]).ravel(),
    ],
    "norms": lambda x: (
        [np.linalg.norm(x - 0.5, p) for p in (None, 1, 3, np.inf)]
        + [linalg.norm(square(x)), np.linalg.norm(square(x), axis=1)]
    ),
    "solves": lambda x: [
        np.linalg.solve(square(x), x[9:]),
        linalg.solve(M, x),
        linalg.solve_triangular(square(x), x[9:]),
        linalg.cho_solve(FACTORS, x),
        linalg.lu_solve(LU, x),
    ],
    "inverses": lambda x: [
        np.linalg.inv(square(x)).ravel(),
        np.linalg.det(square(x)),
        np.linalg.slogdet(square(x))[1],
    ],
    "factors": lambda x: (
        np.linalg.cholesky(definite(x)) + linalg.cholesky(definite(x)) + linalg.expm(square(x))
    ),
    "spectra": lambda x: [
        np.linalg.eigvalsh(square(x)),
        np.linalg.eigh(square(x))[1][0] ** 2,
        np.linalg.svd(square(x), compute_uv=False),
    ],
    "fitting": lambda x: [
        np.linalg.lstsq(x.reshape(6, 2), x[:6] ** 2)[0],
        np.linalg.matrix_power(square(x), 3).ravel(),
    ],
    "exponentials": lambda x: [special.logsumexp(x), special.softmax(x), special.log_softmax(x)],
    "distances": lambda x: [
        distance.squareform(distance.pdist(x.reshape(4, 3))).ravel(),
        distance.cdist(x.reshape(4, 3), M[:2, :3], "sqeuclidean").ravel(),
    ],
    "densities": lambda x: [
        stats.norm.logpdf(V, x[0], x[1]).sum(),
        stats.norm.cdf(x),
        stats.gamma.logpdf(KNOTS, 1 + x[2], scale=x[3]),
    ],
}
