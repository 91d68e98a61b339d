"""The Hessian of the Lagrangian: a sum of terms that are computed, and of a quasi-Newton matrix.

The matrix stands for the functions whose Hessians would cost too much to compute.
"""

from __future__ import annotations

from collections.abc import Set
from functools import reduce
from operator import add
from typing import Any, Protocol

import numpy as np

from ...linalg.assembly import Assembler, Axis
from ...linalg.matrices import (
    Hessian,
    LowRankUpdate,
    Matrix,
    SymmetricMatrix,
    as_dense,
    entries,
    is_finite,
)
from ...linalg.vectors import Array
from ...problem.model import Function
from ...problem.standard_form import Point, StandardForm
from ..first_order import FirstOrder
from .coloured import ColouredHessian, TooDense, gradient_differences
from .given import MOST_PRODUCTS, PROBE_PRODUCTS_FROM, GivenHessian, StrategyHessian, user_products
from .quasi_newton import BFGS, LimitedBFGS
from .second_differences import SecondDifferences

_ALWAYS_BFGS = 40  # variables; up to here BFGS needs fewer evaluations than differences
DENSE_UP_TO = 400  # variables; beyond this, limited memory
_CHEAP_COLOURS, _MOST_COLOURS = 40, 150  # gradients for one Hessian that always pay, and ever do
_COLOURS_SHARE = 0.1  # of the variables: what pays between these
_PROBE_GRADIENTS_FROM = 8  # variables
_ONE = np.ones(1)


class Term(Protocol):
    """The Hessian of weights . function in the user's units: whole, or a sparse lower triangle."""

    function: Function

    def __call__(self, x: Array, weights: Array) -> Matrix | None:
        """None stands for zero."""


class Curvature:
    """Chooses a source for each function's Hessian, and adds them up in the standard form."""

    def __init__(
        self, form: StandardForm, first: FirstOrder, mode: str, safeguards: Set[str],
        diagonal: Array,
    ) -> None:  # fmt: skip
        """`diagonal` is the first quasi-Newton matrix."""
        self.first, self._mode, self._enabled = first, mode, safeguards
        self.form, variables = form, form.variables
        scale = form.objective_scale * form.scales
        self._assembler = Assembler(Axis(variables.size, variables.kept, scale), variables, True)
        self.terms: list[Term] = []
        self.learnt: list[Function] = []
        self.model: Any = None  # the quasi-Newton matrix, if any function is learnt
        self.diagonal = diagonal  # of the last Hessian
        self.updates_model = True  # unless the method has a model of its own, and updates that
        self._previous: Point | None = None
        self._latest: tuple[Point, Hessian] | None = None
        missing = []
        for function in (f for f in self._functions() if f.matrix is None):
            term = None if mode in ("bfgs", "lbfgs") else self._given(function)
            if term is None:
                missing.append(function)
            else:
                self.terms.append(term)
        self._any_given = bool(self.terms)
        if mode == "differences":
            self._difference(missing, form.n)
        elif mode == "auto" and (self.terms or form.n > _ALWAYS_BFGS):
            worth = min(int(_COLOURS_SHARE * form.n), _MOST_COLOURS)
            self._difference(missing, max(_CHEAP_COLOURS, worth))
        else:
            self._learn(missing)

    @property
    def exact(self) -> bool:
        """Whether it is all computed, so that it shows the true curvature."""
        return not (self.learnt or any(isinstance(term, StrategyHessian) for term in self.terms))

    @property
    def is_dense_model(self) -> bool:
        """Whether it is one dense quasi-Newton matrix, and nothing else."""
        return not (self.terms or self.model is None or isinstance(self.model, LimitedBFGS))

    @property
    def is_untrained(self) -> bool:
        """Whether it is a dense quasi-Newton matrix that has had few updates for its size."""
        return bool(self.model and self.is_dense_model and 2 * self.model.updates < self.form.n)

    @property
    def user_diagonal(self) -> Array:
        """The sizes of the last Hessian's diagonal, in the user's units and order."""
        return self.form.diagonal_to_user(np.abs(self.diagonal))

    def at(self, point: Point, y: Array) -> Hessian:
        """The Hessian of f - y.c. Call it at each accepted point, for the updates' sake."""
        if self._latest is None or self._latest[0] is not point:
            computed = self._computed(point, y, objective=True)
            if self.learnt and self.updates_model:
                self._update(point, y)
            self._latest = point, self._sum(computed)
            self.diagonal = self._latest[1].diagonal()
        return self._latest[1]

    def hold_at(self, point: Point) -> None:
        """Let the last computed matrix serve at this point, which is a solution or very nearly."""
        if self._latest is not None and not self.learnt:
            self._latest = point, self._latest[1]

    def of_constraints(self, point: Point, y: Array) -> Array | SymmetricMatrix:
        """The Hessian of -y.c, as far as it is computed and not learnt."""
        return self._total(self._computed(point, y, objective=False))

    def replace(self, matrix: Array) -> None:
        """Take a better matrix in place of the dense quasi-Newton one."""
        self.model.start_from(matrix)
        self._latest, self.diagonal = None, matrix.diagonal()

    def learn_from(self, step: Array, change: Array) -> None:
        """Update a quasi-Newton matrix that is the whole Hessian, by a measured product."""
        if not self.terms and self.updates_model:
            self.model.update(step, change)
            self._latest = None

    def forget_last_point(self) -> None:
        """The next point is not one step on from the last, or has other derivatives."""
        self._previous = self._latest = None

    def memory(self) -> dict[str, Any]:
        """The patterns found and the matrix learnt, in the standard form's units, as plain data."""
        is_limited = isinstance(self.model, LimitedBFGS)
        coloured = (term for term in self.terms if isinstance(term, ColouredHessian))
        return {
            "patterns": {term.function.name: term.remembered() for term in coloured},
            "pairs": {
                term.function.name: term.pairs
                for term in self.terms
                if isinstance(term, SecondDifferences) and term.function.name == "fun"
            },
            "learnt": [name for function in self.learnt for name in function.names],
            "matrix": None if is_limited or self.model is None else self.model.matrix,
            "steps": self.model.steps if is_limited else None,
        }

    def recall(self, memory: dict[str, Any]) -> None:
        """Start from the `memory` of a solve with the same variables, constraints and scaling."""
        if self._mode == "auto" and not self._any_given:  # what was too dense to compute still is
            self._learn_instead([t for t in self.terms if t.function.names[0] in memory["learnt"]])
        if {name for f in self.learnt for name in f.names} == set(memory["learnt"]):
            if isinstance(self.model, BFGS) and memory["matrix"] is not None:
                self.replace(memory["matrix"])
            for step, change in memory["steps"] or ():
                self.model.update(step, change)
        for term in self.terms:
            name = term.function.name
            if isinstance(term, ColouredHessian) and memory["patterns"].get(name):
                term.adopt(*memory["patterns"][name])
            elif isinstance(term, SecondDifferences):
                term.pairs = memory["pairs"].get(name)

    def _functions(self) -> list[Function]:
        """Those that need a source."""
        return self.form.problem.functions

    def _given(self, function: Function) -> Term | None:
        problem, n = self.form.problem, self.form.n
        if function.hessian is not None:
            return GivenHessian(function, problem)
        if function.hessian_product is not None:
            products = user_products(function)
            return ColouredHessian(
                function, problem, products, MOST_PRODUCTS, n > PROBE_PRODUCTS_FROM
            )
        if function.hessian_strategy is not None:
            return StrategyHessian(function, self.first)
        if function.hessian_scheme is not None and self._may_difference(function):
            return self._by_differences(function, max(n, 1))
        return None

    def _may_difference(self, function: Function) -> bool:
        """Differences would call the objective outside a `keep_feasible` constraint."""
        return function is not self.form.problem.objective or self.form.guarded is None

    def _by_differences(self, function: Function, gradients: int) -> Term:
        """A term that may cost about as much as this many gradients."""
        if function.jacobian is None:
            most = (gradients + 3) * self.form.n // 2
            return SecondDifferences(self.first, function, most, optional=self._mode == "auto")
        probe = self.first.settings.probe and self.form.n > _PROBE_GRADIENTS_FROM
        products = gradient_differences(function)
        return ColouredHessian(function, self.form.problem, products, gradients, probe)

    def _difference(self, functions: list[Function], gradients: int) -> None:
        allowed = list(filter(self._may_difference, functions))
        self.terms += [self._by_differences(function, gradients) for function in allowed]
        self._learn([function for function in functions if function not in allowed])

    def _learn(self, functions: list[Function]) -> None:
        """Add these to the functions that are learnt, and begin a new matrix."""
        self.learnt, self._previous, n = self.learnt + functions, None, self.form.n
        if not self.learnt:
            return
        if self._mode == "lbfgs" or (self._mode != "bfgs" and n > DENSE_UP_TO):
            self.model = LimitedBFGS(n)
        else:
            enabled = self._enabled
            self.model = BFGS(n, "bfgs_sizing" in enabled, "conjugate_updates" in enabled)
            if "measured_start" in enabled and not self.terms:
                np.fill_diagonal(self.model.matrix, self.diagonal)

    def _learn_instead(self, dropped: list[Term]) -> None:
        self.terms = [term for term in self.terms if term not in dropped]
        self._learn([term.function for term in dropped])

    def _computed(self, point: Point, y: Array, objective: bool) -> list[Matrix]:
        if not self.terms:
            return []
        form, own, matrices = self.form, self.form.problem.objective, []
        weights = form.constraints.extend(y / -form.objective_scale)
        for term in self.terms:
            function = term.function
            if function is own and not objective:
                continue
            try:
                matrix = term(point.user_x, _ONE if function is own else weights[function.span])
            except TooDense:
                # One dense matrix for the whole Lagrangian learns better than one for a part.
                together = form.n <= DENSE_UP_TO and not self._any_given
                self._learn_instead(self.terms if together else [term])
                return self._computed(point, y, objective)
            if matrix is not None:
                matrices.append(matrix)
        return matrices

    def _sum(self, computed: list[Matrix]) -> Hessian:
        model = self.model
        if model is None:
            return self._total(computed)
        if not isinstance(model, LimitedBFGS):
            return model.matrix + as_dense(self._total(computed)) if computed else model.matrix
        base = self._total(computed)
        if isinstance(base, np.ndarray):
            update = (model.columns * model.weights).dot(model.columns.T)
            return base + update + model.shift * np.eye(self.form.n)
        return LowRankUpdate(base, model.shift, model.columns, model.weights)

    def _total(self, matrices: list[Matrix]) -> Any:
        total: Matrix
        if self.form.small or any(isinstance(part, np.ndarray) for part in matrices):
            if not matrices:
                return np.zeros((self.form.n, self.form.n))
            total = self._assembler.dense(reduce(add, map(_whole, matrices)))
        else:
            total = self._assembler.sparse(matrices, [0] * len(matrices))
        if is_finite(total):
            return total
        values = np.nan_to_num(entries(total), posinf=0.0, neginf=0.0)  # as at a kink
        return values if isinstance(total, np.ndarray) else SymmetricMatrix(total.pattern, values)

    def _update(self, point: Point, y: Array) -> None:
        """By the secant equation of the learnt functions' part of the Lagrangian."""
        previous, self._previous = self._previous, point
        if previous is None or previous is point:
            return
        problem, step = self.form.problem, point.x - previous.x
        if self.terms:
            is_learnt = np.zeros(1 + problem.c_lower.size)
            for function in self.learnt:
                is_learnt[problem.outputs_of(function)] = 1.0
            y = y * self.form.constraints.select(is_learnt[1:])
        change = point.lagrangian_gradient(y) - previous.lagrangian_gradient(y)
        if problem.objective not in self.learnt:
            change -= point.gradient - previous.gradient
        self.model.update(step, change)


def rescaled(memory: dict[str, Any], ratios: Array, factor: float) -> dict[str, Any]:
    """`Curvature.memory`, for variables' scale factors times `ratios`, and f's times `factor`."""
    matrix, steps = memory["matrix"], memory["steps"]
    return memory | {
        "matrix": None if matrix is None else factor * matrix * np.outer(ratios, ratios),
        "steps": steps and [(s / ratios, factor * ratios * y) for s, y in steps],
    }


def _whole(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    rows, columns = matrix.pattern.rows(), matrix.pattern.indices
    lower, whole = rows >= columns, np.zeros(matrix.shape)
    whole[rows[lower], columns[lower]] = whole[columns[lower], rows[lower]] = matrix.data[lower]
    return whole
