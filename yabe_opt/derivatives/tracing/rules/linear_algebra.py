"""Solves, inverses, determinants and decompositions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from ..shadows import Trace
from ..tape import Array, summed_to
from .common import Rule, held, numbers, pulled_from, require


def _in_triangle(adjoint: Array, lower: bool) -> Array:
    """For a function of a symmetric matrix that reads only one triangle."""
    both = adjoint + adjoint.mT - adjoint * np.eye(adjoint.shape[-1])
    return np.tril(both) if lower else np.triu(both)


def _cholesky(factor: Array, g: Array) -> Array:
    """For the lower factor."""
    half = np.tril(factor.mT @ g) - 0.5 * (factor.mT @ g) * np.eye(g.shape[-1])
    inverse = np.linalg.inv(factor)
    return _in_triangle(inverse.mT @ half @ inverse, True)


def _eigenvalues(a: Array, g: Array) -> Array:
    vectors = np.linalg.eigh(a)[1]
    return _in_triangle((vectors * g[..., None, :]) @ vectors.mT, True)


def _singular_values(a: Array, g: Array) -> Array:
    left, _, right = np.linalg.svd(a, full_matrices=False)
    return (left * g[..., None, :]) @ right


# Functions of one matrix a. Each line gives a's adjoint, from a, the result y and its adjoint g.
OF_A_MATRIX: dict[Any, Callable[[Array, Array, Array], Array]] = {
    **dict.fromkeys((np.linalg.inv, linalg.inv), lambda a, y, g: -y.mT @ g @ y.mT),
    **dict.fromkeys(
        (np.linalg.det, linalg.det), lambda a, y, g: (g * y)[..., None, None] * np.linalg.inv(a).mT
    ),
    **dict.fromkeys((np.linalg.eigvalsh, linalg.eigvalsh), lambda a, y, g: _eigenvalues(a, g)),
    **dict.fromkeys((np.linalg.svdvals, linalg.svdvals), lambda a, y, g: _singular_values(a, g)),
    np.linalg.cholesky: lambda a, y, g: _cholesky(y, g),
    linalg.expm: lambda a, y, g: linalg.expm_frechet(a.T, g, compute_expm=False),
}


def _rule(adjoint: Callable[[Array, Array, Array], Array]) -> Rule:
    def rule(trace: Trace, result: Any, a: Any, *, check_finite: bool = True) -> Any:
        matrix, y = held(trace, a), numbers(result).copy()
        return pulled_from(trace, result, [(a, lambda g: adjoint(matrix, y, g))])

    return rule


def _scipy_cholesky(
    trace: Trace, result: Any, a: Any, lower: bool = False, *, check_finite: bool = True
) -> Any:
    y = numbers(result).copy()
    return pulled_from(
        trace, result, [(a, lambda g: _cholesky(y, g) if lower else _cholesky(y.mT, g.mT).mT)]
    )


def _slogdet(trace: Trace, result: Any, a: Any) -> tuple[Any, ...]:
    matrix = held(trace, a)
    pulls = [(a, lambda g: g[..., None, None] * np.linalg.inv(matrix).mT)]
    return None, pulled_from(trace, result[1], pulls)


def _eigh(trace: Trace, result: Any, a: Any) -> tuple[Any, ...]:
    values, vectors = (numbers(part).copy() for part in result)
    gaps = values[..., None, :] - values[..., None]
    gaps = np.where(np.eye(values.shape[-1], dtype=bool), np.inf, gaps)

    def by_values(g: Array) -> Array:
        return _in_triangle((vectors * g[..., None, :]) @ vectors.mT, True)

    def by_vectors(g: Array) -> Array:
        turn = vectors.mT @ g
        return _in_triangle(vectors @ np.where(turn == 0, 0.0, turn / gaps) @ vectors.mT, True)

    return pulled_from(trace, values, [(a, by_values)]), pulled_from(
        trace, vectors, [(a, by_vectors)]
    )


def _svd(trace: Trace, result: Any, a: Any, *, compute_uv: bool = True) -> Any:
    require(not compute_uv)
    return RULES[np.linalg.svdvals](trace, result, a)


def _solution(
    trace: Trace, result: Any, a: Any, b: Any, read: Callable[[Array], Array] = np.asarray
) -> Any:
    """Of read(a) y = b, where `read` keeps a triangle or everything."""
    matrix, vector = read(held(trace, a)), np.ndim(b) == 1
    y = numbers(result)[..., None].copy() if vector else numbers(result).copy()

    def back(g: Array) -> Array:
        return np.linalg.solve(matrix.mT, g.reshape(y.shape))

    shape = (*np.shape(b), 1) if vector else np.shape(b)
    pulls = [
        (a, lambda g: summed_to(read(-back(g) @ y.mT), matrix.shape)),
        (b, lambda g: summed_to(back(g), shape)),
    ]
    return pulled_from(trace, result, pulls)


def _solve(trace: Trace, result: Any, a: Any, b: Any, **hints: Any) -> Any:
    require(hints.keys() <= {"assume_a", "check_finite"})
    return _solution(trace, result, a, b)


def _solve_triangular(
    trace: Trace, result: Any, a: Any, b: Any, *, lower: bool = False, check_finite: bool = True
) -> Any:
    return _solution(trace, result, a, b, np.tril if lower else np.triu)


def _with_fixed_factors(solve: Callable[[Any, Array], Array]) -> Rule:
    def rule(trace: Trace, result: Any, factors: Any, b: Any, *, check_finite: bool = True) -> Any:
        require(not trace.touches(factors))
        return pulled_from(trace, result, [(b, lambda g: solve(factors, g))])

    return rule


def _least_squares(trace: Trace, result: Any, a: Any, b: Any, rcond: Any = None) -> tuple[Any, ...]:
    """For a matrix of full column rank. Only the solution is followed."""
    matrix, y = held(trace, a), numbers(result[0]).reshape(np.shape(a)[1], -1).copy()
    require(result[2] == matrix.shape[1])
    residual = numbers(b).reshape(len(matrix), -1) - matrix @ y

    def back(g: Array) -> Array:
        return np.linalg.solve(matrix.T @ matrix, g.reshape(y.shape))

    pulls = [
        (a, lambda g: residual @ back(g).T - matrix @ back(g) @ y.T),
        (b, lambda g: matrix @ back(g)),
    ]
    lost = trace.tape.obstacle("the residuals and singular values of lstsq cannot be followed")
    return pulled_from(trace, result[0], pulls), lost, None, lost


RULES: dict[Any, Rule] = {
    **{function: _rule(adjoint) for function, adjoint in OF_A_MATRIX.items()},
    linalg.cholesky: _scipy_cholesky,
    np.linalg.slogdet: _slogdet,
    np.linalg.eigh: _eigh,
    linalg.eigh: _eigh,
    np.linalg.svd: _svd,
    np.linalg.solve: _solve,
    linalg.solve: _solve,
    linalg.solve_triangular: _solve_triangular,
    linalg.cho_solve: _with_fixed_factors(linalg.cho_solve),
    linalg.lu_solve: _with_fixed_factors(lambda factors, g: linalg.lu_solve(factors, g, trans=1)),
    np.linalg.lstsq: _least_squares,
}
