"""Functions made at random from Python's constructs and numpy's calls, as source text.

Each statement works on two vectors of six numbers, `a` and `b`, and a float `s`. It keeps them
bounded and smooth almost everywhere. What the function appends to `log` is its side effect.
"""

import collections
import contextlib
import copy
import dataclasses
import functools
import itertools
import math
import operator
import warnings

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import interpolate, linalg, ndimage, special

M = np.random.default_rng(0).normal(size=(6, 6)) / 3


class Box:
    """Counts what is done to it."""

    def __init__(self, log, value):
        self.log, self._value = log, value

    @property
    def value(self):
        self.log.append("get")
        return np.sin(self._value)

    @value.setter
    def value(self, new):
        self.log.append("set")
        self._value = 0.5 * new

    def __add__(self, other):
        self.log.append("add")
        return (
            Box(self.log, self._value + other._value)
            if type(other) is type(self)
            else NotImplemented
        )

    def __radd__(self, other):
        self.log.append("radd")
        return Box(self.log, self._value - getattr(other, "_value", other))

    def __getitem__(self, key):
        return self._value[key] ** 2

    def __setitem__(self, key, new):
        self._value = np.where(np.arange(6) == key, new, self._value)

    def __eq__(self, other):
        return NotImplemented

    def __getattr__(self, name):
        self.log.append(name)
        raise AttributeError(name)


class Crate(Box):
    def __radd__(self, other):
        return Box(self.log, super().__radd__(other)._value * 0.5)


def doubling(function):
    @functools.wraps(function)
    def wrapper(*arguments, **keywords):
        return 2 * function(*arguments, **keywords)

    return wrapper


VECTORS = [
    "a",
    "b",
    "np.tanh(a * b)",
    "a[::-1] + s",
    "M @ a",
    "np.roll(b, 2) - a.mean()",
    "np.where(a > b, a, np.cos(b))",
    "np.sort(a)",
    "np.resize(np.unique(a + 0.01 * M[0]), 6)",
    "a * np.isin(np.arange(6), [1, 4])",
    "np.array([s, *b[1:]])",
    "np.cumsum(a) / 3",
    "np.array([math.sin(v) if v > 0.2 else v * w for v, w in zip(a, b)])",
    "np.asarray(list(map(operator.mul, a, b)))",
    "np.clip(a, -0.3, 0.6)",
    "special.softmax(b)",
    "linalg.solve(np.eye(6) * 9 + np.outer(np.sin(a), np.cos(b)), a)",
    "np.fft.ifft(np.fft.fft(a) * 0.5).real",
    "ndimage.uniform_filter1d(a, 3)",
    "interpolate.CubicSpline(np.arange(6), b)(np.arange(6) * 0.9)",
    "pd.Series(a).diff().fillna(s).values.copy()",
    "Box(log, a).value",
    "(Box(log, a) + Box(log, b)).value",
    "(Box(log, a) + Crate(log, b)).value",
    "(1.5 + Box(log, b))[:]",
    "copy.deepcopy(a)",
    "np.vectorize(lambda v: log.append('each') or v * v, otypes=[float])(np.sin(a))",
    "np.apply_along_axis(lambda row: log.append('row') or row.sum(), 1, M * a)",
    "np.add(*(a, b), **{'dtype': float}) / 2",
    "(lambda *p, k=1.0: k * p[0] - p[1])(*[a, b], k=0.5)",
    "np.array(list(itertools.accumulate(np.sin(a)))) / 3",
    "np.linspace(s, a[0], 6)",
    # These lose x, which must be noticed.
    "np.round(a, 3)",
    "np.frombuffer(b.tobytes()).copy()",
    "a.astype(np.float32).astype(float)",
]
SCALARS = [
    "s",
    "float(a[2])",
    "a @ b / 6",
    "max(a)",
    "min(s, b[0])",
    "abs(s - a[1])",
    "sum(v * v for v in b) / 6",
    "math.fsum(a) / 6",
    "np.linalg.norm(a - 2 * b + 1) / 6",
    "sorted(a)[2]",
    "{'k': a[3]}.get('k', 0.0)",
    "functools.reduce(lambda p, q: p * math.cos(q), a, 1.0)",
    "(t := b[4]) * t / (1 + t * t)",
    "collections.namedtuple('P', 'u v')(a[0], s).u",
    "-s if s < 0.3 else +b[5]",
    "float(f'{s!r:>40}'.strip().removeprefix('np.float64(').rstrip(')'))",
]
STATEMENTS = [
    "a = np.array({v})",
    "b = np.sin({v})",
    "s = math.tanh({f})",
    "a += 0.5 * ({v})",
    "b *= np.cos({v})",
    "a[1:4] = ({v})[:3]",
    "b[a > 0.1] = {f}",
    "a[[0, 0, 3]] += {f}",
    "a, b = b, a",
    "first, *rest = a; s = first * rest[1]",
    "np.multiply(a, np.cos({v}), out=b)",
    "log.append(float({f}))",
    "log.append(({v}).tolist())",
    "log.append(Box(log, a) == 1)",
    "log.append(hasattr(Box(log, a), 'missing'))",
    "log.append(NotImplemented); log.append([NotImplemented][0])",
    "warnings.warn('mine')",
    "log.append(np.log(-np.ones(1))[0] != 0)",
    "box = Box(log, a); box.value = {v}; box[2] = s; b = box.value",
    "assert len(a) == 6, 'unreachable'",
    "log.append(sorted(k for k in locals() if len(k) == 1))",
]
BLOCKS = """
if {f} > 0.25:
{first}
else:
{second}

for _ in range(2):
{first}

for v in b[:2].copy():
{first}
    s = math.sin(s + v)
    if v > 0.5:
        break
else:
{second}

try:
{first}
    math.sqrt(-1 - s * s)
except ValueError as error:
    log.append(str(error))
finally:
{second}

try:
    Box(log, a) - 1
except TypeError as error:
    log.append(str(error))
{first}

with np.errstate(all='ignore'), contextlib.suppress(KeyError):
{first}
    {{}}[1]

match int(s > 0.2):
    case 0:
        s = {f}
    case _:
        a = np.array({v})

@doubling
def helper(p, *, q=b):
    return np.sin(p * q)
a = helper({v})

def terms():
    yield from a
    yield s
s = math.tanh(sum(terms()))

@dataclasses.dataclass
class Pair:
    u: float
    def __post_init__(self):
        self.w = self.u * 0.5
s = Pair({f}).w
""".strip().split("\n\n")


def _indented(lines):
    return "\n".join("    " + line for text in lines for line in text.split("\n"))


@st.composite
def _statement(draw, depth):
    forms = STATEMENTS + (BLOCKS if depth else [])
    form = draw(st.sampled_from(forms))
    inner = st.lists(_statement(depth - 1), min_size=1, max_size=2).map(_indented)
    parts = {name: draw(inner) for name in ("first", "second") if f"{{{name}}}" in form}
    return form.format(v=draw(st.sampled_from(VECTORS)), f=draw(st.sampled_from(SCALARS)), **parts)


def programs():
    """The source of `function(x, log)`, which takes twelve numbers."""
    first, last = (
        "a, b, s = x[:6], x[6:] * 1, x[0] * x[7]",
        "return a @ M[0] + np.sum(np.cos(b)) + s",
    )
    bodies = st.lists(_statement(2), min_size=1, max_size=7)
    return bodies.map(lambda body: "def function(x, log):\n" + _indented([first, *body, last]))


def compiled(source):
    modules = (
        collections,
        contextlib,
        copy,
        dataclasses,
        functools,
        itertools,
        math,
        operator,
        warnings,
    )
    names = {module.__name__: module for module in modules} | {
        "np": np, "pd": pd, "interpolate": interpolate, "linalg": linalg, "ndimage": ndimage,
        "special": special, "M": M, "Box": Box, "Crate": Crate, "doubling": doubling,
        "__name__": __name__,
    }  # fmt: skip
    exec(compile(source, "<program>", "exec"), names)
    return names["function"]
