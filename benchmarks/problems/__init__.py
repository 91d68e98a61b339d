"""CUTEst problems and scalable numpy models, by name."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from . import cutest, models
from .problem import Problem

_HERE = Path(__file__).parent
_BEST_KNOWN = json.loads((_HERE / "best_known.json").read_text())


def names(problem_set: str) -> list[str]:
    """The problems of a set under sets/."""
    return (_HERE / "sets" / f"{problem_set}.txt").read_text().split()


def best_known(name: str) -> float | None:
    """The lowest feasible value that any solver tried has reached."""
    return _BEST_KNOWN.get(name.partition("@")[0])


def load(name: str) -> Problem:
    """`NAME@7` starts the problem from a point moved at random, with seed 7."""
    base, _, seed = name.partition("@")
    problem = (models if base.split(":")[0] in models.MODELS else cutest).load(base)
    if seed:
        step = np.random.default_rng(int(seed)).uniform(-0.5, 0.5, problem.n)
        problem.x0 = np.clip(problem.x0 + step * (1 + abs(problem.x0)), problem.xl, problem.xu)
    return problem
