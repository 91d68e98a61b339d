"""What it means when every difference of the objective is zero."""

from __future__ import annotations

from enum import Enum, auto

from ..linalg.vectors import scattered
from ..problem.model import Problem
from ..problem.standard_form import Point

_DISTANCES = (1e-5, 1e-3, 0.03, 0.5)  # relative to the variables' sizes


class Plateau(Enum):
    """What lies around a point where the objective is level."""

    TERRACE = auto()  # lower ground, as when the values are rounded
    FLOOR = auto()  # only higher ground
    ENDLESS = auto()


def look_around(problem: Problem, point: Point) -> Plateau:
    """Probe both ways, ever further."""
    x, found = point.user_x, Plateau.ENDLESS
    for seed, distance in enumerate(_DISTANCES):
        step = distance * problem.sizes(x) * scattered(x.size, seed)
        for sign in (1, -1):
            f = problem.probe(problem.moved(x, sign * step))[0]
            if f < point.user_f:
                return Plateau.TERRACE
            if f > point.user_f:
                found = Plateau.FLOOR
    return found
