"""What a solve is given, what it shows its observers, and how it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from types import SimpleNamespace

from ..derivatives.first_order import FirstOrder
from ..derivatives.sources import Sources
from ..linalg.vectors import Array
from ..methods.method import Method
from ..problem.model import Problem
from ..problem.status import Status
from .incumbent import Snapshot
from .judge import Verdict


class Obstacle(Enum):
    """A known reason for a stall."""

    FLAT = auto()
    KINK = auto()
    WALL = auto()
    POLE = auto()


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
    verdict: Verdict | None = None  # on `final`, if it was judged
    obstacle: Obstacle | None = None
    nit: int = 0
    method: Method | None = None  # None if it had not begun
    travel: Array | None = None  # of each variable, relative to its size at the start
    culprit: str = ""  # what was not evaluable
