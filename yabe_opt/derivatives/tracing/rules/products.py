"""Products of dense matrices, and convolutions."""

from __future__ import annotations

from functools import partial
from string import ascii_letters
from typing import Any

import numpy as np
from scipy import sparse

from ..shadows import Trace
from ..tables import is_table
from ..tape import Array, Entries, Pulled, summed_to
from . import elementwise, on_sparse
from .common import Rule, as_array, equivalent, note, require


def _as_matrices(a: Array, b: Array) -> tuple[Array, Array, tuple[int, ...]]:
    """The operands with two axes or more, and the shape of their product."""
    a, b = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    return a, b, (*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-2], b.shape[-1])


def _pull(position: int, g: Array, a: Array, b: Array, y: Array) -> Array:
    a, b, shape = _as_matrices(a, b)
    g = g.reshape(shape)
    return summed_to(a.mT @ g, b.shape) if position else summed_to(g @ b.mT, a.shape)


def _entries(position: int, a: Array, b: Array, y: Array) -> Entries:
    """The result's entry (i, k) is laid out as (i, 1, k), and the sum runs over the middle axis."""
    a, b, shape = _as_matrices(a, b)
    rows = np.arange(y.size).reshape(shape)[..., None, :]
    if position:
        return rows, np.arange(b.size).reshape(b.shape)[..., None, :, :], a[..., None]
    return rows, np.arange(a.size).reshape(a.shape)[..., None], b[..., None, :, :]


# By the operands' numbers of axes: quicker forms of `_pull`.
_PULLS: dict[tuple[int, int], Any] = {
    (2, 1): (lambda g, a, b, y: g[:, None] * b, lambda g, a, b, y: g.dot(a)),
    (1, 2): (lambda g, a, b, y: b.dot(g), lambda g, a, b, y: a[:, None] * g),
    (2, 2): (lambda g, a, b, y: g.dot(b.T), lambda g, a, b, y: a.T.dot(g)),
}


def _matmul(trace: Trace, result: Any, a: Any, b: Any, out: Any = None) -> Any:
    if sparse.issparse(a) or sparse.issparse(b):
        return on_sparse.product(trace, result, a, b)
    if is_table(a) and is_table(b):  # pandas would match them by their labels
        require(a.axes[-1].equals(b.index))
    axes = np.ndim(a), np.ndim(b)
    if axes == (1, 1):
        return note(trace, np.dot, (a, b), (lambda a, b, y: b, lambda a, b, y: a), (1,))
    pulls = _PULLS.get(axes) or (partial(_pull, 0), partial(_pull, 1))
    derivatives = [Pulled(pull, partial(_entries, k)) for k, pull in enumerate(pulls)]
    shape = (np.size(result),) if sum(axes) == 3 else np.shape(result)
    return note(trace, np.dot if axes in _PULLS else np.matmul, (a, b), derivatives, shape)


def star(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    """The operator *, which is the matrix product for `np.matrix` and older sparse matrices."""
    if isinstance(result, np.ndarray) and np.ndim(a) and np.ndim(b):
        if sparse.isspmatrix(a) or sparse.isspmatrix(b):
            return on_sparse.product(trace, result, a, b)
        if isinstance(a, np.matrix) or isinstance(b, np.matrix):
            return _matmul(trace, result, *(np.atleast_2d(as_array(trace, v)) for v in (a, b)))
    return elementwise.RULES[np.multiply](trace, result, a, b)


def power(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    """The operator **, which for `np.matrix` is a matrix power."""
    require(not isinstance(a, np.matrix))
    return elementwise.RULES[np.power](trace, result, a, b)


def dot(trace: Trace, result: Any, a: Any, b: Any, out: Any = None) -> Any:
    if not (np.ndim(a) and np.ndim(b)):
        return elementwise.RULES[np.multiply](trace, result, a, b)
    if np.ndim(b) <= 2:
        return _matmul(trace, result, a, b)
    own, others = ascii_letters[: np.ndim(a) - 1], ascii_letters[-np.ndim(b) + 1 :]
    return _einsum(trace, result, f"{own}z,{others[:-1]}z{others[-1]}->{own}{others}", a, b)


def _numpy_dot(trace: Trace, result: Any, a: Any, b: Any, out: Any = None) -> Any:
    """Unlike a table's own method, it ignores labels."""
    return dot(trace, result, *(as_array(trace, v) if is_table(v) else v for v in (a, b)))


def _inner(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    own, others = ascii_letters[: np.ndim(a) - 1], ascii_letters.upper()[: np.ndim(b) - 1]
    return _einsum(trace, result, f"{own}z,{others}z->{own}{others}", a, b)


def _vdot(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    derivatives = Pulled(lambda g, a, b, y: g * b), Pulled(lambda g, a, b, y: g * a)
    return note(trace, np.vdot, (a, b), derivatives, ())


def _vecdot(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    return equivalent(trace, result, lambda a, b: np.multiply(a, b).sum(-1), a, b)


def _einsum(
    trace: Trace, result: Any, subscripts: str, *operands: Any, optimize: Any = False, **unused: Any
) -> Any:
    inputs, output = _explicit(subscripts, [np.ndim(value) for value in operands])
    contract = partial(np.einsum, optimize=bool(optimize))

    def derivative(k: int) -> Pulled:
        own, others = "".join(dict.fromkeys(inputs[k])), [output, *inputs[:k], *inputs[k + 1 :]]
        # The adjoint is the same all along an axis that is summed over in this operand alone.
        shared = "".join(letter for letter in own if letter in "".join(others))
        spread = tuple(slice(None) if letter in shared else None for letter in own)
        formula = f"{','.join(others)}->{shared}"

        def pull(g: Array, *values: Array) -> Array:
            share = contract(formula, g, *values[:k], *values[k + 1 : -1])[spread]
            adjoint = np.zeros(values[k].shape)
            part = np.einsum(f"{inputs[k]}->{own}", adjoint)  # a repeated letter takes a diagonal
            axes = tuple(axis for axis, size in enumerate(part.shape) if size < share.shape[axis])
            (part if own else adjoint)[...] = share.sum(axes, keepdims=True) if axes else share
            return adjoint

        return Pulled(pull)

    forward = partial(contract, f"{','.join(inputs)}->{output}")
    return note(trace, forward, operands, map(derivative, range(len(operands))), np.shape(result))


def _explicit(subscripts: str, dimensions: list[int]) -> tuple[list[str], str]:
    """The letters of each operand and of the result, with no ellipsis and nothing implied."""
    given, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = given.split(",")
    spare = "".join(letter for letter in ascii_letters if letter not in subscripts)
    hidden = [n - len(t.replace("...", "")) for t, n in zip(terms, dimensions, strict=True)]
    dots = spare[: max(hidden)]
    if not arrow:
        output = "..." + "".join(sorted(c for c in given if c.isalpha() and given.count(c) == 1))
    inputs = [t.replace("...", dots[len(dots) - n :]) for t, n in zip(terms, hidden, strict=True)]
    return inputs, output.replace("...", dots)


def _convolution(trace: Trace, result: Any, a: Any, v: Any, mode: Any, skip: int) -> Any:
    """The result is that of the full convolution of a and v, from entry `skip` on."""
    size, whole = len(result), len(a) + len(v) - 1

    def forward(a: Array, v: Array) -> Array:
        return np.convolve(a, v)[skip : skip + size] if mode == "same" else np.convolve(a, v, mode)

    def pull(position: int, g: Array, *known: Array) -> Array:
        padded = np.zeros(whole)
        padded[skip : skip + size] = g
        return np.correlate(padded, known[1 - position], "valid")

    def entries(position: int, *known: Array) -> Entries:
        own, other = known[position], known[1 - position]
        columns = np.arange(own.size)[:, None]
        rows = columns + np.arange(other.size) - skip
        return rows.clip(0, size - 1), columns, np.where((rows >= 0) & (rows < size), other, 0.0)

    derivatives = [Pulled(partial(pull, k), partial(entries, k)) for k in (0, 1)]
    return note(trace, forward, (a, v), derivatives, (size,))


def _convolve(trace: Trace, result: Any, a: Any, v: Any, mode: str = "full") -> Any:
    return _convolution(trace, result, a, v, mode, (len(a) + len(v) - 1 - len(result)) // 2)


def _correlate(trace: Trace, result: Any, a: Any, v: Any, mode: str = "valid") -> Any:
    skip = (len(a) + len(v) - 1 - len(result) + (len(v) > len(a))) // 2
    return _convolution(trace, result, a, as_array(trace, v)[::-1], mode, skip)


RULES: dict[Any, Rule] = {
    np.matmul: _matmul,
    np.dot: _numpy_dot,
    np.inner: _inner,
    np.vdot: _vdot,
    np.vecdot: _vecdot,
    np.einsum: _einsum,
    np.convolve: _convolve,
    np.correlate: _correlate,
}
