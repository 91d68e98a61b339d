"""CUTEst problems and scalable numpy models, by name."""

from __future__ import annotations

import json
from pathlib import Path

from . import cutest, models
from .problem import Problem

_HERE = Path(__file__).parent
_BEST_KNOWN = json.loads((_HERE / "best_known.json").read_text())


def names(problem_set: str) -> list[str]:
    """The problems of a set under sets/."""
    return (_HERE / "sets" / f"{problem_set}.txt").read_text().split()


def best_known(name: str) -> float | None:
    """The lowest feasible value that any solver tried has reached."""
    return _BEST_KNOWN.get(name)


def load(name: str) -> Problem:
    return (models if name.split(":")[0] in models.MODELS else cutest).load(name)
