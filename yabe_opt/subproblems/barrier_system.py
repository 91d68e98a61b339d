"""Newton's equations for the barrier KKT conditions, with slacks and bound multipliers eliminated.

    (G + S) du - A^T dy = -(grad L without z) + the bounds' pull,    A du = -g,

where S = Z / D, and the pull of each bound is mu / d for the paper's direction.
"""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import Hessian, Matrix
from ..linalg.vectors import Array
from ..problem.slacks import SlackForm
from .kkt import KKTSystem


class BarrierSystem:
    """One factorisation for any number of right-hand sides."""

    def __init__(self, slacks: SlackForm) -> None:
        self.slacks = slacks
        self.kkt = KKTSystem(slacks.n, slacks.form.m)
        self._zeros = np.zeros(slacks.equalities)

    def factor(
        self,
        hessian: Hessian,
        jacobian: Matrix,
        ratios: Array,
        softness: float = 0.0,
        proximity: Array | None = None,
        convexify: bool = True,
    ) -> bool:
        """Factor for z / d = `ratios`.

        With `softness`, A du + softness dy = -g. `proximity` is added to G's diagonal.
        """
        slacks, n = self.slacks, self.slacks.n
        stiffness = slacks.total(ratios)
        dual = self._zeros
        if slacks.inequalities:
            self._compliance = dual = 1 / np.maximum(stiffness[n:], 1e-200)
            if slacks.equalities:
                dual = np.concatenate((self._zeros, dual))
        primal = stiffness[:n]
        if proximity is not None:
            primal = primal + proximity
        self.kkt.load(hessian, jacobian)
        return self.kkt.factor(primal, dual + softness if softness else dual, convexify)

    def solve(self, force: Array, g: Array, roughly: bool = False) -> tuple[Array, Array]:
        """du and -dy, for the first equation's right-hand side `force`."""
        slacks, n = self.slacks, self.slacks.n
        right = np.concatenate((force[:n], -g))
        if not slacks.inequalities:
            solution = self.kkt.solve(right, roughly)
            return solution[:n], solution[n:]
        first = n + slacks.equalities
        give = force[n:] * self._compliance
        right[first:] += give
        solution = self.kkt.solve(right, roughly)
        give += solution[first:] * self._compliance
        return np.concatenate((solution[:n], give)), solution[n:]
