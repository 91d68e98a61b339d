"""Check a trace's derivatives against differences of its own values.

The `Recorder` holds those values to the function's, so this is a check on the rules.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..linalg.matrices import Matrix, magnitudes
from ..linalg.vectors import Array, all_finite, scattered
from ..problem.model import Problem

if TYPE_CHECKING:  # small problems load no tracer
    from .tracing import Recording

# Relative distances: to a point that is on no kink or bound, and of the step from there.
_BESIDE, _STEP = 1e-4, 2e-6
_SHARES = (0.0, 0.25, 0.5, 1.0)  # of the step, where the tape is run
_SPREADS = 4  # the error allowed, in the differences between the two estimates
_ROUGH = 1e-9  # of the terms: estimates that differ by more prove nothing


def beside(problem: Problem, x: Array, seed: int) -> Array:
    return problem.moved(x, _BESIDE * problem.scale_at(x) * scattered(x.size, 50 + seed))


def is_confirmed(problem: Problem, recording: Recording, x: Array, jacobian: Matrix) -> bool:
    """Along one step from x, where the recording has this Jacobian."""
    sizes = problem.scale_at(x)
    step = problem.moved(x, _STEP * sizes * scattered(x.size, 60)) - x
    table = np.array([recording.values_at(x + share * step) for share in _SHARES])
    near, half, far = table[1:] - table[0]
    fine, coarse, claimed = 8 * near - 2 * half, 4 * half - far, jacobian.dot(step)
    if not (all_finite(table) and all_finite(np.atleast_1d(claimed))):
        return False
    entries, spread = magnitudes(jacobian), np.abs(fine - coarse)
    terms = np.abs(table[0]) + entries.dot(np.abs(x) + sizes) + np.abs(far - 2 * half) / _STEP**2
    allowed = _SPREADS * spread + _STEP * recording.precision**0.5 * terms
    return bool(np.all((np.abs(claimed - fine) <= allowed) & (spread <= _ROUGH * terms)))
