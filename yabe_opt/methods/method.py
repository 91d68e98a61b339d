"""What the driver needs from a method, and what it gives one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import Enum, auto
from types import SimpleNamespace
from typing import Any, ClassVar

from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import Curvature
from ..derivatives.hessians.gauss_newton import GaussNewton
from ..globalization.residual_correction import ResidualCorrection
from ..linalg.vectors import Array
from ..problem.standard_form import Iterate, Point, StandardForm
from .options import Option


class Step(Enum):
    """How one iteration went."""

    MOVED = auto()
    FAILED = auto()
    BLOCKED = auto()  # by the constraints: restoration is needed


@dataclass
class Context:
    """One scaled problem, ready to be solved."""

    form: StandardForm
    first: FirstOrder
    curvature: Curvature
    settings: SimpleNamespace
    tolerance: float
    least_mu: float  # a product of multiplier and distance that the termination test accepts
    may_relax: bool = True  # the inequalities; at a degenerate one that lowers f too far

    def residual_correction(self) -> ResidualCorrection | None:
        """That safeguard, if the problem is a fit."""
        if not isinstance(self.curvature, GaussNewton):
            return None
        return ResidualCorrection(self.curvature, "residual_correction" in self.settings.safeguards)

    @property
    def has_aim(self) -> bool:
        """Whether the KKT error should meet the tolerance: as asked, or as derivatives allow."""
        return self.settings.tol is not None or self.first.given


@dataclass
class Start:
    """Where a method starts: a point that has its derivatives, and what is known beside it."""

    point: Point
    multipliers: tuple[Array, Array] | None = None  # y and z
    memory: dict[str, Any] = field(default_factory=dict)  # the method's own, from an earlier run


class Method(ABC):
    """An algorithm as a sequence of steps. The driver stops it, and recovers from stalls."""

    name: ClassVar[str]
    options: ClassVar[tuple[Option, ...]]
    safeguards: ClassVar[dict[str, str]]  # its additions to its paper, each with the reason
    interior: ClassVar[bool] = False  # whether it must start strictly inside the bounds
    most_variables: ClassVar[int | None] = None

    iterate: Iterate

    def __init__(self, context: Context, start: Start) -> None:
        self.context, self.form, self.settings = context, context.form, context.settings
        self.enabled: frozenset[str] = context.settings.safeguards
        self.rule = "start"  # the paper's step, or the safeguard, that produced the iterate
        self.step_length = 0.0  # of the last step, as a fraction of the full one
        self.decrease = float("inf")  # in f, that its model predicts from the iterate
        self.relaxation = 0.0  # of the inequalities, within which its iterates count as feasible

    @classmethod
    def check(cls, settings: SimpleNamespace) -> None:
        """Raise ValueError for options that are each valid but do not go together."""
        return None

    @abstractmethod
    def step(self) -> Step:
        """Make one iteration."""

    @abstractmethod
    def refresh(self) -> None:
        """Take note that the derivatives at the iterate have changed."""

    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The current radius, penalty and so on, under trust-constr's names."""

    def memory(self) -> dict[str, Any]:
        """For a later `Start`: plain data, in the user's units."""
        return {}

    @property
    def may_be_at_a_saddle(self) -> bool:
        """False if its last linear system has shown that the Hessian is convex enough."""
        return True
