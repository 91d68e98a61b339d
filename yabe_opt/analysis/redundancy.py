"""Equalities that, at the solution, only repeat what earlier ones say."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.vectors import Array
from ..problem.standard_form import Point, StandardForm

_MOST_ENTRIES = 1_000_000  # of the equalities' Jacobian, counting its zeros
_DEPENDENT = 1e-6  # of a gradient's length: what is left beside the earlier ones


def equality_gradients(form: StandardForm, solution: Point) -> dict[str, Any]:
    """What a result keeps for `redundant_rows`, as plain data. Empty if that would be large."""
    jacobian = solution.jacobian
    count = form.equalities
    if not 0 < count * form.n <= _MOST_ENTRIES:
        return {}
    if isinstance(jacobian, np.ndarray):
        return {"dense": jacobian[:count]}
    starts = jacobian.pattern.indptr[: count + 1]
    parts = jacobian.data[: starts[-1]], jacobian.pattern.indices[: starts[-1]], starts
    return {"sparse": (parts, (count, form.n))}


def redundant_rows(gradients: dict[str, Any]) -> Array:
    """The positions among the equalities of those whose gradients combine earlier ones."""
    if not gradients:
        return np.zeros(0, int)
    normals = (
        gradients["dense"]
        if "dense" in gradients
        else sparse.csr_array(*gradients["sparse"]).toarray()
    )
    basis, count, redundant = np.empty((min(normals.shape), normals.shape[1])), 0, []
    for position, normal in enumerate(normals):
        rest, known = normal, basis[:count]
        for _ in range(2):  # the second pass removes the first one's rounding
            rest = rest - known.dot(rest).dot(known)
        length = np.linalg.norm(rest)
        if length > _DEPENDENT * np.linalg.norm(normal):
            basis[count], count = rest / length, count + 1
        else:
            redundant.append(position)
    return np.array(redundant, dtype=int)
