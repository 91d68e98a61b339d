"""The LP and the two QPs of PFSQP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...globalization.linearisation import Linearisation
from ...linalg.vectors import TINY, Array, norm_inf
from ...subproblems.programs import Program, Solution

_LEAST_SHARE = 1e-8  # of the full step; less is lost in the QPs' own errors
_ABSOLUTE, _RELATIVE = 1e-9, 1e-6  # how near a step must end to a bound to have met it


def boxed(program: Program, widths: Array) -> Program:
    """The program with |s| <= widths as well."""
    n, lower, upper = widths.size, program.lower.copy(), program.upper.copy()
    lower[:n], upper[:n] = np.maximum(lower[:n], -widths), np.minimum(upper[:n], widths)
    return replace(program, lower=lower, upper=upper)


def own_multipliers(here: Linearisation, solution: Solution) -> Array:
    """The multipliers without those of the box, which is no part of the problem."""
    d, multipliers, (lower, upper) = solution.d, solution.multipliers.copy(), here.step_bounds
    bound = np.where(solution.z > 0, lower[: d.size], upper[: d.size])
    multipliers[: d.size] *= np.abs(d - bound) <= _ABSOLUTE + _RELATIVE * np.abs(d)
    return multipliers


def combined(program: Program, along: Array, full: Array, backtrack: float) -> Array:
    """s_p: as much of the full step as keeps half the decrease of the tangential step `along`."""
    full = full * min(1.0, norm_inf(along) / max(norm_inf(full), TINY))
    goal, share = 0.5 * program.value(along), 1.0
    while share > _LEAST_SHARE:
        step = along + share * (full - along)
        if program.value(step) <= goal:
            return step
        share *= backtrack
    return along
