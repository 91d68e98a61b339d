"""Solves, inverses, determinants and decompositions of dense matrices."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from ..libraries import users_line
from ..shadows import Trace
from ..tape import Array, Pulled, summed_to
from .common import Rule, as_array, equivalent, note, operand, require

_HINTS = {"check_finite", "overwrite_a", "overwrite_b"}


def _only_hints(named: dict[str, Any]) -> None:
    """An operand that was overwritten no longer has its constants."""
    require(named.keys() <= _HINTS and not (named.get("overwrite_a") or named.get("overwrite_b")))


def _in_triangle(adjoint: Array) -> Array:
    """For a function of a symmetric matrix that reads only the lower triangle."""
    return np.tril(adjoint) + np.tril(adjoint.mT, -1)


def _cholesky(g: Array, a: Array, factor: Array) -> Array:
    half = np.tril(factor.mT @ np.tril(g))
    half -= 0.5 * half * np.eye(g.shape[-1])
    if g.ndim > 2:
        inverse = np.linalg.inv(factor)
        return _in_triangle(inverse.mT @ half @ inverse)
    divide = partial(linalg.solve_triangular, factor, trans=1, lower=True, check_finite=False)
    return _in_triangle(divide(divide(half).T).T)


def _eigenvalues(g: Array, a: Array, y: Array) -> Array:
    vectors = np.linalg.eigh(a)[1]
    return _in_triangle((vectors * g[..., None, :]) @ vectors.mT)


def _singular_values(g: Array, a: Array, y: Array) -> Array:
    left, _, right = np.linalg.svd(a, full_matrices=False)
    return (left * g[..., None, :]) @ right


def _exponential(g: Array, a: Array, y: Array) -> Array:
    """By the block form, since scipy's default method warns with numpy 2.6."""
    size = np.abs(g).max() or 1.0  # a large block would cost the exponential its accuracy
    return size * linalg.expm_frechet(a.T, g / size, method="blockEnlarge", compute_expm=False)


# Functions of one matrix a. Each line gives a's adjoint from the result's, a and the result.
OF_A_MATRIX: dict[Any, Callable[[Array, Array, Array], Array]] = {
    **dict.fromkeys((np.linalg.inv, linalg.inv), lambda g, a, y: -y.mT @ g @ y.mT),
    **dict.fromkeys(
        (np.linalg.det, linalg.det), lambda g, a, y: (g * y)[..., None, None] * np.linalg.inv(a).mT
    ),
    **dict.fromkeys((np.linalg.eigvalsh, linalg.eigvalsh), _eigenvalues),
    **dict.fromkeys((np.linalg.svdvals, linalg.svdvals), _singular_values),
    np.linalg.cholesky: _cholesky,
    linalg.expm: _exponential,
}


def _rule(function: Any) -> Rule:
    def rule(trace: Trace, result: Any, a: Any, **hints: Any) -> Array:
        _only_hints(hints)
        return note(trace, function, (a,), (Pulled(OF_A_MATRIX[function]),), np.shape(result))

    return rule


def _scipy_cholesky(trace: Trace, result: Any, a: Any, lower: bool = False, **hints: Any) -> Array:
    _only_hints(hints)
    matrix = as_array(trace, a)
    forward = partial(linalg.cholesky, lower=True, check_finite=False)
    places = note(
        trace, forward, (matrix if lower else matrix.T,), (Pulled(_cholesky),), matrix.shape
    )
    return places if lower else places.T


def _cho_factor(trace: Trace, result: Any, *given: Any, **named: Any) -> tuple[Any, ...]:
    """What is left in the other triangle is not meant to be used."""
    return _scipy_cholesky(trace, result[0], *given, **named), None


def _slogdet(trace: Trace, result: Any, a: Any) -> tuple[Any, ...]:
    derivative = Pulled(lambda g, a, y: g[..., None, None] * np.linalg.inv(a).mT)
    shape = np.shape(result[1])
    return None, note(trace, lambda a: np.linalg.slogdet(a)[1], (a,), (derivative,), shape)


def _eigh(function: Any) -> Rule:
    """The values and the vectors are one result, with the values in its first row."""

    def forward(a: Array) -> Array:
        values, vectors = function(a)
        return np.concatenate([values[..., None, :], vectors], -2)

    def pull(g: Array, a: Array, y: Array) -> Array:
        values, vectors, diagonal = y[..., :1, :], y[..., 1:, :], np.eye(y.shape[-1], dtype=bool)
        turn = vectors.mT @ g[..., 1:, :]
        middle = np.where(turn == 0, 0.0, turn / (values - values.mT))
        return _in_triangle(vectors @ np.where(diagonal, g[..., :1, :], middle) @ vectors.mT)

    def rule(trace: Trace, result: Any, a: Any, *, lower: bool = True, **named: Any) -> Any:
        require(lower)
        if named.pop("eigvals_only", False):
            return RULES[linalg.eigvalsh](trace, result, a, **named)
        _only_hints(named)
        *batch, size = result[0].shape
        places = note(trace, forward, (a,), (Pulled(pull),), (*batch, size + 1, size))
        return places[..., 0, :].copy(), places[..., 1:, :].copy()

    return rule


def _pencil(
    trace: Trace, result: Any, a: Any, b: Any, has_vectors: bool, subset: Any, named: dict[str, Any]
) -> Any:
    """Of a v = lambda b v, with v^T b v = 1; `subset` has the first and last index wanted.

    Then d lambda = v^T (da - lambda db) v (Fox and Kapoor, AIAA Journal 6, 1968).
    """
    _only_hints(named)
    require(np.ndim(a) == 2)
    size = np.shape(a)[0]
    wanted = slice(None) if subset is None else slice(subset[0], subset[1] + 1)
    solve = partial(linalg.eigh, subset_by_index=subset, check_finite=False)

    def forward(a: Array, b: Array) -> Array:
        return np.vstack(solve(a, b)) if has_vectors else solve(a, b, eigvals_only=True)[None]

    def pull(by_b: bool, g: Array, a: Array, b: Array, y: Array) -> Array:
        if not has_vectors:
            vectors = solve(a, b)[1]
            return _in_triangle((vectors * (-g * y if by_b else g)) @ vectors.T)
        values, vectors = (y[0], y[1:]) if subset is None else linalg.eigh(a, b)
        turn, own = vectors.T @ g[1:], np.eye(size, dtype=bool)[:, wanted]
        if subset is not None:  # the whole set may have other signs
            signs = np.sign((vectors[:, wanted] * y[1:]).sum(axis=0))
            vectors[:, wanted] *= signs
            turn[wanted] *= signs[:, None]
        middle = np.where(own, g[0], np.where(turn == 0, 0.0, turn / (y[0] - values[:, None])))
        if by_b:
            middle = -middle * y[0] - 0.5 * own * turn
        return _in_triangle(vectors @ middle @ y[1:].T)

    count = np.size(result[0] if has_vectors else result)
    derivatives = tuple(Pulled(partial(pull, by_b)) for by_b in (False, True))
    places = note(trace, forward, (a, b), derivatives, (1 + size * has_vectors, count))
    return (places[0].copy(), places[1:].copy()) if has_vectors else places[0].copy()


def _scipy_eigh(standard: Rule, has_vectors: bool) -> Rule:
    """scipy's `eigh` and `eigvalsh` also take a second matrix, and a range of indices."""

    def rule(
        trace: Trace, result: Any, a: Any, b: Any = None, subset_by_index: Any = None, **named: Any
    ) -> Any:
        if b is None and subset_by_index is None:
            return standard(trace, result, a, **named)
        require(named.pop("lower", True))
        with_vectors = has_vectors and not named.pop("eigvals_only", False)
        b = np.eye(np.shape(a)[0]) if b is None else b
        return _pencil(trace, result, a, b, with_vectors, subset_by_index, named)

    return rule


def _svd(trace: Trace, result: Any, a: Any, *, compute_uv: bool = True) -> Any:
    require(not compute_uv)
    return RULES[np.linalg.svdvals](trace, result, a)


def _solution(
    trace: Trace, a: Any, b: Any, shape: tuple[int, ...], solvers: Any, read: Any = np.asarray
) -> Array:
    """Of read(a) y = b, where `read` keeps a triangle or everything.

    `solvers` are for that system and for its transpose.
    """
    solve, solve_transposed = solvers
    as_matrix = (lambda v: v[..., None]) if np.ndim(b) == 1 else np.asarray

    def by_matrix(g: Array, a: Array, b: Array, y: Array) -> Array:
        return summed_to(read(-solve_transposed(a, as_matrix(g)) @ as_matrix(y).mT), a.shape)

    def by_right_side(g: Array, a: Array, b: Array, y: Array) -> Array:
        return summed_to(solve_transposed(a, as_matrix(g)), as_matrix(b).shape)

    return note(trace, solve, (a, b), (Pulled(by_matrix), Pulled(by_right_side)), shape)


_GENERAL = np.linalg.solve, lambda a, g: np.linalg.solve(a.mT, g)


def _solve(trace: Trace, result: Any, a: Any, b: Any, assume_a: Any = None, **hints: Any) -> Array:
    _only_hints(hints)
    return _solution(trace, a, b, result.shape, _GENERAL)


def _solve_triangular(
    trace: Trace, result: Any, a: Any, b: Any, trans: Any = 0, lower: bool = False, **hints: Any
) -> Array:
    _only_hints(hints)
    matrix, lower = (a, lower) if trans in (0, "N") else (as_array(trace, a).T, not lower)
    solve = partial(linalg.solve_triangular, lower=lower, check_finite=False)
    solvers = solve, partial(solve, trans=1)
    return _solution(trace, matrix, b, result.shape, solvers, np.tril if lower else np.triu)


def _two_triangular_solves(factor: Array, lower: bool, b: Array) -> Array:
    low = factor if lower else factor.T
    return linalg.solve_triangular(low.T, linalg.solve_triangular(low, b, lower=True))


def _cho_solve(trace: Trace, result: Any, factors: Any, b: Any, **hints: Any) -> Array:
    _only_hints(hints)
    return equivalent(trace, result, _two_triangular_solves, *factors, b)


def _lu_factor(trace: Trace, result: Any, a: Any, **hints: Any) -> None:
    """A solve is followed back to the matrix. The factors themselves are opaque."""
    _only_hints(hints)
    trace.factored[id(result[0])] = operand(trace, a)
    raise NotImplementedError


def _lu_solve(trace: Trace, result: Any, factors: Any, b: Any, **hints: Any) -> Array:
    _only_hints(hints)
    if trace.touches(factors):
        return _solution(trace, trace.factored[id(factors[0])], b, result.shape, _GENERAL)
    derivative = Pulled(lambda g, b, y: linalg.lu_solve(factors, g, 1, check_finite=False))
    return note(trace, partial(linalg.lu_solve, factors), (b,), (derivative,), result.shape)


def _least_squares(trace: Trace, result: Any, a: Any, b: Any, *unused: Any, **hints: Any) -> Any:
    """For a matrix of full column rank."""
    rows, columns = np.shape(a)
    require(result[2] == columns)

    def back(g: Array, a: Array) -> Array:
        return np.linalg.solve(a.T @ a, g.reshape(columns, -1))

    def by_matrix(g: Array, a: Array, b: Array, y: Array) -> Array:
        share, y = back(g, a), y.reshape(columns, -1)
        return (b.reshape(rows, -1) - a @ y) @ share.T - a @ share @ y.T

    derivatives = Pulled(by_matrix), Pulled(lambda g, a, b, y: a @ back(g, a))
    solution = note(
        trace, lambda a, b: np.linalg.lstsq(a, b)[0], (a, b), derivatives, result[0].shape
    )
    trace.assign(result[0], solution)
    squares = None
    if np.size(result[1]):
        squares = equivalent(trace, result[1], _squares, as_array(trace, a), b, result[0])
    lost = trace.tape.obstacle(f"the singular values of lstsq at {users_line()} cannot be followed")
    return None, squares, None, None if result[3] is None else np.full(np.shape(result[3]), lost)


def _squares(a: Array, b: Array, y: Array) -> Array:
    return np.sum((a @ y - b) ** 2, 0)


def _normal_density(x: Any, mean: Any = None, cov: Any = 1) -> Array:
    factor = np.linalg.cholesky(cov)
    gaps = np.reshape(
        np.asarray(x) - (0.0 if mean is None else np.asarray(mean)), (-1, len(factor))
    )
    squares = np.sum(linalg.solve_triangular(factor, gaps.T, lower=True) ** 2, 0)
    return -0.5 * (squares + len(factor) * np.log(2 * np.pi)) - np.sum(np.log(np.diag(factor)))


def normal_density(
    trace: Trace, result: Any, normal: Any, x: Any, mean: Any = None, cov: Any = 1, **unused: Any
) -> Array:
    """scipy's own `logpdf` uses eigenvectors, which have no slope where eigenvalues meet."""
    return equivalent(trace, result, _normal_density, x, mean, cov)


RULES: dict[Any, Rule] = {
    **{function: _rule(function) for function in OF_A_MATRIX},
    np.linalg.eigh: _eigh(np.linalg.eigh),
    linalg.eigh: _scipy_eigh(_eigh(linalg.eigh), True),
    linalg.eigvalsh: _scipy_eigh(_rule(linalg.eigvalsh), False),
    **dict.fromkeys((np.linalg.solve, linalg.solve), _solve),
    **dict.fromkeys((np.linalg.lstsq, linalg.lstsq), _least_squares),
    **dict.fromkeys((np.linalg.svd, linalg.svd), _svd),
    linalg.cholesky: _scipy_cholesky,
    linalg.cho_factor: _cho_factor,
    linalg.cho_solve: _cho_solve,
    linalg.lu_factor: _lu_factor,
    linalg.lu_solve: _lu_solve,
    linalg.solve_triangular: _solve_triangular,
    np.linalg.slogdet: _slogdet,
}
