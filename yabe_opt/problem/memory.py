"""What a solve leaves for a warm start, an explanation or a sensitivity analysis.

Results are pickled and kept, so this is stored as built-in types and numpy arrays alone. A change
to the fields needs a new `FORMAT`, and a step in `from_data` that brings older data up to it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..linalg.vectors import Array

FORMAT = 4
_RENAMED_IN_4 = {
    "row_lower": "c_lower", "row_upper": "c_upper", "typical": "scale",
    "equality_slopes": "equality_gradients",
}  # fmt: skip


@dataclass
class Memory:
    """Everything is in the user's units and order, except the curvature's and the gradients."""

    solved: bool
    sizes: list[int]  # the number of values of each constraint
    y: Array
    z: Array
    lower: Array
    upper: Array
    c_lower: Array
    c_upper: Array
    scale: Array  # of the variables
    method: str = ""
    seconds_in_functions: float = 0.0
    objective_scale: float = 1.0
    jacobian_patterns: dict[str, Array] = field(default_factory=dict)
    learnt_by_curvature: dict[str, Any] = field(default_factory=dict)
    learnt_by_method: dict[str, Any] = field(default_factory=dict)
    equality_gradients: dict[str, Any] = field(default_factory=dict)  # scaled, at a solution
    noise: Array | None = None
    has_kink: bool = False
    curvature: Array | None = None  # the diagonal of the Hessian
    # Of a solve that was stopped: the point that it "returned", its "last" iterate, "y" and "z",
    # its "origin", and whether its differences were "central".
    unfinished: dict[str, Any] = field(default_factory=dict)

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
        return cls(**(fields if version == FORMAT else _from_formats_1_to_3(fields)))

    def point_to_continue(self, x: Array) -> Array:
        """The last iterate of a stopped solve, unless the user has changed the result's x."""
        if self.unfinished and not np.array_equal(x, self.unfinished["returned"]):
            self.unfinished, self.learnt_by_method = {}, {}
        return self.unfinished.get("last", x)


def _from_formats_1_to_3(fields: dict[str, Any]) -> dict[str, Any]:
    """The variables have no origins now, and SSBSQP's matrix is kept like any other."""
    fields = {_RENAMED_IN_4.get(name, name): value for name, value in fields.items()}
    fields.pop("origin", None)
    if (matrix := fields.pop("learnt_by_method").get("matrix")) is not None:
        learnt = {"patterns": {}, "pairs": {}, "learnt": ["fun"], "matrix": matrix, "steps": None}
        fields["learnt_by_curvature"] = learnt
    return fields
