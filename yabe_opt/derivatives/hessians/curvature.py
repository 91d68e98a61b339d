"""The Hessian of the Lagrangian: computed where that is cheap, learnt from steps elsewhere."""

from __future__ import annotations

from collections.abc import Set
from functools import reduce
from operator import add
from typing import Any, Protocol, TypeAlias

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
from ...linalg.vectors import Array, inner
from ...problem.model import Function
from ...problem.standard_form import Point, StandardForm
from ..first_order import FirstOrder
from .coloured import ColouredHessian, TooDense, gradient_differences
from .diagonal import DiagonalSecant
from .given import MOST_PRODUCTS, PROBE_PRODUCTS_FROM, GivenHessian, StrategyHessian, user_products
from .quasi_newton import BFGS, LimitedBFGS, cubic_factor
from .second_differences import SecondDifferences

_START_WITH_BFGS = 40  # variables; up to here BFGS needs fewer evaluations than differences
_DENSE_BFGS = 400  # variables; beyond this, limited memory
_CHEAP_COLOURS = 40  # gradients for one Hessian that always pay
_MOST_COLOURS = 150  # and that ever do
_BFGS_PATIENCE = 25  # updates, beyond one for each variable
_PATIENCE_WITH_VALUES = 3  # for each variable, where a Hessian would come from values alone
_DENSE_FROM_VALUES = 100  # variables; the most for a dense Hessian by second differences
_ALWAYS_AFFORDABLE, _LEAST_HESSIANS = 6, 3  # variables; and Hessians that any switch may take
_PROBE_GRADIENTS_FROM = 8  # variables
_TEST_SEPARABLE_FROM = 10  # variables
_FLAT = 1e-3  # a surveyed curvature that is no better a guess than 1
_ONE = np.ones(1)


Model: TypeAlias = BFGS | LimitedBFGS | DiagonalSecant


class Term(Protocol):
    """The Hessian of weights . function in the user's units: whole, or a sparse lower triangle."""

    function: Function

    def __call__(self, x: Array, weights: Array) -> Matrix | None:
        """None stands for zero."""


class Curvature:
    """Chooses a source for each function's Hessian, and adds them up in the standard form."""

    def __init__(
        self, form: StandardForm, first: FirstOrder, mode: str, safeguards: Set[str]
    ) -> None:
        self.form, self._first, self._mode = form, first, mode
        self._sized = "bfgs_sizing" in safeguards
        self._cubic = "cubic_secant" in safeguards
        self._conjugate = "conjugate_updates" in safeguards
        variables = form.variables
        scale = variables.scale
        if form.objective_scale != 1.0:
            scale = form.objective_scale * (np.ones(form.n) if scale is None else scale)
        self._assembler = Assembler(Axis(variables.size, variables.kept, scale), variables, True)
        # From y in the standard form to the weights of the user's rows.
        row_scale = 1.0 if form.rows.scale is None else form.rows.scale
        self._weight_factors = row_scale / -form.objective_scale
        self._reorder = Axis(form.rows.size, form.rows.kept, None)
        self.terms: list[Term] = []
        self.learnt: list[Function] = []
        self.model: Model | None = None
        self._previous: Point | None = None
        self._latest: Hessian | None = None
        self._held_at: Point | None = None
        self._steps_learnt = 0
        self._may_switch = mode == "auto" and "computed_hessian" in safeguards
        self._switched = False  # from updates to differences
        self._calls_at_switch = self._computed_since = 0
        self._missing = missing = list[Function]()
        for function in form.problem.functions:
            if function.matrix is None:
                term = None if mode in ("bfgs", "lbfgs") else self._given(function)
                if term is None:
                    missing.append(function)
                else:
                    self.terms.append(term)
        self._any_given = bool(self.terms)
        self._separable = False
        # Values alone are all that there is. They, or their traces, may show a diagonal Hessian.
        worth_testing = (
            mode == "auto"
            and "separable_hessian" in safeguards
            and form.n >= _TEST_SEPARABLE_FROM
            and not self.terms
        )
        self._may_be_diagonal = worth_testing and all(
            function.jacobian is not None and function.jacobian.is_traced for function in missing
        )
        self._may_be_separable = worth_testing and first.has_surveyed(missing)
        if self._may_be_separable:
            self._learn(missing)
        elif missing:
            self._choose_sources()

    @property
    def exact(self) -> bool:
        """Whether the matrix shows negative curvature where there is some."""
        return not self.learnt

    def at(self, point: Point, y: Array) -> Hessian:
        """The Hessian of f - y.c. Call it at each accepted point, for the updates' sake."""
        if point is self._held_at and self._latest is not None and not self.learnt:
            return self._latest
        if self._may_be_separable:
            self._may_be_separable, self._separable = False, self._first.find_separable()
            if not self._separable:
                self._choose_sources()
        per_variable = _PATIENCE_WITH_VALUES if self._first.differenced else 1
        if self.learnt and self._steps_learnt > _BFGS_PATIENCE + per_variable * self.form.n:
            self.improve()  # BFGS has by now cost what differences would
        elif self._switched and self._has_spent_its_share():
            self._go_back()
        computed = self._computed(point, y, objective=True)
        if not self.learnt:
            self._latest = self._total(computed)
            return self._latest
        model = self._updated(point, y)
        if isinstance(model, DiagonalSecant):
            return model.matrix
        if isinstance(model, BFGS):
            return model.matrix + as_dense(self._total(computed)) if computed else model.matrix
        base = self._total(computed)
        if isinstance(base, np.ndarray):
            update = (model.columns * model.weights).dot(model.columns.T)
            return base + update + model.shift * np.eye(self.form.n)
        return LowRankUpdate(base, model.shift, model.columns, model.weights)

    @property
    def costs_evaluations(self) -> bool:
        return any(isinstance(term, ColouredHessian | SecondDifferences) for term in self.terms)

    def hold_at(self, point: Point) -> None:
        """Let the last matrix serve at this point, which is a solution or very nearly."""
        self._held_at = point

    def surveyed(self, y: Array) -> float:
        """The mean curvature of the Lagrangian that the survey of the start shows; 0 if none."""
        form = self.form
        found = self._first.surveyed(form.objective_scale, -form.rows.extend(y))
        if found is None:
            return 0.0
        step = form.from_user(found[0])
        return 2 * found[1] / step.dot(step)

    def of_rows(self, point: Point, y: Array) -> Array | SymmetricMatrix:
        """The Hessian of -y.c, as far as it is computed and not learnt."""
        return self._total(self._computed(point, y, objective=False))

    def improve(self) -> bool:
        """Change from updates to differences, if the size allows. False if nothing changes."""
        if not (self.learnt and self._may_switch):
            return False
        self._may_switch = False
        most_variables = _DENSE_FROM_VALUES if self._first.differenced else _DENSE_BFGS
        if self.form.n > most_variables:
            return False
        missing, self.learnt, self._separable = self.learnt, [], False
        self._difference(missing, self.form.n)
        self._switched, self._calls_at_switch = not self.learnt, self._calls()
        return len(self.learnt) < len(missing)

    def forget(self) -> None:
        """Start the updates again."""
        self.model = self._previous = self._held_at = None

    def memory(self) -> dict[str, Any]:
        """The patterns found and the matrix learnt, in the standard form's units, as plain data."""
        if all(type(term) is GivenHessian for term in self.terms) and not self.learnt:
            return {}
        patterns = {
            term.function.name: term.remembered()
            for term in self.terms
            if isinstance(term, ColouredHessian)
        }
        pairs = {
            term.function.name: term.pairs
            for term in self.terms
            if isinstance(term, SecondDifferences) and term.function is self.form.problem.objective
        }
        model = self.model if self.learnt else None
        learnt, matrix = self.learnt, model.matrix if isinstance(model, BFGS) else None
        if self._switched and not self._any_given and isinstance(self._latest, np.ndarray):
            learnt, matrix = self._missing, self._latest  # dear to compute, and a fine start
        return {
            "patterns": patterns,
            "pairs": pairs,
            "learnt": [name for function in learnt for name in function.names],
            "matrix": matrix,
            "steps": model.steps if isinstance(model, LimitedBFGS) else None,
        }

    def recall(self, memory: dict[str, Any]) -> None:
        """Start from the `memory` of a solve with the same variables, rows and scaling."""
        if self._may_be_separable and (memory["matrix"] is not None or memory["pairs"]):
            self._may_be_separable = False
            self._choose_sources()
        if self._may_be_separable:
            return
        if self._mode == "auto":  # what was too dense to compute still is
            self._learn_instead([
                term for term in self.terms
                if term.function.names[0] in memory["learnt"] and term.function in self._missing
            ])  # fmt: skip
        names = {name for function in self.learnt for name in function.names}
        if names and names == set(memory["learnt"]):
            self.model = model = self._new_model()
            if isinstance(model, BFGS) and memory["matrix"] is not None:
                model.start_from(memory["matrix"])
            for step, change in memory["steps"] or ():
                model.update(step, change)
        for term in self.terms:
            name = term.function.name
            if isinstance(term, ColouredHessian) and memory["patterns"].get(name):
                term.adopt(*memory["patterns"][name])
            elif isinstance(term, SecondDifferences):
                term.pairs = memory["pairs"].get(name)

    def _calls(self) -> int:
        calls = (call for f in self._missing for call in (f.value, f.jacobian) if call is not None)
        return sum(call.count for call in calls)

    def _has_spent_its_share(self) -> bool:
        """Dear Hessians may cost as much as the solve had before them."""
        self._computed_since += 1
        dear = self.form.n > _ALWAYS_AFFORDABLE and self._computed_since > _LEAST_HESSIANS
        return dear and self._calls() > 2 * self._calls_at_switch

    def _go_back(self) -> None:
        """To updates, which begin from the last matrix."""
        self._switched = False
        self._learn_instead([term for term in self.terms if term.function in self._missing])
        self.model = self._new_model()
        latest = None if self._any_given else self._latest
        if isinstance(self.model, BFGS) and isinstance(latest, np.ndarray | SymmetricMatrix):
            self.model.start_from(as_dense(latest))

    def _choose_sources(self) -> None:
        """For the functions that came without a Hessian."""
        n, self.learnt = self.form.n, []
        if self._mode == "differences":
            self._difference(self._missing, n)
        elif self._mode == "auto" and (self.terms or n > _START_WITH_BFGS):
            self._difference(self._missing, max(_CHEAP_COLOURS, min(n // 10, _MOST_COLOURS)))
        elif self._may_be_diagonal:
            self._difference(self._missing, 1)
        else:
            self._learn(self._missing)

    def _given(self, function: Function) -> Term | None:
        problem = self.form.problem
        if function.hessian is not None:
            return GivenHessian(function, problem)
        if function.hessian_product is not None:
            products = user_products(function)
            return ColouredHessian(
                function, problem, products, MOST_PRODUCTS, self.form.n > PROBE_PRODUCTS_FROM
            )
        if function.hessian_strategy is not None:
            return StrategyHessian(function, self._first)
        if function.hessian_scheme is not None and not self._off_limits(function):
            return self._by_differences(function, max(self.form.n, 1))
        return None

    def _off_limits(self, function: Function) -> bool:
        """Differences would call the objective outside a `keep_feasible` row."""
        return function is self.form.problem.objective and self.form.guarded is not None

    def _by_differences(self, function: Function, gradients: int) -> Term:
        """A term that may cost about as much as this many gradients."""
        probe = self._first.probe
        if function.jacobian is None:
            most = (gradients + 3) * self.form.n // 2
            return SecondDifferences(self._first, function, most, optional=self._mode == "auto")
        products = gradient_differences(function)
        probe = probe and self.form.n > _PROBE_GRADIENTS_FROM
        return ColouredHessian(function, self.form.problem, products, gradients, probe)

    def _difference(self, functions: list[Function], gradients: int) -> None:
        for function in functions:
            if self._off_limits(function):
                self._learn([function])
            else:
                self.terms.append(self._by_differences(function, gradients))

    def _learn(self, functions: list[Function]) -> None:
        self.learnt = self.learnt + functions
        self.forget()

    def _learn_instead(self, dropped: list[Term]) -> None:
        self.terms = [term for term in self.terms if term not in dropped]
        self._learn([term.function for term in dropped])

    def _new_model(self, first: float = 1.0) -> Model:
        n = self.form.n
        if self._separable:
            return DiagonalSecant(n, self.form.small, first)
        dense = self._mode == "bfgs" or (self._mode != "lbfgs" and n <= _DENSE_BFGS)
        return BFGS(n, self._sized, first, self._conjugate) if dense else LimitedBFGS(n)

    def _computed(self, point: Point, y: Array, objective: bool) -> list[Matrix]:
        if not self.terms:
            return []
        form, own, matrices = self.form, self.form.problem.objective, []
        weights = y * self._weight_factors
        if form.rows.kept is not None:
            weights = self._reorder.extend(weights)
        for term in self.terms:
            function = term.function
            if function is own and not objective:
                continue
            try:
                matrix = term(point.user_x, _ONE if function is own else weights[function.rows])
                if matrix is not None:
                    matrices.append(matrix)
            except TooDense:
                # One dense matrix for the whole Lagrangian learns better than one for a part.
                together = form.n <= _DENSE_BFGS and not self._any_given
                self._learn_instead(self.terms if together else [term])
                return self._computed(point, y, objective)
        return matrices

    def _total(self, matrices: list[Matrix]) -> Any:
        total: Matrix
        if self.form.small or any(isinstance(part, np.ndarray) for part in matrices):
            if not matrices:
                return np.zeros((self.form.n, self.form.n))
            total = self._assembler.dense(reduce(add, map(_whole, matrices)))
        else:
            total = self._assembler.sparse(matrices, [0] * len(matrices))
        if not is_finite(total):  # as at a kink: go on without what is undefined
            values = np.nan_to_num(entries(total), posinf=0.0, neginf=0.0)
            return (
                values if isinstance(total, np.ndarray) else SymmetricMatrix(total.pattern, values)
            )
        return total

    def _updated(self, point: Point, y: Array) -> Model:
        previous = self._previous
        if self.model is None:
            first = 1.0 if self._steps_learnt or not self._sized else self.surveyed(y)
            first = first if self._separable else max(first, 1.0)
            self.model = self._new_model(first if first > _FLAT else 1.0)
        if previous is not None and previous is not point:
            blur = self._first.accuracy.blur
            if blur and self.form.distance(previous.x, point.x) < blur:
                return self.model  # the change in the gradient would be mostly noise
            objective = True
            if self.terms:
                objective = self.form.problem.objective in self.learnt
                y = y * self._learnt_rows()
            change = point.gradient - previous.gradient if objective else np.zeros(self.form.n)
            if y.size:
                change += previous.jacobian.T.dot(y) - point.jacobian.T.dot(y)
            step = point.x - previous.x
            doubted = isinstance(self.model, DiagonalSecant) and self.model.is_doubtful(
                step, change
            )
            if doubted and not self._first.stays_separable(previous, point):
                self._separable = False
                self.model = self._new_model()
            if self._cubic and not (self.terms or self._separable):
                change *= cubic_factor(previous, point, y, step, inner(step, change))
            self.model.update(step, change)
            self._steps_learnt += 1
        self._previous = point
        return self.model

    def _learnt_rows(self) -> Array:
        mask = np.zeros(self.form.rows.size)
        for function in self.learnt:
            if function is not self.form.problem.objective:
                mask[function.rows] = 1.0
        return self.form.rows.select(mask)


def _whole(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    rows, columns = matrix.pattern.rows(), matrix.pattern.indices
    lower, whole = rows >= columns, np.zeros(matrix.shape)
    whole[rows[lower], columns[lower]] = whole[columns[lower], rows[lower]] = matrix.data[lower]
    return whole
