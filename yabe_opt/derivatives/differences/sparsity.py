"""Find which outputs of a function depend on which inputs, by group testing."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np

from ...linalg.vectors import Array, scattered
from ...problem.model import Problem
from ...problem.significance import DISTANT_PROBE, LOCAL_PROBE
from .colouring import colour_columns

_FAN = 8
SPARE_TESTS = 64  # that any search may use, beyond its share for each variable
# A row is dense with more entries than both of these, the second a share. The pattern is dense with
# this share of such rows, or if most of a few inputs change this share of the outputs.
_MANY_ENTRIES, _DENSE_ROW, _DENSE_ROWS, _DENSE_COLUMN = 64, 0.25, 0.1, 0.4
_PICKS = (0.23, 0.51, 0.83)  # where among the inputs to take samples

# Given masks of the inputs to move, says for each mask which outputs changed.
Prober = Callable[[Iterable[Array]], list[Array]]


def probe_site(problem: Problem, x: Array, local: bool, seed: int) -> tuple[Array, Array]:
    """A base point and a moved copy of it for probing.

    Away from x, an entry that is zero at x alone shows. At x, the branches taken there show.
    """
    size = problem.scale_at(x)
    if not local:
        x = problem.moved(x, 2 * DISTANT_PROBE * size * scattered(x.size, 2 * seed))
    return x, problem.moved(
        x, (LOCAL_PROBE if local else DISTANT_PROBE) * size * scattered(x.size, 2 * seed + 1)
    )


def find_pattern(
    changed: Prober, outputs: int, free: Array, budget: int
) -> tuple[Array, Array] | None:
    """The keys row * inputs + column of the entries, and apart from them the dense rows.

    Blocks of inputs are split level by level, and blocks that share no output are split in the
    same evaluations: a banded pattern takes O(log n) of them. None if it is dense or over budget.
    """
    n, inputs = free.size, np.arange(free.size)
    if _looks_dense(changed, outputs, free):
        return None
    width = _FAN
    while width < n:
        width *= _FAN
    rows, blocks = np.arange(outputs), np.zeros(outputs, dtype=np.intp)
    dense = np.zeros(outputs, dtype=bool)
    while width > 1 and rows.size:
        colours = colour_columns(rows, blocks, (outputs, -(-n // width)))
        own = colours[inputs // width]
        width //= _FAN
        labels = np.where(free & (own >= 0), own * _FAN + inputs // width % _FAN, -1)
        tests = np.unique(labels[labels >= 0])
        budget -= tests.size
        if budget < 0:
            return None
        table = np.zeros(((colours.max() + 1) * _FAN, outputs), dtype=bool)
        if tests.size:
            table[tests] = changed(labels == test for test in tests)
        entry, part = table[colours[blocks, None] * _FAN + np.arange(_FAN), rows[:, None]].nonzero()
        rows, blocks = rows[entry], blocks[entry] * _FAN + part
        inside = blocks * width < n
        dense |= np.bincount(rows, minlength=outputs) > max(_MANY_ENTRIES, _DENSE_ROW * n / width)
        if np.count_nonzero(dense) > _DENSE_ROWS * outputs:
            return None
        keep = inside & ~dense[rows]
        rows, blocks = rows[keep], blocks[keep]
    keep = free[blocks]
    return rows[keep] * n + blocks[keep], dense.nonzero()[0]


def find_diagonal(changed: Prober, free: Array) -> Array | None:
    """The entries of a symmetric matrix, as for `find_pattern`, if they are all on its diagonal.

    Any two indices differ in some bit, so log n tests show it. Most others fail the first.
    """
    labels, seen = np.arange(1, free.size + 1), np.zeros(free.size, dtype=bool)
    masks = [free & ((labels >> bit) & 1 > 0) for bit in range(free.size.bit_length())]
    for batch in (masks[:1], masks[1:]):
        for mask, hit in zip(batch, changed(batch), strict=True):
            if (hit & free & ~mask).any():
                return None
            seen |= hit & free
    return seen.nonzero()[0] * (free.size + 1)


def _looks_dense(changed: Prober, outputs: int, free: Array) -> bool:
    candidates = free.nonzero()[0]
    picks = np.unique(candidates[(candidates.size * np.array(_PICKS)).astype(int)])
    counts = [np.count_nonzero(hit) for hit in changed(np.arange(free.size) == j for j in picks)]
    return bool(np.median(counts) > _DENSE_COLUMN * outputs)


def has_many_partners(
    interact: Callable[[list[tuple[range, range]]], list[bool]], count: int, most: int
) -> bool:
    """Whether two of three sampled inputs each have a mixed derivative with over `most` others."""

    def has_many(j: int) -> bool:
        one, partners = range(j, j + 1), 0
        spans = [span for span in (range(j), range(j + 1, count)) if span]
        while spans and partners + len(spans) // 2 <= most:
            tests = [(span, one) if span[0] < j else (one, span) for span in spans]
            hits = [span for span, hit in zip(spans, interact(tests), strict=True) if hit]
            partners += sum(len(span) == 1 for span in hits)
            spans = [half for span in hits if len(span) > 1 for half in _halves(span)]
        return partners + len(spans) // 2 > most

    first, second, third = (int(count * pick) for pick in _PICKS)
    answer = has_many(first)
    return answer if answer == has_many(second) else has_many(third)


def find_interactions(
    interact: Callable[[list[tuple[range, range]]], list[bool]], count: int, budget: int
) -> list[tuple[int, int]] | None:
    """The pairs of inputs with a mixed second derivative, by bisection. None if they are many.

    `interact` says for pairs of disjoint ranges whether any input of one acts with the other's.
    """
    picks = [(int(count * a), int(count * b)) for a, b in combinations(_PICKS, 2)]
    if all(interact([(range(a, a + 1), range(b, b + 1)) for a, b in picks])):
        return None
    found, within, across = [], [range(count)], list[tuple[range, range]]()
    while within or across:
        halves = [_halves(whole) for whole in within]
        within = [half for pair in halves for half in pair if len(half) > 1]
        tests, across = across + halves, []
        budget -= len(tests)
        if budget < 0:
            return None
        for (first, second), hit in zip(tests, interact(tests), strict=True):
            if not hit:
                continue
            if len(first) == len(second) == 1:
                found.append((first[0], second[0]))
            elif len(first) >= len(second):
                across += [(half, second) for half in _halves(first)]
            else:
                across += [(first, half) for half in _halves(second)]
    return found


def _halves(whole: range) -> tuple[range, range]:
    return whole[: len(whole) // 2], whole[len(whole) // 2 :]
