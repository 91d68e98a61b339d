"""What the driver needs from a method, and what it gives one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from types import SimpleNamespace
from typing import Any, ClassVar

from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import Curvature
from ..linalg.vectors import Array
from ..problem.standard_form import Iterate, Point, StandardForm
from .options import Option


class Step(Enum):
    """How one iteration went."""

    MOVED = auto()
    STALLED = auto()
    BLOCKED = auto()  # by the constraints: restoration is needed


@dataclass
class Context:
    """One scaled problem, ready to be solved."""

    form: StandardForm
    first: FirstOrder
    curvature: Curvature
    settings: SimpleNamespace
    tolerance: float
    gap_target: float  # a complementarity gap small enough for the KKT check
    after_stall: bool = False


@dataclass
class WarmStart:
    """Multipliers in the standard form, and what the same method kept from an earlier solve."""

    y: Array
    z: Array
    memory: dict[str, Any]


class Method(ABC):
    """An algorithm as a sequence of steps. The driver does the stopping, limits and recovery."""

    name: ClassVar[str]
    options: ClassVar[tuple[Option, ...]]
    interior: ClassVar[bool] = False  # whether it must start strictly inside the bounds
    most_variables: ClassVar[int | None] = None

    iterate: Iterate

    def __init__(self, context: Context) -> None:
        self.context, self.form, self.settings = context, context.form, context.settings
        self.step_length = 0.0  # of the last step, as a fraction of the full one

    @classmethod
    def check(cls, settings: SimpleNamespace) -> None:
        """Raise ValueError for options that are each valid but do not go together."""
        return None

    @abstractmethod
    def begin(self, point: Point, warm: WarmStart | None = None) -> None:
        """Start, or start again, from a point that has its derivatives."""

    @abstractmethod
    def refresh(self) -> None:
        """Take note that the derivatives at the current point have changed."""

    @abstractmethod
    def step(self) -> Step:
        """Make one iteration."""

    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The current radius, penalty and so on, under trust-constr's names."""

    def memory(self) -> dict[str, Any]:
        """Plain data for a later `WarmStart`."""
        return {}

    def polished(self) -> Iterate | None:
        """A more exact form of a solution, if the method has one to offer."""
        return None

    def at_saddle(self) -> bool:
        """Whether the Lagrangian is known to curve downwards along the active constraints."""
        return False
