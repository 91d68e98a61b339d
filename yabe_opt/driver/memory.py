"""What a solve leaves for a warm start, an explanation or a sensitivity analysis.

Results are pickled and kept, so this is stored as built-in types and numpy arrays alone. A change
to the fields needs a new `FORMAT`, and a step in `from_data` that brings older data up to it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..linalg.vectors import Array
from ..methods.method import Context, WarmStart
from ..problem.model import Problem

FORMAT = 3  # format 2 had no `equality_slopes`, and format 1 no `origin` either


@dataclass
class Memory:
    """Everything is in the user's units and order, except the `learnt` matrices and the slopes."""

    solved: bool
    sizes: list[int]  # the rows of each constraint
    y: Array
    z: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    typical: Array
    method: str = ""
    seconds_in_functions: float = 0.0
    objective_scale: float = 1.0
    jacobian_patterns: dict[str, Array] = field(default_factory=dict)
    learnt_by_curvature: dict[str, Any] = field(default_factory=dict)
    learnt_by_method: dict[str, Any] = field(default_factory=dict)
    origin: Array | None = None
    equality_slopes: dict[str, Any] = field(default_factory=dict)  # scaled, at a solution

    def to_data(self) -> dict[str, Any]:
        return {"format": FORMAT, **vars(self)}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Memory:
        fields = dict(data)
        version = fields.pop("format")
        if version > FORMAT:
            raise ValueError(
                f"this result was stored by a later yabe_opt (format {version}; this one reads "
                f"up to {FORMAT}). Upgrade yabe_opt."
            )
        return cls(**fields)

    def _same_variables(self, problem: Problem) -> bool:
        return np.array_equal(self.lower < self.upper, problem.free)

    def restore_units(self, problem: Problem) -> None:
        problem.typical[:] = self.typical
        problem.origin = None if self.origin is None else self.origin.copy()

    def restore_derivatives(self, problem: Problem, first: FirstOrder) -> None:
        """Take over the variables' units and the Jacobians' patterns."""
        self.restore_units(problem)
        first.forget()
        if self._same_variables(problem):
            first.recall(self.jacobian_patterns)

    def warm_start(self, context: Context, method: str) -> WarmStart:
        """Take over the curvature, and give the rest in the form that the method needs."""
        form, learnt = context.form, {}
        if self._same_variables(form.problem):
            ratio = form.objective_scale / self.objective_scale
            if self.learnt_by_curvature:
                context.curvature.recall(_rescaled(self.learnt_by_curvature, ratio))
            if method == self.method:
                learnt = _rescaled(self.learnt_by_method, ratio)
        y, z = form.multipliers_from_user(np.nan_to_num(self.y), np.nan_to_num(self.z))
        return WarmStart(y, z, learnt)


def _rescaled(learnt: dict[str, Any], ratio: float) -> dict[str, Any]:
    """Bring what grows with the objective to its new scale."""
    scaled = {
        name: ratio * learnt[name]
        for name in ("matrix", "barrier_parameter")
        if learnt.get(name) is not None
    }
    if learnt.get("steps"):
        scaled["steps"] = [(s, ratio * y) for s, y in learnt["steps"]]
    return learnt | scaled
