"""Check a trace's derivatives against differences of its own values.

The `Recorder` holds those values to the function's, so this is a check on the rules.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..linalg.matrices import Matrix, magnitudes
from ..linalg.vectors import Array, all_finite, scattered
from ..problem.model import Problem
from ..problem.significance import ERRORS, LOCAL_PROBE

if TYPE_CHECKING:  # small problems load no tracer
    from .tracing import Recording

NEAR = 2e-6  # the relative step over which a tape is checked
_SHARES = (0.0, 0.25, 0.5, 1.0)  # of the step, where the tape is run
_ROUGH = 1e-9  # of the terms: estimates that differ by more prove nothing


def beside(problem: Problem, x: Array, seed: int) -> Array:
    """A point that is on no kink or bound."""
    return problem.moved(x, LOCAL_PROBE * problem.scale_at(x) * scattered(x.size, seed + 2))


def is_confirmed(problem: Problem, recording: Recording, x: Array, jacobian: Matrix) -> bool:
    """Along one step from x, where the recording has this Jacobian."""
    sizes = problem.scale_at(x)
    step = problem.moved(x, NEAR * sizes * scattered(x.size, 1)) - x
    table = np.array([recording.values_at(x + share * step) for share in _SHARES])
    near, half, far = table[1:] - table[0]
    fine, coarse, claimed = 8 * near - 2 * half, 4 * half - far, jacobian.dot(step)
    if not (all_finite(table) and all_finite(np.atleast_1d(claimed))):
        return False
    entries, spread = magnitudes(jacobian), np.abs(fine - coarse)
    terms = np.abs(table[0]) + entries.dot(np.abs(x) + sizes) + np.abs(far - 2 * half) / NEAR**2
    allowed = ERRORS * spread + NEAR * recording.precision**0.5 * terms
    return bool(np.all((np.abs(claimed - fine) <= allowed) & (spread <= _ROUGH * terms)))
