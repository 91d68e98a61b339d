"""Which entries a differenced Jacobian has, and so which variables can move together."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...linalg.matrices import Pattern
from ...linalg.vectors import Array, sorted_union
from ...problem.evaluator import Evaluator
from ...problem.model import Function, Problem
from .colouring import Layout
from .sparsity import SPARE_TESTS, find_pattern, probe_site

PROBE_FROM = 40  # variables; below this, probing costs more than it saves


class JacobianPattern:
    """Given by the user, or found by probing. `layout` is None for a dense Jacobian."""

    def __init__(self, function: Function, problem: Problem) -> None:
        self.function, self._problem, self._probes = function, problem, 0
        self.layout: Layout | None = None
        self.is_trusted = False  # whether a check has cried wolf, so that no more are made
        if function.sparsity is not None:
            self.adopt(function.sparsity)

    def adopt(self, keys: Array) -> None:
        """Take the pattern with these values of row * variables + column."""
        free = self._problem.free
        shape = self.function.size, free.size
        self.layout = Layout.sparse(Pattern.from_keys(shape, keys[free[keys % free.size]]))

    def keys(self) -> Array | None:
        return None if self.layout is None else self.layout.keys()

    def extend(self, x: Array, local: bool) -> bool:
        """Probe at x, or away from it, and add what is new to the pattern. True if anything is."""
        problem, call, n = self._problem, self.function.value, x.size
        assert call is not None
        self._probes += 1
        base, moved = probe_site(problem, x, local, self._probes)
        before = Evaluator(problem, [self.function]).probe([base])[0]
        if not (local or np.isfinite(before).all()):
            return self.extend(x, True)

        def changed(masks: Iterable[Array]) -> list[Array]:
            points = (np.where(mask, moved, base) for mask in masks)
            with problem.meter.probing():
                return call.many(points, n, lambda after: after != before)

        found = find_pattern(changed, self.function.size, problem.free, 2 * n + SPARE_TESTS)
        if found is None:
            self.layout = None
            return True
        (keys, dense_rows), old = found, self.keys()
        filled = (dense_rows[:, None] * n + problem.free.nonzero()[0]).ravel()
        keys = sorted_union([keys, filled] + ([] if old is None else [old]))
        if old is not None and keys.size == old.size:
            return False
        self.adopt(keys)
        return True
