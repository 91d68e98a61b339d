"""What a few evaluations near the start show of the functions' second derivatives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...linalg.matrices import Matrix
from ...linalg.vectors import Array, all_finite, scattered
from ...problem.model import Problem
from .jacobian import Differences

_MOVES = (1e-3, -1e-5)  # relative to the variables' sizes; the second is for the edge of the domain
_SHORT_WAY = 0.1  # likewise: how far off the slopes are taken, if they are steeper there
_NOISES = 32  # an interaction below this many times the noise is none


@dataclass
class Survey:
    """A step in every variable, and the change in each output over it."""

    x: Array
    value: Array
    moved: Array
    change: Array
    bend: Array  # the part of the change that is not linear
    distance: float  # relative


def survey(
    problem: Problem,
    evaluate: Callable[[Array], Array],
    x: Array,
    value: Array,
    jacobians: list[Matrix],
    sizes: Array,
) -> Survey | None:
    """One evaluation. None if the functions are not defined there."""
    for move in _MOVES:
        moved = problem.moved(x, move * sizes * scattered(x.size, 3))
        change = evaluate(moved) - value
        bend = change - np.concatenate([matrix.dot(moved - x) for matrix in jacobians])
        if all_finite(bend):
            return Survey(x, value, moved, change, bend, abs(move))
    return None


def survey_differenced(differences: Differences, x: Array, value: Array) -> Survey | None:
    """`survey`, which also tells the differences how much the functions vary."""
    sampler, noise = differences.sampler, differences.noise
    seen = survey(
        differences.problem, lambda moved: sampler.probed([moved])[0], x, value,
        differences.at(x, value), differences.lengths.sizes(x),
    )  # fmt: skip
    if seen is not None and noise.level is None and noise.variation is not None:
        # Near a stationary point it is the bend that shows it.
        variation = np.maximum(noise.variation, _SHORT_WAY * np.abs(seen.bend) / seen.distance**2)
        noise.note_variation(variation, differences.terms(x, value))
    return seen


def is_separable(
    differences: Differences, x: Array, value: Array, moved: Array, change: Array
) -> bool:
    """Whether every output's change, from x to `moved`, is a sum of terms in one variable each.

    Any two indices differ in some bit, so it is enough to move the variables with a bit apart from
    those without it: 2 log n evaluations, and two for most other functions.
    """
    indices = np.arange(x.size)
    noise = _NOISES * differences.noise.of(differences.terms(x, value) + np.abs(change))
    for bit in range((x.size - 1).bit_length()):
        mask = (indices >> bit) & 1 > 0
        apart = differences.sampler.probed([np.where(mask, moved, x), np.where(mask, x, moved)])
        if not (np.abs(change - (apart - value).sum(axis=0)) <= noise).all():
            return False
    return True
