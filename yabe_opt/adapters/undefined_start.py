"""An objective may be defined only where the constraints hold. Move x0 towards them until it is."""

from __future__ import annotations

from dataclasses import replace
from math import isfinite
from types import SimpleNamespace

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..derivatives.sources import Sources
from ..driver.solve import solve
from ..driver.state import Job, State
from ..linalg.vectors import Array
from ..problem.calls import Meter
from ..problem.model import magnitudes_of
from ..problem.standard_form import Iterate
from ..problem.status import LimitReached, Status
from .functions import read_objective
from .result import constraint_violation


def move_to_a_defined_start(job: Job) -> None:
    """Solve the constraints alone, up to the first iterate at which f is finite."""
    problem, found = job.problem, list[Array]()
    if not constraint_violation(problem, problem.constraints_at(problem.start)) > 0:
        return

    def watch(state: State, iterate: Iterate, rule: str) -> None:
        if isfinite(problem.probe(iterate.point.user_x)[0]):
            found.append(iterate.point.user_x)
            raise LimitReached(Status.CALLBACK_STOP)

    def nothing(x: Array) -> float:
        assert problem.objective.value is not None
        problem.objective.value.catch_up(x)  # a constraint may read what it stores
        return 0.0

    n, differences = problem.start.size, job.first.settings
    zero = read_objective(nothing, (), np.zeros_like, None, None, n, Meter())
    alone = replace(problem, objective=zero)
    settings = SimpleNamespace(**vars(job.settings) | {"f_target": None})
    sources, first = Sources(alone, differences, False), FirstOrder(alone, differences)
    solve(Job(alone, sources, first, job.method_type, settings, [watch]))
    if found:
        problem.start = found[0]
        problem.scale = magnitudes_of(found[0], problem.lower, problem.upper)
