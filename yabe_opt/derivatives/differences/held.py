"""Difference only along the limits that firmly hold x.

The slopes across those limits decide nothing but their multipliers, so earlier ones will do until
the point is judged.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqp3, dorgqr

from ...linalg.vectors import TINY, Array, smallest
from .sampling import Sampler

_INDEPENDENT = 1e-5  # the share of a row's normal that the other normals must leave


@dataclass(slots=True)
class Held:
    """Limits that x will stay on, in the user's units."""

    variables: Array  # a mask
    normals: Array  # of the rows

    def directions(self, steps: Array, room: Array) -> tuple[Array, Array]:
        """Orthonormal rows in units of the steps: those along the limits, and those across them.

        `room` is each variable's distance from its nearer bound. A step of 0 marks a fixed one.
        """
        moving = steps != 0
        free, identity = moving & ~self.variables, np.eye(steps.size)
        along, across = identity[free], identity[moving & self.variables]
        # Directions that mix variables need room on both sides of each.
        if not (self.normals.size and along.size) or smallest((room - np.abs(steps))[free]) <= 0:
            return along, across
        basis, rank = _normals_first((self.normals * steps)[:, free])
        basis = basis.dot(along)
        return basis[rank:], np.concatenate((basis[:rank], across))


def _normals_first(normals: Array) -> tuple[Array, int]:
    """An orthonormal basis, and how many of its first rows span these."""
    size = normals.shape[1]
    lengths = np.sqrt(np.add.reduce(normals * normals, 1)) + TINY
    factors, _, reflectors, _, _ = dgeqp3(normals.T / lengths)
    rank = np.count_nonzero(np.abs(factors.diagonal()) > _INDEPENDENT)
    square = np.zeros((size, size))
    square[:, : reflectors.size] = factors[:, : reflectors.size]
    return dorgqr(square, reflectors)[0].T, int(rank)


def measured_along(
    directions: Array, steps: Array, jacobian: Array, sampler: Sampler, x: Array, value: Array
) -> Array:
    """The Jacobian, changed in these directions alone to what forward differences show."""
    if not directions.size:
        return jacobian
    points = x + directions * steps
    missed = sampler.values(points) - value - (points - x).dot(jacobian.T)
    return jacobian + missed.T.dot(directions) / np.where(steps, steps, 1.0)
