"""The diagonal of the objective's Hessian, roughly, where its gradient is not differenced.

A change of gradient over one step in all the variables shows the size of each row of the Hessian.
The step is balanced by those sizes and taken again until they agree (Ruiz's equilibration).
"""

from __future__ import annotations

import numpy as np

from ...linalg.matrices import SparseMatrix
from ...linalg.vectors import Array, all_finite, largest, lower_median, scattered
from ...problem.model import Problem
from ...problem.scaling import ORDINARY

_ROUNDS = 6
_STEP = 1e-5  # relative


def estimated_diagonal(problem: Problem, x: Array, gradient: Array) -> Array:
    """From the user's Hessian if that is a matrix, else from a few gradients. 0 where unknown."""
    objective, diagonal = problem.objective, np.zeros(x.size)
    given = None if objective.hessian is None else objective.hessian.at(x)
    if isinstance(given, np.ndarray | SparseMatrix):
        own = (given if isinstance(given, np.ndarray) else given.to_scipy()).diagonal()
        return own if all_finite(own) else diagonal
    lengths = np.where(np.maximum(problem.scale, 1 / problem.scale) < ORDINARY, 1.0, problem.scale)
    for _ in range(_ROUNDS):
        moved = problem.moved(x, _STEP * lengths * scattered(x.size, 1))
        if objective.jacobian is None or not problem.allows(moved):
            break
        with problem.meter.probing():
            change = np.abs(objective.jacobian.at(moved) - gradient)
        if not all_finite(change):
            break
        rises = np.where(moved != x, change / np.abs(moved - x), 0.0) * lengths**2
        usual = lower_median(rises[rises > 0]) or 1.0
        is_usual = (rises < ORDINARY * usual) & (ORDINARY * rises > usual)
        diagonal = np.where(is_usual, usual, rises) / lengths**2
        longest = np.where(rises > 0, np.maximum(lengths, 1.0), lengths)
        before, lengths = lengths, np.minimum(lengths * np.sqrt(usual / rises), longest)
        if largest(np.maximum(before / lengths, lengths / before)) < ORDINARY**0.5:
            break
    return diagonal
