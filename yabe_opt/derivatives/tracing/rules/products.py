"""Products of matrices, dense or sparse, and convolutions."""

from __future__ import annotations

from string import ascii_letters
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ..shadows import Trace
from ..tape import Array, summed_to
from . import elementwise
from .common import Rule, held, numbers, pulled_from, require


def _matmul(trace: Trace, result: Any, a: Any, b: Any, out: Any = None) -> Any:
    if sparse.issparse(a) or sparse.issparse(b):
        return _with_sparse(trace, result, a, b)
    left, right = trace.operand(a), trace.operand(b)
    # Each operand is needed for the other's derivative alone.
    first = numbers(a) if right is None else held(trace, a)
    second = numbers(b) if left is None else held(trace, b)
    start, places = trace.tape.block(np.shape(result))
    if first.ndim == second.ndim == 1:
        for parents, weights in ((left, second), (right, first)):
            if parents is not None:
                trace.tape.link(start, (1,), parents, weights)
        return places
    first = first[None] if first.ndim == 1 else first
    second = second[:, None] if second.ndim == 1 else second
    batch = np.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    # The result's entry (i, k) is laid out as (i, 1, k), and the sum runs over the middle axis.
    shape = (*batch, first.shape[-2], 1, second.shape[-1])
    if left is not None:
        trace.tape.link(
            start, shape, left.reshape(*first.shape, 1), second[..., None, :, :],
            lambda g: summed_to(g[..., 0, :] @ second.mT, first.shape),
        )  # fmt: skip
    if right is not None:
        trace.tape.link(
            start, shape, right.reshape(second.shape)[..., None, :, :], first[..., None],
            lambda g: summed_to(first.mT @ g[..., 0, :], second.shape),
        )  # fmt: skip
    return places


def _with_sparse(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    if sparse.issparse(a):
        return pulled_from(trace, result, [(b, SparsePull(a, np.shape(b), False))])
    return pulled_from(trace, result, [(a, SparsePull(b.T, np.shape(a), True))])


class SparsePull:
    """For a constant sparse matrix times an operand, or with `turned` times its transpose."""

    def __init__(self, matrix: Any, shape: tuple[int, ...], turned: bool) -> None:
        require(matrix.ndim == 2)
        self._matrix, self._shape, self._turned = matrix, shape, turned

    def __call__(self, adjoint: Array) -> Array:
        if self._turned:
            return (self._matrix.T @ adjoint.T).T
        return self._matrix.T @ adjoint

    def matrix(self) -> Any:
        """The derivative of the flat result with respect to the flat operand."""
        if len(self._shape) == 1:
            return self._matrix
        if self._turned:
            return sparse.kron(sparse.eye_array(self._shape[0]), self._matrix)
        return sparse.kron(self._matrix, sparse.eye_array(self._shape[1]))


def star(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    """The operator *, which is the matrix product for scipy's older sparse matrices."""
    if sparse.isspmatrix(a) or sparse.isspmatrix(b):
        return _with_sparse(trace, result, a, b)
    return elementwise.RULES[np.multiply](trace, result, a, b)


def _dot(trace: Trace, result: Any, a: Any, b: Any, out: Any = None) -> Any:
    if not (np.ndim(a) and np.ndim(b)):
        return elementwise.RULES[np.multiply](trace, result, a, b)
    if np.ndim(b) <= 2:
        return _matmul(trace, result, a, b)
    own, others = ascii_letters[: np.ndim(a) - 1], ascii_letters[-np.ndim(b) + 1 :]
    return _einsum(trace, result, f"{own}z,{others[:-1]}z{others[-1]}->{own}{others}", a, b)


def _inner(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    own, others = ascii_letters[: np.ndim(a) - 1], ascii_letters.upper()[: np.ndim(b) - 1]
    return _einsum(trace, result, f"{own}z,{others}z->{own}{others}", a, b)


def _vdot(trace: Trace, result: Any, a: Any, b: Any) -> Any:
    first, second = held(trace, a), held(trace, b)
    return pulled_from(trace, result, [(a, lambda g: g * second), (b, lambda g: g * first)])


def _einsum(trace: Trace, result: Any, subscripts: str, *operands: Any, **unused: Any) -> Any:
    values = [held(trace, operand) for operand in operands]
    inputs, output = _explicit(subscripts, [value.ndim for value in values])
    start, places = trace.tape.block(shape := np.shape(result))
    for k, operand in enumerate(operands):
        parents = trace.operand(operand)
        if parents is None:
            continue
        own = "".join(dict.fromkeys(inputs[k]))
        parents = np.einsum(f"{inputs[k]}->{own}", parents)  # a repeated letter takes a diagonal
        formula = ",".join([output, own, *inputs[:k], *inputs[k + 1 :]]) + f"->{own}"
        others = [np.ones(parents.shape), *values[:k], *values[k + 1 :]]

        def pull(g: Array, formula: str = formula, others: list[Array] = others) -> Array:
            share = np.einsum(formula, g, *others, optimize=len(others) > 2)
            return summed_to(share, others[0].shape)

        trace.tape.link(start, shape, parents, pull=pull)
    return places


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


def _convolution(trace: Trace, result: Any, a: Any, v: Any, flipped: bool, skip: int) -> Any:
    """The result is that of the full convolution of a and v, from entry `skip` on."""
    size, order = len(result), slice(None, None, -1 if flipped else 1)
    start, places = trace.tape.block((size,))
    values = [held(trace, a), held(trace, v)[order]]
    own = [np.asarray(trace.like(a)), np.asarray(trace.like(v))[order]]
    long, short = (0, 1) if values[0].size >= values[1].size else (1, 0)
    width = values[short].size

    def windows(entries: Array) -> Array:
        return sliding_window_view(np.pad(entries, width - 1), width)[skip : skip + size]

    if own[long].any():
        trace.tape.link(start, (size, 1), windows(own[long]), values[short][::-1])
    if own[short].any():
        trace.tape.link(start, (size, 1), own[short][::-1], windows(values[long]))
    return places


def _convolve(trace: Trace, result: Any, a: Any, v: Any, mode: str = "full") -> Any:
    return _convolution(trace, result, a, v, False, (len(a) + len(v) - 1 - len(result)) // 2)


def _correlate(trace: Trace, result: Any, a: Any, v: Any, mode: str = "valid") -> Any:
    skip = (len(a) + len(v) - 1 - len(result) + (len(v) > len(a))) // 2
    return _convolution(trace, result, a, v, True, skip)


RULES: dict[Any, Rule] = {
    np.matmul: _matmul,
    np.dot: _dot,
    np.inner: _inner,
    np.vdot: _vdot,
    np.einsum: _einsum,
    np.convolve: _convolve,
    np.correlate: _correlate,
}
