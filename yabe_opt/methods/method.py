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
    HANDED_OVER = auto()  # to the method's `successor`


@dataclass
class Context:
    """One scaled problem, ready to be solved."""

    form: StandardForm
    first: FirstOrder
    curvature: Curvature
    settings: SimpleNamespace
    tolerance: float
    acceptable: float  # the tolerance, or the default if that is larger: less is only an aim
    gap_target: float  # a product of multiplier and distance small enough for the KKT check
    after_stall: bool = False

    @property
    def stops_on_gain(self) -> bool:
        """Whether a solve may end once little is left to gain, as each digit costs evaluations."""
        return self.settings.tol is None and not self.first.given

    def lower_gap_target(self, target: float) -> None:
        self.gap_target = min(self.gap_target, target)


@dataclass
class WarmStart:
    """Multipliers in the standard form, and what the same method kept from an earlier solve."""

    y: Array
    z: Array
    memory: dict[str, Any]


@dataclass
class Start:
    """Where a method starts: a point that has its derivatives, and what is known beside it."""

    point: Point
    warm: WarmStart | None = None
    gain: float = 0.0  # if positive, the point is near an answer, and about this much above it
    resumed: bool = False  # whether the driver found the point, and it should be kept to


class Method(ABC):
    """An algorithm as a sequence of steps. The driver does the stopping, limits and recovery."""

    name: ClassVar[str]
    options: ClassVar[tuple[Option, ...]]
    safeguards: ClassVar[dict[str, str]]  # its additions to its paper, each with the reason
    interior: ClassVar[bool] = False  # whether it must start strictly inside the bounds
    most_variables: ClassVar[int | None] = None

    def __init__(self, context: Context, iterate: Iterate) -> None:
        self.context, self.form, self.settings = context, context.form, context.settings
        self.enabled: frozenset[str] = context.settings.safeguards
        self.iterate = iterate
        self.rule = "start"  # the paper's step, or the safeguard, that produced the iterate
        self.widening = 0.0  # of the inequalities, within which its iterates count as feasible
        self.step_length = 0.0  # of the last step, as a fraction of the full one

    @classmethod
    def check(cls, settings: SimpleNamespace) -> None:
        """Raise ValueError for options that are each valid but do not go together."""
        return None

    @classmethod
    def begin(cls, context: Context, start: Start) -> Method:
        """The method at its start."""
        return cls(context, start)  # type: ignore[arg-type]

    @abstractmethod
    def step(self) -> Step:
        """Make one iteration."""

    @abstractmethod
    def refresh(self) -> None:
        """Take note that the derivatives at the current point have changed."""

    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The current radius, penalty and so on, under trust-constr's names."""

    def successor(self) -> Method:
        """The method that goes on after `Step.HANDED_OVER`."""
        raise NotImplementedError

    def memory(self) -> dict[str, Any]:
        """Plain data for a later `WarmStart`."""
        return {}

    def complete_slopes(self) -> None:
        """Take any slopes at the iterate that the steps could do without."""
        return None

    def at_saddle(self, tolerance: float) -> bool:
        """Whether the Lagrangian is known to curve down by more than this on the active set."""
        return False
