"""Newton's equations for the barrier KKT conditions, with bound multipliers and slacks eliminated.

    (G + S) du - A^T dy = -(grad L without z) + the bounds' pull,    A du = -g,

where S = Z / D, and the pull of each bound is mu / d for the paper's direction.
"""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import Hessian, Matrix, row_maxima
from ..linalg.vectors import Array
from ..problem.slacks import SlackForm
from .kkt import KKTSystem

_FEW = 36  # unknowns; up to here the numpy calls that eliminate slacks cost more than they save
# Errors can make dependent equalities look independent, and a step would then obey a constraint
# that does not exist. So each is regularised by the square of this share of its gradient.
_DIFFERENCING_ERROR = 3e-6


class BarrierSystem:
    """One factorisation for any number of right-hand sides."""

    def __init__(self, slacks: SlackForm) -> None:
        self.slacks, m = slacks, slacks.form.m
        self._eliminate = slacks.inequalities > 0 and not (
            slacks.form.small and slacks.size + m <= _FEW
        )
        self._order = slacks.n if self._eliminate else slacks.size
        self.kkt = KKTSystem(self._order, m, slacks.form.problem.meter, self._order - slacks.n)
        self._zeros = np.zeros(slacks.equalities if self._eliminate else m)
        self._compliance = self._zeros  # of the eliminated slacks, in the last system
        is_differenced = not slacks.form.derivatives.exact
        self._may_be_dependent = is_differenced and slacks.equalities > 1

    def factor(
        self,
        hessian: Hessian,
        jacobian: Matrix,
        ratios: Array,
        softness: float = 0.0,
        proximity: Array | None = None,
        convexify: bool = True,
        any_inertia: bool = False,
    ) -> bool:
        """Factor for z / d = `ratios`.

        With `softness`, A du + softness dy = -g. `proximity` is added to G's diagonal.
        """
        slacks, n = self.slacks, self.slacks.n
        primal, dual = slacks.total(ratios), self._zeros
        if proximity is not None:
            primal[:n] += proximity
        if self._eliminate:
            self._compliance = dual = 1 / np.maximum(primal[n:], 1e-200)
            primal = primal[:n]
            if slacks.equalities:
                dual = np.concatenate((self._zeros, dual))
        if self._may_be_dependent:
            weights = _DIFFERENCING_ERROR / np.sqrt(np.maximum(primal[:n], 1.0))
            dual = dual + row_maxima(jacobian, weights) ** 2
        self.kkt.load(hessian, jacobian)
        return self.kkt.factor(
            primal, dual + softness if softness else dual, convexify, any_inertia
        )

    def solve(
        self, right_side: Array, minus_g: Array, roughly: bool = False
    ) -> tuple[Array, Array]:
        """du and -dy, for the right-hand sides of the two equations."""
        n = self._order
        if not self._eliminate:
            solution = self.kkt.solve(np.concatenate((right_side, minus_g)), roughly)
            return solution[:n], solution[n:]
        first = n + self.slacks.equalities
        give = right_side[n:] * self._compliance
        right = np.concatenate((right_side[:n], minus_g))
        right[first:] += give
        solution = self.kkt.solve(right, roughly)
        give += solution[first:] * self._compliance
        return np.concatenate((solution[:n], give)), solution[n:]
