"""The gradient and the Jacobian: given or traced where they can be, by differences elsewhere.

Every function is taken to be linear, and keeps its first Jacobian, until its values show otherwise.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..linalg.assembly import Assembler, Axis
from ..linalg.matrices import Matrix, as_dense, column_maxima, entries, is_finite, magnitudes
from ..linalg.vectors import Array, all_finite, scattered
from ..problem.evaluator import Evaluator
from ..problem.model import Function, Problem
from ..problem.significance import LOCAL_PROBE
from ..problem.standard_form import SMALL, Point
from .differences.axes import measure_axes
from .differences.colouring import Layout
from .differences.group import Group, own_settings
from .differences.pattern import PROBE_FROM, JacobianPattern
from .differences.steps import DifferenceSettings, StepRule
from .residuals import LinearisedFit

# A value bears out a Jacobian within this many errors, and these shares of its linear change:
# over a step of the method, and over one of a difference.
_ERRORS, _OVER_A_STEP, _OVER_A_DIFFERENCE = 16, 1e-7, 1e-5


class Tangent:
    """The linear model of (f, c) at x."""

    def __init__(self, x: Array, values: Array, gradient: Array, jacobian: Matrix) -> None:
        self.x, self.values, self.gradient, self.jacobian = x, values, gradient, jacobian
        self._magnitudes: tuple[Array, Matrix] | None = None

    def remainder(self, x: Array, values: Array) -> Array:
        """How far these values at x are from the model's."""
        step = x - self.x
        remainder = values - self.values
        remainder[0] -= self.gradient.dot(step)
        remainder[1:] -= self.jacobian.dot(step)
        return remainder

    def terms(self, magnitude: Array) -> Array:
        """The most that each function changes over a step of this magnitude."""
        self._magnitudes = self._magnitudes or (np.abs(self.gradient), magnitudes(self.jacobian))
        gradient, jacobian = self._magnitudes
        return np.concatenate(((gradient.dot(magnitude),), jacobian.dot(magnitude)))


class FirstOrder:
    """First derivatives of all of a problem's functions, in the user's units."""

    def __init__(self, problem: Problem, settings: DifferenceSettings) -> None:
        self.problem, self.settings = problem, settings
        varying = [function for function in problem.functions if function.matrix is None]
        self.differenced = {f: own_settings(f, settings) for f in varying if f.jacobian is None}
        self.exact = all(own.scheme == "cs" for own in self.differenced.values())
        traced = [f for f in varying if f.jacobian is not None and f.jacobian.is_traced]
        self.given = self.exact and not traced  # if not, the user expects what values can give
        self.rule = StepRule(problem.scale, problem.precision)
        self.central = False
        self.has_kink = False  # whether bundle steps have gone on where smooth ones could not
        self.noise: Array | None = None  # as measured, in each of (f, c)
        self.fit: LinearisedFit | None = None  # where the derivatives were taken last
        self.counts: Counter[Function] = Counter()  # of the Jacobians that were differenced
        self.patterns = {f: JacobianPattern(f, problem) for f in self.differenced}

        # A trace keeps its own Jacobian, and a Hessian is checked against a new one.
        may_keep = not any(f.hessian or f.hessian_product for f in varying)
        self.linear = [
            f for f in varying
            if (f in self.differenced and f.loss is None)
            or (may_keep and f not in (*traced, problem.objective))
        ]  # fmt: skip
        self._blocks = {f: f.matrix for f in problem.constraints if f.matrix is not None}
        self._first: Tangent | None = None  # which the linear functions keep
        self._last: Tangent | None = None
        self._plan: tuple[list[Function], list[Group]] | None = None
        self._unprobed = [
            f for f in self.differenced
            if settings.probe and f.size > 2 and f.sparsity is None
            and np.count_nonzero(problem.free) >= PROBE_FROM
        ]  # fmt: skip
        self._order_is_known = problem.objective in self.differenced or not self.differenced
        self._assembler: Assembler | None = None

    @property
    def may_turn_central(self) -> bool:
        return not self.central and any(own.scheme == "auto" for own in self.differenced.values())

    def turn_central(self) -> bool:
        """Use central differences from now on. False unless forward ones were our own choice."""
        has_turned = self.may_turn_central
        self.central |= has_turned
        return has_turned

    def at(self, x: Array, f: float, c: Array) -> tuple[Array, Matrix]:
        """The gradient and the Jacobian, given the values at x."""
        values = np.concatenate(((f,), c))
        if self._first is not None and self.linear:
            self.test_linearity(x, values)
        for group in self._given_then_groups(x):
            self._take(group, group.jacobian(x, values, self.rule, self.central))
        tangent = self._assembled(x, values)
        if any(p.layout and not p.is_trusted for p in self.patterns.values()):
            self._check_patterns(tangent)
        assert self._last is not None
        return self._last.gradient, self._last.jacobian

    def measured_at(
        self, x: Array, f: float, c: Array, steps: Array
    ) -> tuple[Array, Matrix, Array | None, Array | None]:
        """`at`, by two adaptive steps along each axis; then the second derivatives along the axes
        for f, and their sizes for c, if they were measured and c has any."""
        values, of_f, of_c, measured = np.concatenate(((f,), c)), np.empty(0), None, None
        self._first = self._plan = None
        for group in self._given_then_groups(x):
            is_plain = group.settings is self.settings and self.settings.scheme != "cs"
            if is_plain and group.layout.pattern is None:
                measured = group
            else:
                self._take(group, group.jacobian(x, values, self.rule, self.central))
        if measured is not None:
            evaluator, asked = measured.evaluator, self.settings.asked_step(self.problem, x)
            jacobian, second = measure_axes(
                evaluator, x, evaluator.row_at(x, values),
                steps if asked is None else np.maximum(steps, asked),
                self._noise_in(evaluator),
                self._used_outside(evaluator.functions),
            )  # fmt: skip
            self._take(measured, jacobian)
            count = evaluator.functions[0].size * (evaluator.outputs[0] == 0)  # of f, or residuals
            of_f, second = second[:count], np.abs(second[count:])
            if second.any() and values.size <= 2 * evaluator.outputs.size + SMALL:
                of_c = np.zeros((c.size, x.size))
                of_c[evaluator.outputs[evaluator.outputs > 0] - 1] = second
        tangent = self._assembled(x, values)
        if self.fit is not None:
            return tangent.gradient, tangent.jacobian, self.fit.curvatures(of_f), of_c
        return tangent.gradient, tangent.jacobian, of_f[0] if len(of_f) else None, of_c

    def fit_at(self, point: Point) -> LinearisedFit:
        """Only the last Jacobian of the residuals is kept, so another is taken again."""
        if self.fit is None or not np.array_equal(self.fit.x, point.user_x):
            self.at(point.user_x, point.user_f, point.user_c)
        assert self.fit is not None
        return self.fit

    def of(self, function: Function, x: Array) -> tuple[Array, Matrix]:
        """The value and the Jacobian of one differenced function."""
        if self._last is None or self._last.x is not x:
            self.at(x, *self.problem.values_at(x))
        assert self._last is not None
        return self._last.values[self.problem.outputs_of(function)], self._blocks[function]

    def test_linearity(self, x: Array, values: Array) -> None:
        """Stop keeping the Jacobians that do not predict these values."""
        assert self._first is not None
        missed = self._misses(self._first, x, values, _OVER_A_STEP)
        self._drop(self._owners(missed, self.linear))

    def check(self, tangent: Tangent) -> tuple[Array, Array] | None:
        """A step in all the variables, and the remainder there. None if the Jacobian must change.

        It must where a function is not linear after all, or has an entry that its pattern lacks.
        """
        x = tangent.x
        kept = [(f, self._blocks[f], f.jacobian.at(x)) for f in self.linear if f.jacobian]
        changed = [f for f, old, new in kept if not np.array_equal(entries(old), entries(new))]
        moved, values = self._probe_beside(tangent) if self.differenced else (x, tangent.values)
        missed = self._misses(tangent, moved, values, _OVER_A_DIFFERENCE)
        if self._first is not None and self._first.x is not x:
            changed += self._owners(missed, [f for f in self.linear if f in self.differenced])
        self._drop(changed)
        extended = self._extend_patterns(missed, x)
        return None if changed or extended else (moved - x, tangent.remainder(moved, values))

    def undefined_jacobian(self) -> str:
        """The name of a constraint whose last Jacobian was not finite."""
        return next(f.name for f in self.problem.constraints if not is_finite(self._blocks[f]))

    def memory(self) -> dict[str, Array]:
        """The patterns that probing found."""
        found = {f.name: p.keys() for f, p in self.patterns.items() if f.sparsity is None}
        return {name: keys for name, keys in found.items() if keys is not None}

    def recall(self, patterns: dict[str, Array]) -> None:
        """Start from the `memory` of an earlier solve."""
        for function in [f for f in self._unprobed if f.name in patterns]:
            self.patterns[function].adopt(patterns[function.name])
            self._unprobed.remove(function)

    def _given_then_groups(self, x: Array) -> list[Group]:
        """Call the Jacobians that are due, while the last run is at x. Returns the rest."""
        for function in self._due() if self._plan is None else self._plan[0]:
            if function.jacobian is not None:
                self._blocks[function] = function.jacobian.at(x)
        if self._plan is None:
            if not self._order_is_known:
                self._release_independent_constraints(x)
            while self._unprobed:
                self.patterns[self._unprobed.pop()].extend(x, local=False)
            self._plan = self._due(), self._grouped()
        return self._plan[1]

    def _noise_in(self, evaluator: Evaluator) -> Array | None:
        """For each entry of a row. A fit's residuals share theirs equally."""
        if self.noise is None:
            return None
        noise, size = self.noise[evaluator.outputs], evaluator.functions[0].size
        if self.fit is None or evaluator.outputs[0]:
            return noise
        return np.append(np.full(size, self.fit.error(self.noise) / size**0.5), noise[1:])

    def _due(self) -> list[Function]:
        kept = () if self._first is None else self.linear
        return [f for f in self.problem.functions if f.matrix is None and f not in kept]

    def _grouped(self) -> list[Group]:
        problem, groups = self.problem, []
        dense: dict[DifferenceSettings, list[Function]] = {}
        for function in filter(self.differenced.__contains__, self._due()):
            layout, settings = self.patterns[function].layout, self.differenced[function]
            if layout is None:
                dense.setdefault(settings, []).append(function)
            else:
                groups.append(Group(problem, [function], layout, settings))
        for settings, functions in dense.items():
            groups.append(Group(problem, functions, Layout.dense(problem.free), settings))
        return groups

    def _take(self, group: Group, jacobian: Matrix) -> None:
        for function, block in group.blocks(jacobian).items():
            self._blocks[function] = block
            self.counts[function] += 1

    def _assembled(self, x: Array, values: Array) -> Tangent:
        problem = self.problem
        if problem.objective.loss is None:
            gradient = as_dense(self._blocks[problem.objective]).ravel()
        else:
            self.fit = LinearisedFit(problem, x, self._blocks[problem.objective])
            gradient = self.fit.gradient
        blocks = [self._blocks[function] for function in problem.constraints]
        if x.size + values.size <= SMALL + 1 or all(type(b) is np.ndarray for b in blocks):
            jacobian = _stacked([*map(as_dense, blocks)], x.size)
        elif len(blocks) == 1:
            jacobian = blocks[0]
        else:
            axes = Axis(values.size - 1, None, None), Axis(x.size, None, None)
            self._assembler = self._assembler or Assembler(*axes)
            jacobian = self._assembler.sparse(blocks, [f.span.start for f in problem.constraints])
        self._last = Tangent(x, values, gradient, jacobian)
        if self._first is None and self.linear and all_finite(gradient) and is_finite(jacobian):
            self._first, self._plan = self._last, None
        return self._last

    def _misses(self, tangent: Tangent, x: Array, values: Array, share: float) -> Array:
        """Which of (f, c) are further from the tangent than errors explain."""
        rounding = _ERRORS * self.problem.precision
        allowed = tangent.terms(share * np.abs(x - tangent.x) + rounding * np.abs(x))
        allowed += rounding * np.abs(tangent.values)
        if self.noise is not None:
            allowed += _ERRORS * self.noise
        missed = np.abs(tangent.remainder(x, values)) > allowed
        if missed[0] and self.fit is not None and np.array_equal(self.fit.x, tangent.x):
            # Near its minimum the cost is far from linear, and the residuals are not.
            missed[0] = self.fit.is_belied_at(x, share, _ERRORS * self.fit.error(self.noise))
        return missed

    def _owners(self, outputs: Array, functions: list[Function]) -> list[Function]:
        span, flags = self.problem.outputs_of, outputs.tolist()
        return [function for function in functions if any(flags[span(function)])]

    def _drop(self, nonlinear: list[Function]) -> None:
        if nonlinear:
            self.linear, self._plan = [f for f in self.linear if f not in nonlinear], None

    def _probe_beside(self, tangent: Tangent) -> tuple[Array, Array]:
        """A point within a difference step, and its values. The tangent's if none is defined."""
        x, problem = tangent.x, self.problem
        step = self.rule.steps(x, False) * scattered(x.size, 2)
        for moved in (problem.moved(x, way) for way in (step, -step)):
            f, c = problem.probe(moved)
            if all_finite(values := np.concatenate(((f,), c))):
                return moved, values
        return x, tangent.values

    def _check_patterns(self, tangent: Tangent) -> None:
        """A branch may bring in a new entry, so each sparse Jacobian is checked as it is taken."""
        if any(self.patterns[f].layout for f in self._due() if f in self.patterns):
            missed = self._misses(tangent, *self._probe_beside(tangent), _OVER_A_DIFFERENCE)
            if self._extend_patterns(missed, tangent.x):
                self.at(tangent.x, tangent.values[0], tangent.values[1:])

    def _extend_patterns(self, missed: Array, x: Array) -> bool:
        extended = False
        for function in self._owners(missed, [f for f, p in self.patterns.items() if p.layout]):
            pattern = self.patterns[function]
            pattern.is_trusted = not pattern.extend(x, local=True)
            if not pattern.is_trusted:
                self._drop([function])
                extended = True
        return extended

    def _used_outside(self, functions: list[Function]) -> Array:
        """Which variables the other functions depend on."""
        used = np.zeros(self.problem.free.size, dtype=bool)
        for function in (f for f in self.problem.constraints if f not in functions):
            used |= column_maxima(self._blocks[function], np.ones(function.size)) > 0
        return used

    def _release_independent_constraints(self, x: Array) -> None:
        """Let constraints be differenced without the objective, unless they read what it stores.

        With `jac` given, calling it for each difference would cost what `jac` was meant to save.
        """
        problem, self._order_is_known = self.problem, True
        assert problem.objective.value is not None
        calls = [f.value for f in self.differenced if f.value is not None and f.value.follows]
        before = [call.at(x) for call in calls]
        aside = problem.moved(x, LOCAL_PROBE * problem.scale_at(x) * scattered(x.size))
        if not (calls and problem.allows(aside)):
            return
        with problem.meter.probing():
            problem.objective.value.at(aside)
            for call, value in zip(calls, before, strict=True):
                follows, call.follows = call.follows, ()
                if not np.array_equal(call.fresh(x), value):
                    call.follows = follows


def _stacked(blocks: list[Array], columns: int) -> Matrix:
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate(blocks) if blocks else np.empty((0, columns))
