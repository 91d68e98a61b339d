"""What a solve is given, what it shows its observers, and how it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from types import SimpleNamespace

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..derivatives.sources import Sources
from ..methods.method import Method
from ..problem.model import Problem
from ..problem.status import Status
from .incumbent import Snapshot


class Evidence(Enum):
    """What shows that a point cannot be bettered nearby."""

    KKT = auto()  # the errors are within the tolerance
    NEGLIGIBLE_GAIN = auto()
    NOISE = auto()  # or rounding, which explains what is left of the errors
    KINK = auto()
    JUMPS = auto()  # in the objective, which exceed the gain that remains, or bar the way
    CONSTANT = auto()  # the objective is
    SINGULARITY = auto()  # no solution, but the reason for a stall


@dataclass
class Job:
    """A problem, and how to solve it."""

    problem: Problem
    sources: Sources
    first: FirstOrder  # replaced whenever the sources change
    method_type: type[Method]
    settings: SimpleNamespace
    observers: list[Callable[[Job, State], None]]


@dataclass
class State:
    """The solve at its start, or after an iteration."""

    nit: int
    snapshot: Snapshot
    rule: str
    method: Method


@dataclass
class Outcome:
    """How a solve ended. `final` is None if it ended before its first point was complete."""

    status: Status
    final: Snapshot | None
    accuracy: float = np.inf  # the relative KKT error at `final`
    evidence: Evidence = Evidence.KKT
    nit: int = 0
    method: Method | None = None  # None if it had not begun
    doubtful: bool = False  # whether the values seemed to contradict the given gradient
    culprit: str = ""  # what was not evaluable
