"""One function among those that are differenced together."""

from __future__ import annotations

import numpy as np

from ...linalg.matrices import Matrix
from ...linalg.vectors import Array
from ...problem.model import Function, Problem
from .colouring import Layout
from .linearity import KeptJacobian
from .pattern import JacobianPattern


class Part:
    """The function's pattern, its last Jacobian, and its place among the joint outputs."""

    def __init__(
        self, function: Function, problem: Problem, first_output: int, dense: Layout, probe: bool
    ) -> None:
        assert function.value is not None
        self.function, self.call = function, function.value
        self.outputs = slice(first_output, first_output + function.size)
        self.pattern = JacobianPattern(function, problem, dense, probe)
        self.kept = KeptJacobian(self.call.read.precision)
        # A point, and the second derivative of each output along each variable there.
        self.bends: tuple[Array, Matrix] | None = None
        self.count = 0  # of Jacobians differenced
        self.allowance: Array | float = 0.0  # for a mismatch that is no missing entry

    @property
    def is_dense(self) -> bool:
        return self.pattern.layout.pattern is None

    def widen_allowance(self, mismatch: Array) -> None:
        self.allowance = np.maximum(self.allowance, mismatch)
