"""Which entries a differenced Jacobian has, and so which variables can move together."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...linalg.matrices import Matrix, Pattern, SparseMatrix
from ...linalg.vectors import Array, sorted_union
from ...problem.model import Function, Problem
from .colouring import Layout
from .sampling import Sampler
from .sparsity import SPARE_TESTS, find_pattern, probe_site

_PROBE_FROM = 40  # variables; below this, probing costs more than it saves
_SPARSE = 0.2  # the share of entries up to which a pattern pays


class JacobianPattern:
    """Dense, given by the user, or found by probing."""

    def __init__(self, function: Function, problem: Problem, dense: Layout, probe: bool) -> None:
        self.sampler, self._free, self._dense = Sampler([function], problem), problem.free, dense
        given = function.sparsity
        self.layout = self._dense if given is None else self._layout_of(given)
        self.worth_probing = (
            probe and given is None and function.size > 2 and self.layout.count >= _PROBE_FROM
        )
        self.probed = False

    def recall(self, keys: Array) -> None:
        """Start from the pattern that an earlier solve found."""
        if self.worth_probing:
            self.layout, self.worth_probing, self.probed = self._layout_of(keys), False, True

    def adopt_zeros(self, jacobian: Array) -> Matrix:
        """Take the pattern of a dense Jacobian, if it is sparse. Returns the Jacobian in it."""
        self.worth_probing, keys = False, np.flatnonzero(jacobian)
        if keys.size > _SPARSE * jacobian.size:
            return jacobian
        self.layout, self.probed = self._layout_of(keys), True
        assert self.layout.pattern is not None
        return SparseMatrix(self.layout.pattern, jacobian.ravel()[keys])

    def extend(self, x: Array, local: bool, seed: int) -> bool:
        """Probe, and add what is new to the pattern. True if there was any."""
        sampler, n = self.sampler, x.size
        self.worth_probing = False
        base, moved = probe_site(sampler.problem, x, local, seed)
        before = sampler.probed([base])[0]
        if not (local or np.isfinite(before).all()):
            return self.extend(x, True, seed)

        def changed(masks: Iterable[Array]) -> list[Array]:
            points = (np.where(mask, moved, base) for mask in masks)
            with sampler.problem.meter.probing():
                return sampler.calls[0].many(points, n, lambda after: after != before)

        found = find_pattern(changed, self.sampler.size, self._free, 2 * n + SPARE_TESTS)
        if found is None:
            self.layout, self.probed = self._dense, False
            return True
        (keys, dense_rows), old = found, self.layout.pattern
        filled = (dense_rows[:, None] * n + self._free.nonzero()[0]).ravel()
        keys = sorted_union([keys, filled] + ([] if old is None else [old.keys()]))
        if old is not None and keys.size == old.size:
            return False
        self.layout, self.probed = self._layout_of(keys), True
        return True

    def column_sums(self, per_row: Array) -> Array | float:
        """For each variable, the sum over the rows that depend on it."""
        pattern = self.layout.pattern
        if pattern is None:
            return per_row.sum()
        return SparseMatrix(pattern, np.ones(pattern.size)).T.dot(per_row)

    def _layout_of(self, keys: Array) -> Layout:
        n = self._free.size
        shape = self.sampler.size, n
        return Layout.sparse(Pattern.from_keys(shape, keys[self._free[keys % n]]))
