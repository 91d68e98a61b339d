"""delta, the bound on the violation that the main loop lowers."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from ...globalization.linearisation import Linearisation
from ...linalg.vectors import EPS, norm_1
from ...problem.optimality import violation_units
from ..method import Context

_MOST_WIDENINGS = 10
_OUTGROWN, _PATIENCE = 30, 5  # residual / delta, after this many inner steps
_NEGLIGIBLE = 0.01  # of the violation that the KKT check allows


def infeasibility(at: Linearisation) -> float:
    """|g|, with each slack as near to its row as its bounds allow."""
    return sqrt(at.excess.dot(at.excess))


class ViolationBound:
    """Step 1 of the main loop, with its safeguards."""

    def __init__(self, context: Context) -> None:
        self.delta = inf
        enabled, self._tau = context.settings.safeguards, context.settings.tolerance_decay
        self._widenings = _MOST_WIDENINGS if "delta_widening" in enabled else 0
        self._inner_steps = 0
        units = violation_units(context.form, 0.0)
        self.negligible = _NEGLIGIBLE * context.tolerance * float(np.min(units, initial=1.0))

    def is_met(self, residual: float) -> bool:
        """Whether this outer iteration is over."""
        return residual <= self.delta

    def is_outgrown(self, here: Linearisation, residual: float) -> bool:
        """A small residual beside a saddle sets a delta in which the way down is a crawl."""
        waited = self._widenings > 0 and self._inner_steps >= _PATIENCE
        return waited and residual > _OUTGROWN * self.delta and self.delta > infeasibility(here)

    def renew(self, here: Linearisation, residual: float) -> None:
        """Start an outer iteration: delta = tau |r|, but no less than rounding allows."""
        self._widenings -= not self.is_met(residual)
        self._inner_steps = 0
        rounding = 4 * EPS * (norm_1(here.point.c) + norm_1(here.point.x))
        self.delta = max(self._tau * residual, rounding, self.negligible)

    def count_step(self) -> None:
        self._inner_steps += 1

    def halve_below(self, here: Linearisation) -> None:
        self.delta = 0.5 * infeasibility(here)
