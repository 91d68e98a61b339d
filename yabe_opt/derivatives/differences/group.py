"""Functions that are differenced at the same points: dense ones together, a sparse one alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...linalg.matrices import Matrix
from ...linalg.memory import JACOBIAN_COPIES, require_dense
from ...linalg.vectors import Array, clip
from ...problem.evaluator import Evaluator
from ...problem.model import Function, Problem
from .colouring import Layout
from .stencils import difference
from .steps import SHORTEST, DifferenceSettings, StepRule, fitted_steps

_COMPLEX_STEP = 1e-20


def own_settings(function: Function, settings: DifferenceSettings) -> DifferenceSettings:
    """The same object, unless the function has a scheme or a step of its own."""
    if function.scheme is not None:
        settings = replace(settings, scheme=function.scheme)
    if function.relative_step is not None:
        settings = replace(settings, relative_step=function.relative_step, absolute_step=None)
    return settings


class Group:
    """One table of values gives the Jacobians of all its functions."""

    def __init__(
        self, problem: Problem, functions: list[Function], layout: Layout,
        settings: DifferenceSettings,
    ) -> None:  # fmt: skip
        self.evaluator, self.layout, self.settings = Evaluator(problem, functions), layout, settings
        require_dense(
            layout.count, self.evaluator.size, f"Differencing {functions[-1].name}",
            "Give its jac as a sparse matrix, or put dense constraints in a function of their own.",
            JACOBIAN_COPIES,
        )  # fmt: skip

    def jacobian(self, x: Array, values: Array, rule: StepRule, central: bool) -> Matrix:
        """At x, where (f, c) has these values. `central` applies if we may choose the scheme."""
        evaluator, scheme = self.evaluator, self.settings.scheme
        problem, improved = evaluator.problem, central and scheme == "auto"
        if scheme == "cs":
            return self._by_complex_steps(x)
        central = improved or scheme == "3-point"
        lengths = rule.steps(x, central)
        if (asked := self.settings.asked_step(problem, x)) is not None:
            lengths = np.maximum(asked, lengths if improved else SHORTEST * np.abs(x))
        steps = fitted_steps(problem, x, lengths, 1 + central)
        jacobian = difference(evaluator, self.layout, x, evaluator.row_at(x, values), steps)[0]
        is_ours = evaluator.functions[0] is problem.objective and not central and asked is None
        if is_ours and rule.curvatures is not None and isinstance(jacobian, np.ndarray):
            # The error of truncation. It is limited, or a wrong curvature would feed on itself.
            most = 2 * np.abs(jacobian[0])
            jacobian[0] -= clip(0.5 * steps[0] * rule.curvatures, -most, most)
        return jacobian

    def blocks(self, jacobian: Matrix) -> dict[Function, Matrix]:
        """Each function's rows of the group's Jacobian."""
        functions, spans = self.evaluator.functions, self.evaluator.spans
        if not isinstance(jacobian, np.ndarray):
            return {functions[0]: jacobian}
        return {function: jacobian[span] for function, span in zip(functions, spans, strict=True)}

    def _by_complex_steps(self, x: Array) -> Matrix:
        layout, step = self.layout, _COMPLEX_STEP * self.evaluator.problem.scale_at(x)
        points = list(layout.points(x.astype(complex), x + 1j * step, range(layout.count)))
        tables = [
            function.value.imaginary_parts(points, function.size)
            for function in self.evaluator.functions
            if function.value is not None
        ]
        return layout.unpack(np.hstack(tables), 1 / step)
