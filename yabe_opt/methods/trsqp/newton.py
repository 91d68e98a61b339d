"""The second half of step 1: the linear system with the true G on the QP's active set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...linalg.vectors import Array, norm_inf
from ...subproblems.active_set import ActiveSetSolver, sides_of
from ...subproblems.programs import Program, Solution
from .blend import AT_BOUND

_SHIFTS = (0.0, *np.geomspace(1e-6, 1e6, 7))  # tried until the step is short enough


@dataclass(slots=True)
class Newton:
    """The system's step and multipliers."""

    d: Array
    multipliers: Array
    signed: Array  # which multipliers have the sign that their bound needs
    shift: float  # what was added to G's diagonal
    revised: bool  # whether the active set is another than the QP's


class NewtonSteps:
    """With more than one round, the safeguard `active_set_search` revises the QP's set."""

    def __init__(self, system: ActiveSetSolver, rounds: int, step_ratio: float) -> None:
        self._system, self._rounds, self._step_ratio = system, rounds, step_ratio
        self.settled = False  # whether the last step solved its whole QP

    def solve(self, program: Program, steepest: Solution) -> Newton | None:
        """A step at most M times as long as the QP's. None if the system has no solution."""
        system, sides = self._system, sides_of(program, steepest)
        longest = self._step_ratio * norm_inf(steepest.d) + AT_BOUND
        found, shift = self._search(program, sides, steepest.y, longest), 0.0
        self.settled = found is not None
        if found is None:
            for shift in _SHIFTS:
                found = system.solve(program, sides, steepest.y, True, shift)
                if found is None or norm_inf(found.d) <= longest:
                    break
            found = found and system.walk(program, steepest.d, found, shift, self._rounds - 1)
        if found is None or not norm_inf(found.d) <= longest:
            return None
        signed = (system.sides * found.multipliers > 0) | (program.lower == program.upper)
        revised = system.sides.tobytes() != sides.tobytes()
        return Newton(found.d, found.multipliers, signed, shift + system.kkt.shift, revised)

    def _search(self, program: Program, sides: Array, y: Array, longest: float) -> Solution | None:
        """A local solution of the whole QP, from the last good active set or from this one."""
        if self._rounds == 1:
            return None
        for guess in [self._system.sides, sides] if self.settled else [sides]:
            found = self._system.optimise(program, guess, y, self._rounds, convexify=True)
            if found is not None and norm_inf(found.d) <= longest:
                return found
        return None
