"""The derivatives of a call that can only be repeated.

If it proves linear it has a matrix, found once. If it is a filter it is its own transpose, perhaps
back to front. Otherwise it is differenced, in as few calls as its pattern allows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ....linalg.matrices import Matrix, Pattern, SparseMatrix
from ....linalg.vectors import norm_inf, scattered
from ...differences.colouring import Layout
from ...differences.sparsity import find_pattern
from ..tape import Array, Entries, Operation, Pulled, Tape, Untraceable

PRECISION = 1e-10  # of a differenced derivative
_STEP, _PATTERN_STEP = 2e-6, 1e-4  # relative
_LEAST_SIZE = 1e-2  # that an entry's step is relative to, as a share of the operand's mean
_LINEAR, _UNCHANGED, _HOLDS = 1e-12, 1e-9, 1e-6  # relative errors that count as none
FEW_INPUTS = 16  # they can always be differenced, and are not worth a search for a pattern
_GRADIENTS_WORTH = 20  # by differences: what finding a matrix or a pattern may cost
_MANY_INPUTS = 500  # from here a filter is applied, and not stored as a matrix

Response = Callable[[Array], Array]  # of the flat result, to flat inputs


class Probed:
    """An opaque operation with its derivatives, given the values at which it was recorded."""

    def __init__(self, operation: Operation, values: list[Array], tape: Tape) -> None:
        self._operation, self._tape = operation, tape
        self._most = max(tape.inputs, FEW_INPUTS)  # calls for one derivative, over two
        self.differenced: list[Differenced] = []
        self._values = [value.copy() for value in values]
        # A constant among the numbers may be a knot or a structural zero, and NaN marks a gap.
        self._free = [
            ((operand.places() > 0) & np.isfinite(value)).ravel()
            for operand, value in zip(operation.operands, values, strict=True)
        ]
        self._result = operation.forward(*values)
        is_large = sum(map(np.count_nonzero, self._free)) > _MANY_INPUTS
        filters = [self._as_filter(k) if is_large else None for k in range(len(values))]
        self.forward, self.derivatives = operation.forward, filters
        if not all(filters) and not self._find_matrix():
            self.derivatives = [own or self._differenced(k) for k, own in enumerate(filters)]

    def _differenced(self, position: int) -> Pulled:
        self.differenced.append(
            Differenced(self._operation, position, self._values, self._free[position], self._most)
        )
        return Pulled(entries=self.differenced[-1].entries)

    def _as_filter(self, position: int) -> Pulled | None:
        shape, forward = self._result.shape, self._operation.forward
        if self._values[position].shape != shape:
            return None

        def pull(turn: Any, g: Array, *values: Array) -> Array:
            operands = [turn(g) if k == position else v for k, v in enumerate(values[:-1])]
            pulled = turn(forward(*operands))
            # y is the operand filtered, so the transpose can be checked for nothing.
            left, right = g * values[-1], pulled * values[position]
            if not abs(left.sum() - right.sum()) <= _UNCHANGED * np.abs([left, right]).sum():
                raise Untraceable(f"{self._operation.opaque} cannot be followed")
            return pulled

        g, probe = (scattered(self._result.size, seed).reshape(shape) for seed in (1, 2))
        values = [
            probe if k == position else value + _PATTERN_STEP * free.reshape(value.shape)
            for k, (value, free) in enumerate(zip(self._values, self._free, strict=True))
        ]
        for turn in (np.flip, np.asarray):
            try:
                pull(turn, g, *values, forward(*values))
            except Exception:
                continue
            return Pulled(partial(pull, turn))
        return None

    def _find_matrix(self) -> bool:
        """If the call is linear in all its operands together, put its matrix in its place."""
        free, ends = np.concatenate(self._free), np.cumsum([v.size for v in self._values])
        recorded, result = np.concatenate([v.ravel() for v in self._values]), self._result.ravel()
        own, defined = np.where(free, recorded, 0.0), np.isfinite(result)

        def at(inputs: Array) -> Array:
            parts = np.split(np.where(free, inputs, recorded), ends[:-1])
            shaped = (part.reshape(v.shape) for part, v in zip(parts, self._values, strict=True))
            return np.where(defined, self._operation.forward(*shaped).ravel(), 0.0)

        try:
            offset = at(np.zeros(free.size))
            unit = 2.0 ** np.frexp(max(norm_inf(own), norm_inf(offset), 1.0))[1]
            probe = unit * scattered(free.size, 3) * free
            ahead, behind, both, here = (at(v) - offset for v in (probe, -probe, probe + own, own))
            error = _LINEAR * max(norm_inf(ahead), norm_inf(offset))
            if not max(norm_inf(ahead + behind), norm_inf(both - ahead - here)) <= error < np.inf:
                return False
            matrix = self._matrix(lambda inputs: at(inputs) - offset, free, unit, error)
        except Untraceable:
            raise
        except Exception:  # it is not defined everywhere
            return False
        if matrix is None or not norm_inf(matrix @ (probe + own) - both) <= error:
            return False
        blocks = [matrix[:, end - v.size : end] for v, end in zip(self._values, ends, strict=True)]
        constant = np.where(defined, offset, result).reshape(self._result.shape)
        self.forward = partial(_affine, blocks, self._free, constant)
        self.derivatives = [_of_matrix(block) for block in blocks]
        return True

    def _matrix(self, response: Response, free: Array, unit: float, error: float) -> Any:
        outputs, budget = self._result.size, _GRADIENTS_WORTH * self._most
        steps = unit * scattered(free.size, 4)
        layout = _layout(lambda mask: np.abs(response(steps * mask)) > error, outputs, free, budget)
        if layout.count > budget:
            return None
        self._tape.spend(layout.count * outputs)
        points = layout.points(np.zeros(free.size), np.full(free.size, unit), range(layout.count))
        table = np.array([response(point) for point in points]).reshape(layout.count, outputs)
        matrix = layout.unpack(table, np.full(free.size, 1 / unit))
        if isinstance(matrix, np.ndarray):
            return matrix
        rows, columns, weights = _listed(matrix)
        return sparse.csc_array((weights, (rows, columns)), matrix.shape)


def _affine(blocks: list[Any], free: list[Array], constant: Array, *values: Array) -> Array:
    total = constant.ravel()
    for block, own, value in zip(blocks, free, values, strict=True):
        total = total + block @ np.where(own, value.ravel(), 0.0)
    return total.reshape(constant.shape)


def _of_matrix(matrix: Any) -> Pulled:
    def entries(*values: Array) -> Entries:
        listed = sparse.coo_array(matrix)
        return listed.row, listed.col, listed.data

    transpose = matrix.T
    return Pulled(lambda g, *values: transpose @ g.ravel(), entries)


def _layout(changed: Callable[[Array], Array], outputs: int, free: Array, budget: int) -> Layout:
    """Groups of inputs that no output shares."""

    def each(masks: Iterable[Array]) -> list[Array]:
        return [changed(mask & free) for mask in masks]

    count = int(np.count_nonzero(free))
    found = find_pattern(each, outputs, free, min(budget, count)) if count > FEW_INPUTS else None
    if found is None or found[1].size:
        return Layout.dense(free)
    return Layout.sparse(Pattern.from_keys((outputs, free.size), np.sort(found[0])))


def _listed(matrix: Matrix) -> Entries:
    if isinstance(matrix, SparseMatrix):
        return matrix.pattern.rows(), matrix.pattern.indices, matrix.data
    return np.arange(len(matrix))[:, None], np.arange(matrix.shape[1]), matrix


class Differenced:
    """Central differences for one operand. Their pattern may move, so it is checked each time."""

    def __init__(
        self, operation: Operation, position: int, values: list[Array], free: Array, most: int
    ) -> None:
        self._operation, self._position, self._free, self._most = operation, position, free, most
        self.name = operation.opaque
        self._typical = self._mean(values[position].ravel()) or 1.0
        self._latest: tuple[bytes, Entries] = b"", ((), (), ())
        self.layout = self._entry_by_entry(values[position].shape, operation.result.shape)

    @property
    def groups(self) -> int:
        """Of inputs that move together. Each takes two calls."""
        return 0 if self.layout is None else self.layout.count

    def entries(self, *values: Array) -> Entries:
        key = b"".join(value.tobytes() for value in values[:-1])
        if key != self._latest[0]:
            self._latest = key, _listed(self._matrix(values))
        return self._latest[1]

    def _mean(self, flat: Array) -> float:
        return float(np.abs(flat[self._free]).mean()) if self._free.any() else 0.0

    def _entry_by_entry(self, shape: tuple[int, ...], result: tuple[int, ...]) -> Layout | None:
        """The pattern of a function that broadcasts, if the shapes allow one."""
        free = self._free
        if np.count_nonzero(free) <= 2:
            return Layout.dense(free)
        try:
            columns = np.broadcast_to(np.arange(free.size).reshape(shape), result).ravel()
        except ValueError:
            return None
        keys = (np.arange(columns.size) * free.size + columns)[free[columns]]
        return Layout(free - 1, Pattern.from_keys((columns.size, free.size), keys))

    def _matrix(self, values: tuple[Array, ...]) -> Matrix:
        flat = values[self._position].ravel()
        least = _LEAST_SIZE * max(self._typical, self._mean(flat))
        sizes = np.where(self._free, np.maximum(np.abs(flat), least), 0.0)
        change = partial(self._change, values)
        if self.layout is not None:
            matrix = self._on(self.layout, change, _STEP * sizes)
            if self.layout.pattern is None:
                return matrix
            step = _STEP * sizes * scattered(flat.size, 5)
            true = change(step)
            if norm_inf(matrix.dot(step) - true) <= _HOLDS * norm_inf(true):
                return matrix
        steps = _PATTERN_STEP * sizes * scattered(flat.size, 6)
        least_change = _UNCHANGED * norm_inf(change(steps))
        self.layout = _layout(
            lambda mask: np.abs(change(steps * mask)) > least_change,
            values[-1].size, self._free, _GRADIENTS_WORTH * self._most,
        )  # fmt: skip
        if self.layout.count > self._most:
            raise Untraceable(f"{self._operation.opaque} has too many inputs to be followed")
        return self._on(self.layout, change, _STEP * sizes)

    @staticmethod
    def _on(layout: Layout, change: Response, steps: Array) -> Matrix:
        moves = layout.points(np.zeros(steps.size), steps, range(layout.count))
        table = np.array([change(move) for move in moves] or [change(0 * steps)])
        return layout.unpack(table[: layout.count], np.where(steps > 0, 1 / steps, 0.0))

    def _change(self, values: tuple[Array, ...], step: Array) -> Array:
        """In the result over the step: from both sides, or from the one that is defined."""
        *operands, result = values
        own, sides = operands[self._position], []
        for sign in (1, -1):
            operands[self._position] = own + sign * step.reshape(own.shape)
            try:
                sides.append(sign * (self._operation.forward(*operands) - result).ravel())
            except (ValueError, ArithmeticError):
                sides.append(np.full(result.size, np.nan))
        ahead, behind = sides
        one_sided = np.where(np.isfinite(ahead), ahead, behind)
        change = np.where(np.isfinite(ahead + behind), 0.5 * (ahead + behind), one_sided)
        return np.where(np.isfinite(result.ravel()), change, 0.0)
