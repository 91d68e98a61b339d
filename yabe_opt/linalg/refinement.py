"""Iterative refinement that also converges when the factors are of a perturbed matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .vectors import Array, norm_2

MAX_CORRECTIONS = 8


def refined_solve(
    solve: Callable[[Array], Array],
    multiply: Callable[[Array], Array],
    right: Array,
    tolerance: float,
) -> tuple[Array, float]:
    """Solve to a relative residual, and return the solution with the residual reached.

    The corrections are combined to minimise the residual (GCR). Plain refinement crawls in the
    few directions where the regularisation exceeds the matrix's own eigenvalues.
    """
    solution = solve(right)
    size = norm_2(right)
    if not size:
        return solution, 0.0
    residual = multiply(solution)
    np.subtract(right, residual, residual)
    error = norm_2(residual) / size
    basis: list[tuple[Array, Array, float]] = []
    slow = 0
    while error > tolerance and len(basis) < MAX_CORRECTIONS and slow < 2:
        correction = solve(residual)
        image = multiply(correction)
        for old_correction, old_image, square in basis:
            overlap = image.dot(old_image) / square
            correction -= overlap * old_correction
            image -= overlap * old_image
        square = image.dot(image)
        if not square > 0:
            break
        length = image.dot(residual) / square
        solution += length * correction
        residual -= length * image
        basis.append((correction, image, square))
        previous, error = error, norm_2(residual) / size
        slow += error > 0.7 * previous
    return solution, error
