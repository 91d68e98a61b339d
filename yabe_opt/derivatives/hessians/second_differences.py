"""The Hessian of weights . function from the function's values alone.

A row has at most one variable in each colour of its Jacobian, so the mixed difference over two
colours gives one second derivative of every row at once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ...linalg.matrices import Matrix, Pattern, SparseMatrix, magnitudes
from ...linalg.vectors import EPS, Array, norm_1, norm_inf
from ...problem.evaluator import Evaluator
from ...problem.model import Function
from ...problem.significance import LOCAL_PROBE
from ..differences.colouring import Layout
from ..differences.sparsity import find_interactions, has_many_partners, probe_site
from ..differences.stencils import sample
from ..differences.steps import fitted_steps
from ..first_order import FirstOrder
from .coloured import TooDense

_FEW_COLOURS = 10  # up to this many, every pair is tried
_TESTS_PER_COLOUR = 40  # the budget of the search for interacting pairs
_MOST_PARTNERS = 8  # of a typical colour; with more, a Hessian costs too many gradients to pay
_MISSED, _MOST_MISSES = 0.3, 2  # an unexplained share of the Jacobian's change, and how often
_STILL_HOLDS = 0.01  # the relative error in the predicted change of the Jacobian
_NOISES, _NOISES_IN_PROBE = 8, 32  # a difference below this many times the noise is none


@dataclass
class _Taken:
    """Every value's second derivatives, and the Jacobian at the last x where they held."""

    x: Array
    jacobian: Matrix
    pattern: Pattern
    by_row: Any  # sparse, with a line for each entry of the pattern

    def weighted(self, weights: Array) -> SparseMatrix:
        return SparseMatrix(self.pattern, self.by_row @ weights)


class SecondDifferences:
    """Keeps its second derivatives for as long as they predict the change in the Jacobian."""

    def __init__(self, first: FirstOrder, function: Function, most: int, optional: bool) -> None:
        """`most` is the number of evaluations that one Hessian may cost if it is dense.

        An `optional` one raises `TooDense` if it would not pay, or turns out not to.
        """
        self._optional, self._misses = optional, 0
        self.function, self._first, self._most = function, first, most
        self._problem, self._pattern = first.problem, first.patterns[function]
        self._evaluator = Evaluator(first.problem, [function])
        self._layout = self._dense = Layout.dense(first.problem.free)
        self.pairs: list[tuple[int, int]] | None = None
        self._taken: _Taken | None = None
        self._probed = False

    def __call__(self, x: Array, weights: Array) -> Matrix | None:
        """The lower triangle of the Hessian; None while the function is linear."""
        value, jacobian = self._first.of(self.function, x)
        if self._taken is None and self._looks_linear(x):
            return None
        layout = self._pattern.layout or self._dense
        if self.pairs is None or self._layout is not layout:
            self._layout, self._taken = layout, None
            self.pairs = self._find_pairs(x)
        if self._taken is not None:
            hessian = self._taken.weighted(weights)
            if self._still_holds(hessian, x, jacobian, weights):
                self._taken.x, self._taken.jacobian = x, jacobian
                return hessian
        old, self._taken = self._taken, self._difference(x, value, jacobian)
        if old is not None and self._optional:
            self._check_between(old, self._taken, weights)
        return self._taken.weighted(weights)

    def _check_between(self, old: _Taken, new: _Taken, weights: Array) -> None:
        """Hessians that keep failing to explain the Jacobian's change lack entries."""
        step = new.x - old.x
        change = new.jacobian.T.dot(weights) - old.jacobian.T.dot(weights)
        before, after = (taken.weighted(weights).symmetric_dot(step) for taken in (old, new))
        error = np.abs(change - 0.5 * (before + after)) - np.abs(after - before)
        missed = norm_1(np.maximum(error, 0.0) * np.abs(step)) > _MISSED * norm_1(change * step)
        self._misses += missed
        if self._misses >= _MOST_MISSES and self._layout.count > _FEW_COLOURS:
            raise TooDense

    def _looks_linear(self, x: Array) -> bool:
        """Whether the Jacobian holds as far as x, or at first as far as a probe."""
        first = self._first
        if self.function in first.linear and not self._probed:
            base, self._probed = probe_site(self._problem, x, False, 0)[0], True
            first.test_linearity(base, np.append(*self._problem.probe(base)))
        return self.function in first.linear

    def _noise(self, terms: Array) -> Array:
        rounding, measured = self._problem.precision * terms, self._first.noise
        if measured is None:
            return rounding
        return np.maximum(rounding, measured[self._evaluator.outputs])

    def _still_holds(self, lower: SparseMatrix, x: Array, jacobian: Matrix, weights: Array) -> bool:
        assert self._taken is not None
        step = x - self._taken.x
        if norm_inf(step / self._problem.scale_at(x)) < LOCAL_PROBE:
            return True
        change = jacobian.T.dot(weights) - self._taken.jacobian.T.dot(weights)
        model = lower.symmetric_dot(step)
        terms = magnitudes(jacobian).dot(np.abs(x)) / self._layout.count
        noise = _NOISES * np.abs(weights).dot(self._noise(terms)) / self._first.rule.steps(x, False)
        error = np.maximum(np.abs(change - model) - noise, 0.0)
        return norm_1(error * np.abs(step)) <= _STILL_HOLDS * norm_1(change * step)

    def _find_pairs(self, x: Array) -> list[tuple[int, int]]:
        count, pairs = self._layout.count, None
        if count > _FEW_COLOURS and self._first.settings.probe:
            pairs = self._probe_pairs(x)
        if pairs is None and count > _FEW_COLOURS and count * (count + 3) // 2 > self._most:
            raise TooDense
        return list(combinations(range(count), 2)) if pairs is None else pairs

    def _probe_pairs(self, x: Array) -> list[tuple[int, int]] | None:
        evaluator, colours = self._evaluator, self._layout.colours
        base, moved = probe_site(self._problem, x, False, 0)
        known: dict[tuple[int, ...], Array] = {(): evaluator.probe([base])[0]}

        def points(spans: Sequence[tuple[int, ...]]) -> Iterator[Array]:
            """A span lists where each of its ranges of colours starts and stops."""
            for span in spans:
                yield np.where(np.searchsorted(span, colours, side="right") % 2, moved, base)

        def interact(tests: list[tuple[range, range]]) -> list[bool]:
            triples = [
                ((a.start, a.stop), (b.start, b.stop),
                 (a.start, b.stop) if a.stop == b.start else (a.start, a.stop, b.start, b.stop))
                for a, b in tests
            ]  # fmt: skip
            new = list(dict.fromkeys(s for triple in triples for s in triple if s not in known))
            known.update(zip(new, evaluator.probe(points(new)), strict=True))
            table = np.array([[known[span] for span in triple] for triple in triples])
            mixed = table[:, 2] - table[:, 0] - table[:, 1] + known[()]
            noise = _NOISES_IN_PROBE * self._noise(np.abs(table).max(axis=1) + np.abs(known[()]))
            return (~(np.abs(mixed) <= noise)).any(axis=1).tolist()

        count = self._layout.count
        if self._optional and has_many_partners(interact, count, _MOST_PARTNERS):
            return None
        return find_interactions(interact, count, _TESTS_PER_COLOUR * count)

    def _difference(self, x: Array, value: Array, jacobian: Matrix) -> _Taken:
        layout, n, evaluator = self._layout, x.size, self._evaluator
        lengths = self._problem.scale_at(x) * max(self._first.rule.error, EPS) ** 0.25
        a, b = steps = fitted_steps(self._problem, x, lengths, 2)
        with self._problem.meter.probing():
            first, second = sample(evaluator, layout, x, value, steps, range(layout.count))
        noise = _NOISES * self._noise(
            np.abs(value) + magnitudes(jacobian).dot(np.abs(x)) / layout.count
        )
        owner = self._owners()
        curved = first * b[owner] - second * a[owner]
        colour, rows = ((np.abs(curved) > noise * np.abs(b[owner])) & (owner >= 0)).nonzero()
        j = owner[colour, rows]
        parts = [(rows, j * n + j, 2 * curved[colour, rows] / (a * b * (a - b))[j])]

        if self.pairs:
            one, other = np.array(self.pairs).T
            mixed = evaluator.probe(self._corners(x, x + a)) - value - first[one] - first[other]
            seen = (np.abs(mixed) > noise) & (owner[one] >= 0) & (owner[other] >= 0)
            pair, rows = seen.nonzero()
            j, k = owner[one[pair], rows], owner[other[pair], rows]
            keys = np.maximum(j, k) * n + np.minimum(j, k)
            parts.append((rows, keys, mixed[pair, rows] / (a[j] * a[k])))

        rows, keys, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        distinct, slots = np.unique(keys, return_inverse=True)
        values = np.where(np.isfinite(values), values, 0.0)
        by_row = sparse.csr_array((values, (slots, rows)), (distinct.size, value.size))
        return _Taken(x, jacobian, Pattern.from_keys((n, n), distinct), by_row)

    def _owners(self) -> Array:
        """For each colour and row, the row's variable of that colour, or -1."""
        layout, pattern = self._layout, self._layout.pattern
        if pattern is None:
            return np.broadcast_to(layout.columns[:, None], (layout.count, self.function.size))
        owner = np.full((layout.count, self.function.size), -1)
        owner[layout.colours[pattern.indices], pattern.rows()] = pattern.indices
        return owner

    def _corners(self, x: Array, moved: Array) -> Iterator[Array]:
        for pair in self.pairs or ():
            point = x.copy()
            for colour in pair:
                group = self._layout.groups[colour]
                point[group] = moved[group]
            yield point
